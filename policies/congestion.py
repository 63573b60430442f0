"""DBDD that plans with queueing delay.

Under processor sharing a download of work d at load ρ adds d/(1 − ρ)² to the total delay of all. So plan with each
rate slowed by (1 − ρ)², for every station and hour, and iterate with damping until loads and plan agree.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from emulator.jit import hot
from emulator.model import BITS, HOUR_S, HOURS, Day, Demand, Flags, Floats, Ints, Plan
from policies.backlog import Backlog, noted
from policies.placer import Placer, Rates

FULL = 0.95  # loads above this are planned for as if they were this


class LoadAware:
    """DBDD that plans with queueing delay on the radios and the backhaul."""

    def __init__(self, v: float | None = None, q0: float = 0.0, band_days: float = 4.0) -> None:
        self.backlog = Backlog(v, q0, band_days, retune=True)
        self.load: Floats | None = None  # [hour, link]: the stations, and last the backhaul

    def plan(self, day: Day) -> Plan:
        if not day.demand:
            return self.backlog.plan(day, Placer(day))
        day = replace(day, demand=_by_level(day.demand))
        if self.load is None:
            even_mb = day.budget_usd / day.cells / day.usd_per_mb
            self.load = self._settle(day, Placer(day).fill(even_mb), None)[1]
        plan = self.backlog.plan(day, Placer(day, rates=_slowed(day, self.load)))
        plan, load = self._settle(day, plan, self.load)
        self.load = (self.load + load) / 2
        return plan

    def _settle(self, day: Day, plan: Plan, load: Floats | None) -> tuple[Plan, Floats]:
        """Keep the leases, and look for contents and routes with less delay. Returns the best, and the loads."""
        best = latest = _Forecast.of(day, plan)
        load = latest.load if load is None else load
        for round_ in range(3):
            load = load + (latest.load - load) / (round_ + 2)
            refilled = Placer(day, rates=_slowed(day, load)).fill(plan.lease_mb)
            latest = _Forecast.of(day, replace(refilled, notes={**plan.notes, **refilled.notes}))
            best = min(best, latest, key=lambda forecast: forecast.delay_s)
        empty = _Forecast.of(day, Plan(0.0))
        return noted(best.plan, planned_benefit_s=empty.alone_s - best.alone_s), best.load


def _by_level(demand: Demand) -> Demand:
    """The same demand, with a period for each level of load. Large days get fewer levels."""
    levels = np.clip(2e6 // max(sum(period.nnz for period in demand.periods), 1), 2, 8)
    level = np.minimum((demand.weight / demand.weight.max()) ** 2 * levels, levels - 1).astype(int)
    kinds, period_of_hour = np.unique(demand.period_of_hour * HOURS + level, return_inverse=True)
    return Demand(tuple(demand.periods[kind // HOURS] for kind in kinds), period_of_hour, demand.weight)


def _queued(day: Day, load: Floats) -> Floats:
    """The loads at which downloads slow each other."""
    load = np.minimum(load, FULL)
    if day.sharing == "none":
        load[:, :-1] = 0
    return load


def _slowed(day: Day, load: Floats) -> Rates:
    demand = day.demand
    weight = (demand.period_of_hour == np.arange(len(demand.periods))[:, None]) * (demand.weight + 1e-100)
    slowdown = weight @ (1 - _queued(day, load)) ** -2 / weight.sum(axis=1, keepdims=True)
    return Rates(day.links.mbps / slowdown[:, day.links.station], day.backhaul.mbps / slowdown[:, -1])


class _Forecast(NamedTuple):
    """What a plan should come to, by formula."""

    plan: Plan
    load: Floats  # [hour, link]
    alone_s: float
    delay_s: float

    @classmethod
    def of(cls, day: Day, plan: Plan) -> "_Forecast":
        links, demand = day.links, day.demand
        preference: Any = plan.preference or links
        planned_mbps = np.broadcast_to(preference.mbps, (HOURS, len(links.mbps)))
        backhaul_mbps = np.broadcast_to(day.backhaul.mbps if plan.backhaul_mbps is None else plan.backhaul_mbps, HOURS)
        work_s, misses = np.zeros((HOURS, day.cells + 2)), np.zeros(HOURS)
        routed: dict[tuple[int, int], tuple[Floats, float]] = {}
        for hour, period in enumerate(demand.period_of_hour):
            pinned = plan.pinned[hour] if plan.pinned else ()
            if (key := (period, id(pinned))) not in routed:
                held, work = np.zeros((len(day.size_mb), day.cells + 1), bool), np.zeros(day.cells + 2)
                for cell, files in enumerate(pinned):
                    held[files, cell + 1] = True
                rates = demand.periods[period]
                entries = rates.indptr.astype(np.int64), rates.indices.astype(np.int32, copy=False), rates.data
                network = links.start, links.station, BITS / links.mbps, BITS / planned_mbps[hour]
                fetch = float(day.backhaul.latency_s), BITS / backhaul_mbps[hour], day.backhaul.miss == "cell"
                missed = _route(entries, network, fetch, day.size_mb, held, work)
                work[-1] *= BITS / day.backhaul.mbps
                routed[key] = work, missed
            work_s[hour], misses[hour] = (part * demand.weight[hour] for part in routed[key])
        load, latency_s = work_s / HOUR_S, misses.sum() * day.backhaul.latency_s
        slowdown = (1 + np.maximum(load - FULL, 0) / (1 - FULL) * (_queued(day, load) > 0)) / (1 - _queued(day, load))
        return cls(plan, load, work_s.sum() + latency_s, (work_s * slowdown).sum() + latency_s)


@hot
def _route(
    entries: tuple[Ints, Ints, Floats],
    network: tuple[Ints, Ints, Floats, Floats],
    fetch: tuple[float, float, bool],
    size_mb: Floats,
    held: Flags,
    work: Floats,
) -> float:
    """Send the demand where the plan would. Adds seconds to each radio and MB to the backhaul; returns the misses."""
    entry_start, file, requests = entries
    link_start, station, s_per_mb, planned_s_per_mb = network
    latency_s, backhaul_s_per_mb, miss_at_cell = fetch
    misses = 0.0
    for area in range(len(link_start) - 1):
        for entry in range(entry_start[area], entry_start[area + 1]):
            mb, best, best_s = size_mb[file[entry]], link_start[area], np.inf
            for link in range(link_start[area], link_start[area + 1]):
                hit = held[file[entry], station[link]]
                cost_s = (not hit) * (latency_s + mb * backhaul_s_per_mb) + mb * planned_s_per_mb[link]
                if (hit or miss_at_cell or station[link] == 0) and cost_s < best_s:
                    best, best_s = link, cost_s
            work[station[best]] += requests[entry] * mb * s_per_mb[best]
            if not held[file[entry], station[best]]:
                misses += requests[entry]
                work[len(work) - 1] += requests[entry] * mb
    return misses
