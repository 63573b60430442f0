"""A day's requests, handed out from one barrier to the next."""

from collections.abc import Iterator

import numpy as np

from emulator.interface.demand import Requests


class Arrivals:
    def __init__(self, pieces: Iterator[Requests]) -> None:
        self._pieces = pieces
        self._rest: Requests | None = None  # of the latest piece

    def before(self, until_s: float) -> Iterator[Requests]:
        while piece := self._rest or next(self._pieces, None):
            if piece.time_s[-1] < until_s:
                self._rest = None
                yield piece
                continue
            count = int(np.searchsorted(piece.time_s, until_s))
            self._rest = piece.part(slice(count, None))
            if count:
                yield piece.part(slice(count))
            return
