"""Ways to place that prove nothing."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from emulator.interface.day import Day
from emulator.interface.plan import Plan
from policies.placement.placer import Placer
from policies.placement.solvers.greedy import Greedy
from policies.placement.solvers.jcc import stock
from policies.placement.solvers.problem import Room


@dataclass
class MostPopular:
    day: Day

    def fill(self, lease_mb: ArrayLike) -> Plan:
        size_mb = self.day.size_mb
        room = Room.fixed(np.asarray(lease_mb))
        worth = self.day.demand.total().sum(axis=0)[None] * size_mb  # `stock` ranks by worth for each MB
        return Plan(lease_mb, [stock(worth, size_mb, room, cell).held[0] for cell in range(self.day.cells)])


@dataclass
class Femto:
    day: Day

    def fill(self, lease_mb: ArrayLike) -> Plan:
        plan = Placer(self.day, Greedy).fill(lease_mb)
        return replace(plan, notes={"planned_benefit_s": plan.notes["planned_benefit_s"]}, warning=None)


class NoCache:
    """Rents nothing: every request crosses the backhaul."""

    uses_forecast = False
    ignores_budget = True
    kept = ()

    def plan(self, day: Day) -> Plan:
        return Plan(0.0)
