"""A policy made of ecdn's own parts: the backlog, and the day solver.

ecdn compare commuter --days 5 --policy dbdd --policy examples/custom_policy.py:EveningFirst
"""

from dataclasses import replace

import ecdn


class EveningFirst:
    """DBDD, but a second saved in the evening counts for more."""

    def __init__(self, weight: float = 3.0) -> None:
        self.weight, self.backlog = weight, ecdn.Backlog()

    def plan(self, day: ecdn.Day) -> ecdn.Plan:
        by_hour = day.demand.weight.copy()
        by_hour[19:23] *= self.weight
        day = replace(day, demand=replace(day.demand, weight=by_hour))
        return self.backlog.plan(day, ecdn.Placer(day))
