"""Where interference follows the load, `day.links` has the rates of an idle network. These are those of a busy one."""

from dataclasses import replace
from typing import Any

import numpy as np

from emulator.interface.day import Day, Outcome
from emulator.units import BITS, DAY_S, HOURS, Floats

PATTERNS = 128  # of stations that are on together
PACE = 0.5  # the share of the way that one day moves what has been learned
FIRST_MARGIN = 4.0  # over the load of idle rates, until a day has been seen
MOST_MARGIN = 4.0  # over the load that was seen
LOAD_WITH_NO_FORECAST = 0.25


class Interference:
    """Learns how often each station is on, and allows for more of that if delays have been longer than planned."""

    kept = ("margin", "planned_delay_s")
    kept_by_cell = ("load",)

    def __init__(self) -> None:
        self.load: Any = None  # [station], as requests meet it
        self.margin = 1.0
        self.planned_delay_s: float | None = None  # the mean that yesterday's plan expected

    def as_loaded(self, day: Day) -> Day:
        """Call it once each day."""
        if day.mbps_when_on is None:
            return day
        if self.load is None:
            self.load = np.full(day.cells + day.macros, _first_load(day))
        if day.yesterday and day.yesterday.finished.any():
            self._learn(day.yesterday)
        on = day.rng.permuted(np.arange(PATTERNS)[:, None] < PATTERNS * self.margin * self.load, axis=0)
        # The mean rate would hide that a download can stall, and the mean time that it can wait a neighbour out.
        # This mean lies between the two.
        mbps = (day.mbps_when_on(on) ** -0.5).mean(axis=0) ** -2
        return replace(day, links=day.links.at(mbps))

    def _learn(self, yesterday: Outcome) -> None:
        self.load = self.load + PACE * (yesterday.load * _peakedness(yesterday.requests_by_hour) - self.load)
        if self.planned_delay_s:
            surprise = yesterday.delay_s.sum() / yesterday.finished.sum() / self.planned_delay_s
            self.margin = float(np.clip(self.margin * surprise**PACE, 1, MOST_MARGIN))


def _first_load(day: Day) -> float:
    if not day.demand:
        return LOAD_WITH_NO_FORECAST
    fastest_mbps = np.maximum.reduceat(day.links.mbps, day.links.start[:-1])
    work_s = day.demand.total() @ day.size_mb @ (BITS / fastest_mbps)
    return FIRST_MARGIN * _peakedness(day.demand.weight) * work_s / (day.cells + day.macros) / DAY_S


def _peakedness(by_hour: Floats) -> float:
    """Most requests come in the busy hours, and meet this many times the day's mean load."""
    return HOURS * (by_hour**2).sum() / by_hour.sum() ** 2 if by_hour.any() else 1.0
