"""A rule that learns from the delays that it gets, and never looks at a queue.

ecdn compare hotspot --days 3 --policy dbdd --rule planned --rule examples/bandit_rule.py:Bandit
"""

import ecdn


class Bandit:
    """Epsilon-greedy, on a running mean of how much each station stretches a download."""

    def __init__(self, explore: float = 0.02, memory: float = 0.9) -> None:
        self.explore, self.memory = explore, memory
        self.stretch: dict[int, float] = {}
        self.alone_s: dict[ecdn.Request, float] = {}

    def __call__(self, request: ecdn.Request, stations: ecdn.Stations) -> int:
        able = stations.can_serve.nonzero()[0]
        if request.luck < self.explore:
            choice = able[int(request.luck / self.explore * len(able))]
        else:
            choice = min(able, key=lambda s: stations.alone_s[s] * self.stretch.get(stations.id[s], 1.0))
        self.alone_s[request] = stations.alone_s[choice]
        return choice

    def observe(self, request: ecdn.Request, station_id: int, delay_s: float) -> None:
        seen = delay_s / self.alone_s.pop(request)
        self.stretch[station_id] = self.memory * self.stretch.get(station_id, 1.0) + (1 - self.memory) * seen
