"""The JCCA policy."""

from dataclasses import replace
from functools import partial

from emulator.interface.day import Day
from emulator.interface.plan import Plan
from policies.budgets.backlog import Backlog
from policies.budgets.pricing import CLOSE
from policies.placement.placer import Placer
from policies.placement.solvers.coded import Coded
from policies.placement.solvers.subgradient import Multipliers, Subgradient

LOOSEST = 0.1  # the share of the budget by which a usual day's spend may miss it, however large epsilon is


class Jcca:
    """One backlog; the paper's dual subgradient method, then whole files."""

    kept = ("backlog",)
    method: type[Subgradient] = Subgradient

    def __init__(
        self, v: float | None = None, q0: float = 0.0, band_days: float = 4.0, epsilon: float = 0.1, steps: int = 1000
    ) -> None:
        if not (epsilon > 0 and steps >= 1 and steps % 1 == 0):
            raise ValueError("epsilon must be above 0, and steps a whole number from 1")
        self.backlog = Backlog(v, q0, band_days)
        self.epsilon = epsilon
        self.backlog.close = min(max(epsilon, CLOSE), LOOSEST)  # its plans' spends are no more exact than that
        self.solver = partial(self.method, carried=Multipliers(), epsilon=epsilon, steps=int(steps))

    def plan(self, day: Day) -> Plan:
        plan = self.backlog.plan(day, Placer(day, partial(self.solver, rng=day.rng)))
        missed = plan.notes.get("gap", 0) > self.epsilon
        return replace(plan, warning=f"JCCA stopped with a gap above ε = {self.epsilon:g}" if missed else None)


class CodedJcca(Jcca):
    """As jcca, but cells may hold shares of files, as coded pieces."""

    engine = "simpy"
    method = Coded
