"""The work that radios or links are offered, hour by hour."""

import numpy as np

from emulator.units import HOUR_S, HOURS, Floats

UNSTABLE_HOURS = 3  # of overload in a row


class Loads:
    """A load is the work offered over the time available. Only counted days are added."""

    def __init__(self, servers: int, days: int) -> None:
        self.by_hour = np.zeros((HOURS, servers))  # the mean over days
        self.worst = np.zeros(servers)  # in any one hour
        self.overloaded_hours = np.zeros(servers, np.int64)
        self.stable = True
        self._days = days
        self._running = np.zeros(servers, np.int64)  # overloaded hours in a row, up to the latest

    def add_day(self, work_s: Floats) -> None:
        """From the work by [hour, server]."""
        load = work_s / HOUR_S
        self.by_hour += load / self._days
        np.maximum(self.worst, load.max(axis=0), out=self.worst)
        overloaded = load >= 1
        self.overloaded_hours += overloaded.sum(axis=0)
        for in_hour in overloaded if overloaded.any() else overloaded[:1]:
            self._running = (self._running + 1) * in_hour
            self.stable &= bool(self._running.max() < UNSTABLE_HOURS)
