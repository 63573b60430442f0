"""The requests that have come, for a policy to be shown again."""

from collections.abc import Callable, Iterable, Iterator

from emulator.interface.demand import Requests
from emulator.measures.records import Finishes, Routes
from emulator.world import World

Replay = Callable[[], Iterator[Requests]]


class History:
    """A day on the kernel can have more requests than fit the memory. But no process can add to them there, so the
    scenario gives the very same ones again."""

    def __init__(self, world: World, keeps_days: bool, keeps_periods: bool) -> None:
        self._traffic = world.traffic
        self._day: list[Requests] | None = [] if keeps_days else None
        self._period: list[Requests] | None = [] if keeps_periods else None
        self.files_asked_for = 0  # one more than the highest so far

    def arrived(self, requests: Requests, routes: Routes) -> None:
        for pieces in self._day, self._period:
            if pieces is not None:
                pieces.append(requests)
                self.files_asked_for = max(self.files_asked_for, int(requests.file.max()) + 1)

    def finished(self, finishes: Finishes) -> None:
        """Only arrivals are shown again."""

    def take_period(self) -> Replay:
        pieces, self._period = self._period or [], None if self._period is None else []
        return lambda: _copies(pieces)

    def take_day(self, index: int) -> Replay:
        self.take_period()
        if self._day is None:
            return self.of_scenario(index)
        pieces, self._day = self._day, []
        return lambda: _copies(pieces)

    def of_scenario(self, index: int) -> Replay:
        traffic = self._traffic
        return lambda: _copies(traffic.arrivals(index))


def _copies(pieces: Iterable[Requests]) -> Iterator[Requests]:
    return (Requests._make(column.copy() for column in piece) for piece in pieces)
