"""Where a viewer is. A place is a complex number, in metres east and north."""

import numpy as np
from numpy.typing import NDArray

Places = NDArray[np.complex128]  # [area]


class Walk:
    """Straight toward one area after another. It has its own random stream, so its path is the same in every run."""

    def __init__(self, places: Places, area: int, speed_mps: float, rng: np.random.Generator) -> None:
        """The places must not all be the same."""
        self.places, self.speed_mps, self.rng = places, speed_mps, rng
        self._from = self._to = complex(places[area])
        self._leaves_s = self._arrives_s = 0.0

    def area_after(self, walked_s: float) -> int:
        """The nearest one. The times must not fall."""
        while self._arrives_s <= walked_s:
            self._from, self._to = self._to, complex(self.rng.choice(self.places))
            self._leaves_s = self._arrives_s
            self._arrives_s += abs(self._to - self._from) / self.speed_mps
        done = (walked_s - self._leaves_s) / (self._arrives_s - self._leaves_s)
        here = self._from + done * (self._to - self._from)
        return int(np.abs(self.places - here).argmin())
