"""One night: emulate the day that has ended under the order that it had, and plan the next."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from ecdn.operations import memory
from ecdn.operations.library import Library, LoggedDay
from ecdn.operations.state import COPIES, COUNTS, LEASES, State
from ecdn.runs.assumptions import of_network
from ecdn.runs.job import Guarded
from ecdn.runs.plugins import Plugin
from ecdn.runs.preparation import Setup
from emulator.emulation import Emulation
from emulator.errors import RunError
from emulator.interface.day import Day, Outcome, rent_usd
from emulator.interface.demand import Demand
from emulator.interface.plan import ORDERS, Plan
from emulator.interface.rule import Rule
from emulator.schedule import PlanRefused
from emulator.units import DAY_S, Ints
from emulator.world import Stream, World
from policies.forecasts import Smoothed
from policies.rules import planned
from scenarios.building import build
from scenarios.demand.places import locate
from scenarios.demand.trace import EPOCH, Trace
from scenarios.inputs import sites_of
from scenarios.market.prices import Prices
from scenarios.network.layout import Layout

NO_END = 10**6  # days left
DATES = 10**6  # more than any date's number


class Night:
    """Every draw goes by the date, so that a night is the same in whichever call it is made."""

    def __init__(
        self, setup: Setup, policy: Plugin, state: State, ended: date, log: Trace | None, offset_s: int
    ) -> None:
        self.setup, self.state, self.ended, self.log = setup, state, ended, log
        self.policy = Guarded(policy, setup)
        self.library = Library(state.files, log, setup.scenario.demand)
        self.warnings: list[str] = []
        self.world = self._world(offset_s)
        self.forecast = self._forecast()

    def next_state(self) -> State:
        state, world, inner = self.state, self.world, self.policy.inner
        if state.policy == self.policy.plugin.name:
            ratio = world.budget_usd / state.budget_usd if state.budget_usd else 0.0
            kept = state.memory.renumbered(self.library.of_remembered, len(self.library.size_mb))
            memory.recall(inner, kept, state.leases["site"].to_list() == self.sites, ratio)
        emulation = Emulation(world, self, self, Rule("planned", planned), "compiled")
        try:
            emulation.advance(DAY_S)
            self._refuse_hourly(emulation)
        except PlanRefused as refusal:
            raise RunError(f"Policy {self.policy.plugin.name}: {refusal}.") from None
        return self._recorded(emulation)

    def plan(self, day: Day) -> Plan:
        if day.index == 0:
            return self._order_in_force(day)
        rng = Stream.POLICY.rng(self.world.seed, self.ended.toordinal())
        plan = self.policy.plan(replace(day, days_left=NO_END, rng=rng))
        # The sites run their own caches, so one that the kernel has can stand in.
        if isinstance(plan, Plan) and callable(plan.eviction):
            return replace(plan, eviction="lru")
        return plan

    def predict(self, yesterday: Outcome) -> Demand:
        """A day with no log is no sign that demand has gone."""
        return self.forecast.predict(yesterday) if self.log else self.forecast.latest()

    def _world(self, offset_s: int) -> World:
        scenario, inputs, number = self.setup.scenario, self.setup.inputs, self.ended.toordinal()
        if scenario.network.sites_from_trace:
            inputs = replace(inputs, sites=sites_of(self.log, known=self.state.leases["site"].to_list()))

        def traffic(layout: Layout) -> LoggedDay:
            area: Ints = np.zeros(0, np.int32)
            seed = scenario.seed * DATES + number
            if self.log:
                area, notes = locate(self.log, inputs.clients, layout, scenario.network.access == "wired", seed, True)
                self.warnings += notes
            return LoggedDay(self.library, self.log, area, layout.areas, seed)

        one_day = scenario.model_copy(update={"days": 1, "events": {}})
        next_midnight_s = (number + 1 - EPOCH.toordinal()) * DAY_S - offset_s
        built = build(one_day, replace(inputs, trace=None), scenario.seed, traffic, next_midnight_s)
        world, layout = built.world, built.layout
        self.warnings += built.warnings
        self.sites = layout.cell_ids
        self.areas = (
            self.sites if layout.areas_are_cells and layout.macros == 1 else list(map(str, range(layout.areas)))
        )
        self.assumed = of_network(scenario, inputs, built)
        assert isinstance(world.usd_per_gb_day, Prices)
        tomorrows = replace(world.usd_per_gb_day, by_hour=world.usd_per_gb_day.by_hour[:1], first_day=number)
        return replace(
            world,
            days=2,
            links=lambda day, down=None: world.links(None if day is None else number + day, down),
            usd_per_gb_day=tomorrows,
            uncacheable=self.library.uncacheable,
            held=self.library.by_site(self.state.held, self.sites),
        )

    def _forecast(self) -> Smoothed:
        setup, state = self.setup, self.state
        settings = setup.settings(setup.forecast) if setup.forecast.name == "smoothed" else {"decay": 0, "shrink": 0}
        forecast, row_of = Smoothed(**settings), {area: row for row, area in enumerate(self.areas)}
        counts = state.counts.filter(pl.col("area").is_in(self.areas))
        rows = counts["area"].replace_strict(row_of, return_dtype=pl.Int64).cast(pl.Int64).to_numpy()
        entries = counts["requests"].to_numpy(), (rows, self.library.of_remembered[counts["number"].to_numpy()])
        forecast.counts = sparse.csr_array(entries, (len(self.areas), len(self.library.size_mb)))
        forecast.by_hour, forecast.days = np.array(state.forecast_by_hour), state.forecast_days
        return forecast

    def _order_in_force(self, day: Day) -> Plan:
        """Files can have grown since it was given, and caps shrunk."""
        ordered_gb = dict(self.state.leases.select("site", "lease_gb").rows())
        pinned = self.library.by_site(self.state.pinned, self.sites)
        pinned = [
            files[day.size_mb[files].cumsum() <= most_mb] for files, most_mb in zip(pinned, day.max_mb, strict=True)
        ]
        lease_mb = [
            max(ordered_gb.get(site, 0) * 1000, day.size_mb[files].sum())
            for site, files in zip(self.sites, pinned, strict=True)
        ]
        self.pushed_before = _among(self.library.by_site(self.state.pushed, self.sites), pinned)
        eviction: Any = self.state.eviction
        return Plan(np.minimum(lease_mb, day.max_mb), pinned, eviction, push=self.pushed_before)

    def _refuse_hourly(self, emulation: Emulation) -> None:
        first, *later = emulation.controller.schedule.contents
        if not all(np.array_equal(a, b) for hour in later for a, b in zip(first.pinned, hour.pinned, strict=True)):
            raise PlanRefused("its pins change within the day, and an order has one set of them")

    def _recorded(self, emulation: Emulation) -> State:
        schedule, counts = emulation.controller.schedule, self.forecast.counts.tocoo()
        self.warnings += schedule.warnings
        pinned, newly_pushed = schedule.contents[0]
        pushed = [
            np.concatenate([old, new[~np.isin(new, old)]])
            for old, new in zip(_among(self.pushed_before, pinned), newly_pushed, strict=True)
        ]
        wanted = self.forecast.counts.sum(axis=0) / self.library.size_mb
        held = [files[np.argsort(wanted[files], kind="stable")] for files in emulation.engine.held()]
        worth_remembering = np.zeros(len(self.library.size_mb), bool)
        worth_remembering[np.concatenate([counts.col, *pinned, *held])] = True
        number = np.where(worth_remembering, np.cumsum(worth_remembering) - 1, -1)

        def copies(by_cell: Sequence[Ints]) -> pl.DataFrame:
            site = pl.Series(self.sites).gather(np.repeat(np.arange(len(by_cell)), list(map(len, by_cell))))
            return _table(COPIES, site, number[np.concatenate(by_cell)])

        lease_mb = schedule.lease_mb[0]
        return replace(
            self.state,
            through=self.ended,
            policy=self.policy.plugin.name,
            budget_usd=self.world.budget_usd,
            eviction=schedule.eviction if schedule.eviction in ORDERS else None,  # type: ignore[arg-type]
            assumed=self.assumed,
            forecast_days=self.forecast.days,
            forecast_by_hour=self.forecast.by_hour.tolist(),
            memory=memory.remember(self.policy.inner, len(number)).renumbered(number, int(worth_remembering.sum())),
            files=self.library.files.filter(worth_remembering),
            counts=_table(COUNTS, pl.Series(self.areas).gather(counts.row), number[counts.col], counts.data),
            leases=_table(LEASES, self.sites, lease_mb / 1000, rent_usd(lease_mb, self.world.usd_per_gb_day(1))),
            pinned=copies(pinned),
            pushed=copies(pushed),
            held=copies(held),
        )


def _table(schema: dict[str, Any], *columns: Any) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(schema, columns, strict=True)), schema)


def _among(by_cell: Sequence[Ints], allowed: Sequence[Ints]) -> list[Ints]:
    return [files[np.isin(files, own)] for files, own in zip(by_cell, allowed, strict=True)]
