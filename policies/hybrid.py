"""Pinned files and a reactive cache, in the mix that would lately have done best."""

from dataclasses import replace

import numpy as np

from emulator.interface.day import Day
from emulator.interface.plan import Plan
from emulator.units import HOURS, Floats
from policies.budgets.backlog import noted
from policies.budgets.pricing import CLOSE, spend_usd, whole_files
from policies.budgets.shares import Shares, within_caps
from policies.budgets.steady import Steady
from policies.calibration import Calibration
from policies.placement import pushes
from policies.placement.congestion import Congestion
from policies.placement.expiry import while_fresh
from policies.placement.placer import NO_COSTS, Placer
from policies.trials import Layout, Mix, Trials

ALL_REACTIVE = Mix(0, "gdsf"), Mix(0, "s3fifo"), Mix(0, "lru")
SOME_PINNED = Mix(1 / 3, "gdsf"), Mix(1 / 3, "s3fifo"), Mix(2 / 3, "gdsf"), Mix(2 / 3, "s3fifo"), Mix(1, "gdsf")


class Hybrid:
    """Pins files, or leaves the room to a reactive cache, or both, by what would lately have done best.

    It plans with queues, and weighs what each push costs. Each of those parts can be switched off, to see what it adds.
    """

    kept = ("backlog", "congestion", "calibration", "shares", "trials", "price_s_per_usd")

    def __init__(
        self,
        v: float | None = None,
        q0: float = 0.0,
        band_days: float = 4.0,
        pins: bool = True,
        reactive: bool = True,
        queues: bool = True,
        push_costs: bool = True,
    ) -> None:
        if not (pins or reactive):
            raise ValueError("it needs pins or reactive")
        self.reactive, self.queues, self.push_costs = reactive, queues, push_costs
        self.backlog, self.congestion, self.calibration = Steady(v, q0, band_days), Congestion(), Calibration()
        self.shares, self.trials = Shares("curves"), Trials(ALL_REACTIVE + SOME_PINNED * pins)
        self.price_s_per_usd = 0.0  # of the last day on which all was pinned

    def plan(self, day: Day) -> Plan:
        if day.learned:
            day = replace(day, demand=self.calibration.corrected(day))
        day = self.congestion.interference.as_loaded(day) if self.queues else day
        return self._with_forecast(day) if day.demand else replace(self._without_forecast(day), preference=day.links)

    def _without_forecast(self, day: Day) -> Plan:
        lease_mb = self._split(day, day.budget_usd, shares=None)
        if self.reactive and day.learned:
            self.trials.follow(day, [_unpinned(day, lease_mb)] * len(self.trials.mixes))
        if day.backhaul.miss == "macro" and day.delivery.real and any(path.links for path in day.paths):
            return Plan(0.0)  # each miss would be fetched twice, and it is not yet known what the links can bear
        return Plan(lease_mb, eviction="gdsf" if self.reactive else None)

    def _with_forecast(self, day: Day) -> Plan:
        weighs_pushes = self.push_costs and pushes.matter(day)
        if weighs_pushes:
            day = pushes.with_one_placement(day)
        uncached = self.congestion.begin(day)
        weighed = pushes.Pushes(day, uncached, self.price_s_per_usd) if weighs_pushes else None
        costs, pinnable = weighed.costs if weighed else NO_COSTS, while_fresh(day)
        if self.queues:
            placer = self.congestion.placer(lambda rates: Placer(pinnable, rates=rates, costs=costs))
        else:
            placer = Placer(pinnable, costs=costs)
        plan, lease_mb = None, None
        if self.reactive and day.learned:  # with the true rates there is nothing to react to
            self.trials.learn(day, costs.sent_s_per_mb)
            lease_mb = self._split(day, self.backlog.due_usd(day), self.shares(day))
            plan = self._mixed(day, placer, weighed, lease_mb)
        if plan is None:
            plan, lease_mb = self.backlog.plan(day, placer), None
            self.price_s_per_usd = plan.notes["price_s_per_usd"]
        plan = self.congestion.routed(plan, placer, may_move_money=lease_mb is None) if self.queues else plan
        plan = weighed.chosen(plan) if weighed else plan
        if lease_mb is None:
            return noted(plan, reactive_gb=0.0)
        reactive_gb = (lease_mb - np.asarray(plan.lease_mb)).mean(axis=0).sum() / 1000
        plan = replace(plan, lease_mb=np.tile(lease_mb, (HOURS, 1)), eviction=self.trials.best.eviction)
        return self.backlog.booked(day, noted(plan, reactive_gb=reactive_gb))

    def _mixed(self, day: Day, placer: Placer, weighed: pushes.Pushes | None, lease_mb: Floats) -> Plan | None:
        """Sets every mix its plan, and returns the best one's pins. None leaves the whole day to the backlog."""
        shares = dict.fromkeys(mix.pinned_share for mix in self.trials.mixes)
        pins = {share: placer.fill(share * lease_mb, trim=True) for share in shares if share}
        layouts = {0.0: _unpinned(day, lease_mb)}
        for share, plan in pins.items():
            layouts[share] = Layout(
                lease_mb, plan.pinned[0], weighed.worth_pushing(plan.pinned[0]) if weighed else plan.pinned[0]
            )
        self.trials.follow(day, [layouts[mix.pinned_share] for mix in self.trials.mixes])
        best = pins.get(self.trials.best.pinned_share, Plan(np.zeros((HOURS, day.cells))))
        fills_the_room = spend_usd(day, best) > (1 - CLOSE) * day.rent_usd(lease_mb).sum()
        return None if fills_the_room else best

    def _split(self, day: Day, usd: float, shares: Floats | None) -> Floats:
        by_cell = within_caps(day, usd * (np.full(day.cells, 1 / day.cells) if shares is None else shares))
        return whole_files(day, by_cell / day.usd_per_mb)


def _unpinned(day: Day, lease_mb: Floats) -> Layout:
    nothing = [np.zeros(0, np.int64)] * day.cells
    return Layout(lease_mb, nothing, nothing)
