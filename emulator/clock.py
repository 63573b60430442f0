"""SimPy's clock, with events at exact times and in a stated order."""

from heapq import heappush
from typing import Any

import simpy

# The order at equal times. SimPy's own priorities, 0 and 1, come first, so each step's effects finish before the next.
RADIO_DEPARTURE, LINK_EXIT, LATENCY_END, NEW_DAY, NEW_CONTENTS, NEW_REQUESTS, ARRIVAL = range(2, 9)


class Clock(simpy.Environment):
    def at(self, time_s: float, order: Any) -> simpy.Event:
        """`timeout` adds a delay to now, which can round a tie apart, and it cannot order ties."""
        event = simpy.Event(self)
        event._ok, event._value = True, None
        heappush(self._queue, (time_s, order, next(self._eid), event))
        return event
