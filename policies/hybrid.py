"""Pinned files and a reactive cache, both rented at the backlog's one price."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from emulator.interface.day import Day
from emulator.interface.demand import Demand
from emulator.interface.plan import Eviction, Plan
from emulator.units import HOURS, Floats
from policies.budgets.backlog import noted
from policies.budgets.pricing import whole_files
from policies.budgets.shares import within_caps
from policies.budgets.steady import Steady
from policies.caches.reuse import Curve, Reuse
from policies.calibration import Calibration
from policies.placement import pushes
from policies.placement.congestion import Congestion
from policies.placement.expiry import while_fresh
from policies.placement.placer import NO_COSTS, Costs, Placer, Rates

FLEETING = 0.2  # demand of which a smaller share is for files that were known at midnight
LIBRARIES = 4  # the most room that a cell's reactive cache gets, in multiples of all the files known


class Hybrid:
    """Places the files whose demand is predictable, and runs the remaining room as a GDSF cache.

    It plans with queues, and weighs what each push costs. Each of those parts can be switched off, to see what it adds.
    """

    kept = ("backlog", "congestion", "calibration", "reuse", "price_s_per_usd")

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
        self.pins, self.reactive, self.queues, self.push_costs = pins, reactive, queues, push_costs
        self.backlog, self.congestion, self.calibration, self.reuse = (
            Steady(v, q0, band_days),
            Congestion(),
            Calibration(),
            Reuse(),
        )
        self.price_s_per_usd = 0.0  # yesterday's

    def plan(self, day: Day) -> Plan:
        if day.learned:
            if self.reactive and day.yesterday and day.yesterday.requests.nnz:
                self.reuse.learn(day, day.yesterday)
            day = replace(day, demand=self.calibration.corrected(day))
        day = self.congestion.interference.as_loaded(day) if self.queues else day
        return self._with_forecast(day) if day.demand else replace(self._without_forecast(day), preference=day.links)

    def _without_forecast(self, day: Day) -> Plan:
        if day.backhaul.miss == "macro" and day.delivery.real and any(path.links for path in day.paths):
            return Plan(0.0)  # each miss would be fetched twice, and it is not yet known what the links can bear
        usd = within_caps(day, np.full(day.cells, day.budget_usd / day.cells))
        return Plan(whole_files(day, usd / day.usd_per_mb), eviction="gdsf" if self.reactive else None)

    def _with_forecast(self, day: Day) -> Plan:
        weighs_pushes = self.push_costs and pushes.matter(day)
        if weighs_pushes:
            day = pushes.with_one_placement(day)
        uncached = self.congestion.begin(day)
        weighed = pushes.Pushes(day, uncached, self.price_s_per_usd) if weighs_pushes else None
        costs = weighed.costs if weighed else NO_COSTS
        curve = self.reuse.curve(day, costs.sent_s_per_mb)

        nothing = replace(day, demand=Demand.daily((day.areas, len(day.size_mb))))
        pinnable = while_fresh(day) if self.pins or not curve else nothing

        def two_parts(rates: Rates | None) -> _TwoParts:
            return _TwoParts(pinnable, rates, costs, curve)

        placer = self.congestion.placer(two_parts) if self.queues else two_parts(None)
        plan = self.backlog.plan(day, placer)
        self.price_s_per_usd = plan.notes["price_s_per_usd"]
        plan = self.congestion.routed(plan, placer) if self.queues else plan
        plan = weighed.chosen(plan) if weighed else plan
        return replace(plan, eviction=self._order(day) if curve else None)

    def _order(self, day: Day) -> Eviction:
        """Where files are forgotten overnight, counting uses only keeps dead ones. But only GDSF minds size."""
        return "lru" if day.file_mb and self.calibration.foreseen_share < FLEETING else "gdsf"


class _TwoParts:
    def __init__(self, day: Day, rates: Rates | None, costs: Costs, curve: Curve | None) -> None:
        self.day, self.placer, self.curve = day, Placer(day, rates=rates, costs=costs), curve
        self.most_mb = np.minimum(day.max_mb, LIBRARIES * day.size_mb.sum())
        self.pins = Plan(np.zeros((HOURS, day.cells)))  # at the last price asked

    def rent(self, price_s_per_usd: ArrayLike) -> Plan:
        day, self.pins = self.day, self.placer.rent(price_s_per_usd)
        if not self.curve:
            return noted(self.pins, reactive_gb=0.0)
        pinned_mb = np.asarray(self.pins.lease_mb)
        reactive_mb = np.minimum(self.curve.room_mb(float(np.asarray(price_s_per_usd).mean())), self.most_mb)
        lease_mb = pinned_mb + whole_files(day, np.tile(reactive_mb, (HOURS, 1)))
        if (lease_mb <= day.max_mb).all():
            return self._joined(self.pins, lease_mb)
        # Where the two parts together pass a cap, both give way in proportion.
        kept = np.minimum(lease_mb, day.max_mb) / np.where(lease_mb > 0, lease_mb, 1)
        self.pins = self.placer.fill(pinned_mb * kept, trim=True)
        return self._joined(self.pins, whole_files(day, lease_mb))

    def fill(self, lease_mb: ArrayLike, trim: bool = False) -> Plan:
        """With a reactive part, that gives or takes the difference from the last price's plan, and no room is idle."""
        if not self.curve:
            return noted(self.placer.fill(lease_mb, trim), reactive_gb=0.0)
        lease_mb = np.broadcast_to(np.minimum(lease_mb, self.day.max_mb), (HOURS, self.day.cells))
        pinned_mb = np.asarray(self.pins.lease_mb)
        pins = (
            self.pins if (pinned_mb <= lease_mb).all() else self.placer.fill(np.minimum(pinned_mb, lease_mb), trim=True)
        )
        return self._joined(pins, lease_mb)

    def _joined(self, pins: Plan, lease_mb: Floats) -> Plan:
        reactive_mb = (lease_mb - np.asarray(pins.lease_mb)).mean(axis=0).sum()
        return noted(replace(pins, lease_mb=lease_mb), reactive_gb=reactive_mb / 1000)
