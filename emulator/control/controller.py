"""The daily controller: asks for a plan, checks it, puts it in force at its barriers, and bills it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from emulator.clock import BARRIER, Clock
from emulator.control.briefing import Briefing
from emulator.control.schedule import Schedule, Terms, check
from emulator.engine import Engine
from emulator.interface.day import Outcome, rent_usd
from emulator.interface.plan import Policy
from emulator.measures.tally import Tally
from emulator.units import DAY_S, HOUR_S, HOURS, Floats, Ints
from emulator.world import World


class Bill(NamedTuple):
    """One day's account. Every array is [cell]."""

    lease_mb: Floats  # the mean over its hours
    spend_usd: Floats
    hits: Ints
    admitted_mb: Floats  # on misses
    pushed_mb: Floats
    unpushed_mb: Floats  # still queued at midnight, or at most of the day's changes of plan if that is more


class Controller:
    def __init__(
        self, world: World, briefing: Briefing, policy: Policy, engine: Engine, tally: Tally, clock: Clock
    ) -> None:
        self.world, self.briefing, self.policy = world, briefing, policy
        self.engine, self.tally, self.clock = engine, tally, clock
        self.day = -1  # whose plan is in force
        self.barrier_s = 0.0  # the next time at which it acts; infinite once the last day is billed
        self.bills: list[Bill] = []  # [day]
        self.notes: list[dict[str, float]] = []  # [day]
        self.warnings: dict[str, list[int]] = defaultdict(list)  # the policy's, with their days
        self._pushed_before = engine.pushed_bytes()
        self._unpushed: list[Ints] = []  # at each of today's changes of plan
        clock.process(self.control())

    def control(self) -> ProcessGenerator:
        yesterday = None
        yield self._barrier(0.0)
        for index in range(self.world.days):
            self.day = index
            day = self.briefing.day(self.day, yesterday, self.engine.held())
            terms = Terms.of(self.world, self.day, known_files=len(day.size_mb))
            schedule = self.schedule = check(self.policy.plan(day), terms)
            yield from self._follow(schedule)
            yield self._barrier((self.day + 1) * DAY_S)
            yesterday = self._bill(schedule, terms)
        self.barrier_s = math.inf

    def _follow(self, schedule: Schedule) -> Iterator[simpy.Event]:
        """The day's barriers: where the plan changes, the push window opens, or an outage starts or ends."""
        world, midnight_s = self.world, self.day * DAY_S
        changes = {midnight_s + hour * HOUR_S for hour in schedule.changes()}
        outages = set(world.outage_edges_s(midnight_s, midnight_s + DAY_S))
        hour_of = {time_s: (time_s - midnight_s) / HOUR_S for time_s in (*changes, *outages)}
        if world.push_hours:
            opens = world.push_hours[0] % HOURS
            hour_of[midnight_s + opens * HOUR_S] = opens
        for now_s, hour in sorted(hour_of.items()):
            if now_s > midnight_s:
                yield self._barrier(now_s)
                if now_s in changes:
                    self._unpushed.append(self.engine.unpushed_bytes())
            down = world.down_at(now_s)
            if now_s in changes or now_s in outages:
                self.engine.install(schedule.setting(int(hour), world, down))
            if now_s == 0 and world.held:
                self.engine.stock(world.held)
            closes_s = min(now_s + _hours_still_open(world.push_hours, hour) * HOUR_S, world.days * DAY_S)
            self.engine.allow_pushes(now_s, np.where(down, now_s, closes_s)[world.small_cells])

    def _barrier(self, time_s: float) -> simpy.Event:
        self.barrier_s = time_s
        return self.clock.at(time_s, BARRIER)

    def _bill(self, schedule: Schedule, terms: Terms) -> Outcome:
        hits, admitted_mb = self.tally.take_cells()
        pushed = self.engine.pushed_bytes()
        at_midnight = self.engine.unpushed_bytes()
        usually = np.median([*self._unpushed, at_midnight], axis=0)
        bill = Bill(
            lease_mb=schedule.lease_mb.mean(axis=0),
            spend_usd=rent_usd(schedule.lease_mb, terms.usd_per_gb_day, terms.price_profile),
            hits=hits,
            admitted_mb=admitted_mb,
            pushed_mb=(pushed - self._pushed_before) / 1e6,
            unpushed_mb=np.maximum(at_midnight, usually) / 1e6,
        )
        self._pushed_before = pushed
        self._unpushed.clear()
        self.bills.append(bill)
        self.notes.append(schedule.notes)
        if self.day >= self.world.warmup_days:
            for warning in schedule.warnings:
                self.warnings[warning].append(self.day)
        pinned = [contents.pinned for contents in schedule.contents]
        return self.briefing.outcome(self.day, float(bill.spend_usd.sum()), schedule.lease_mb, hits, pinned)


def _hours_still_open(window: tuple[float, float] | None, hour: float) -> float:
    """A window may wrap midnight."""
    if window is None:
        return math.inf
    opens, closes = window
    length = (closes - opens) % HOURS
    return max(length - (hour - opens) % HOURS, 0) if length else math.inf
