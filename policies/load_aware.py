"""DBDD with queues."""

from dataclasses import replace

from emulator.interface.day import Day
from emulator.interface.plan import Plan
from policies.budgets.steady import Steady
from policies.placement.congestion import Congestion
from policies.placement.placer import Placer


class LoadAware:
    """DBDD that plans with queueing delay on the radios and the links."""

    kept = ("backlog", "congestion")

    def __init__(self, v: float | None = None, q0: float = 0.0, band_days: float = 4.0) -> None:
        self.backlog, self.congestion = Steady(v, q0, band_days), Congestion()

    def plan(self, day: Day) -> Plan:
        day = self.congestion.interference.as_loaded(day)
        if not day.demand:
            return replace(self.backlog.plan(day, Placer(day)), preference=day.links)
        self.congestion.begin(day)
        placer = Placer(day, rates=self.congestion.rates(lambda rates: Placer(day, rates=rates)))
        return self.congestion.routed(self.backlog.plan(day, placer), placer)
