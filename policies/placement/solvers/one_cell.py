"""An exact solver for one cell and a few files of unequal sizes, where prices alone round badly."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from emulator.units import Flags, Floats, Ints
from policies.placement.solvers.jcc import stock
from policies.placement.solvers.problem import ROUNDING_MB, Problem, Room, Solution, saved_alone

MOST_FILES, MOST_FILLINGS = 40, 4000  # in one period


class Fillings(NamedTuple):
    """One period's sets of files that save more than any smaller set, from the smallest up (Nemhauser and Ullmann)."""

    files: Ints  # that anyone asks for
    takes: Flags  # [filling, those files]
    used_mb: Floats  # [filling]
    saved_s: Floats  # [filling]

    @classmethod
    def of(cls, worth_s: Floats, size_mb: Floats) -> Self | None:
        """None if there are too many."""
        files = np.flatnonzero(worth_s > 0)
        takes, used_mb, saved_s = np.zeros((1, len(files)), bool), np.zeros(1), np.zeros(1)
        for k, file in enumerate(files):
            takes = np.vstack([takes, takes | (np.arange(len(files)) == k)])
            used_mb = np.append(used_mb, used_mb + size_mb[file])
            saved_s = np.append(saved_s, saved_s + worth_s[file])
            by_size = np.lexsort((-saved_s, used_mb))
            best_so_far_s = np.maximum.accumulate(saved_s[by_size])
            kept = by_size[np.diff(best_so_far_s, prepend=-1) > 0]
            takes, used_mb, saved_s = takes[kept], used_mb[kept], saved_s[kept]
            if len(kept) > MOST_FILLINGS:
                return None
        return cls(files, takes, used_mb, saved_s)

    def best_within(self, room_mb: Floats) -> Ints:
        return np.searchsorted(self.used_mb, room_mb + ROUNDING_MB / 2, side="right") - 1


class OneCell:
    """The best lease is the size of some period's filling, so try them all."""

    def __init__(self, problem: Problem, worth_s: Floats, by_period: list[Fillings]) -> None:
        """`worth_s` is [period, file]."""
        self.problem, self.worth_s, self.by_period = problem, worth_s, by_period
        self.leases_mb = np.unique(np.concatenate([each.used_mb for each in by_period]))
        self.saved_s = np.sum([each.saved_s[each.best_within(self.leases_mb)] for each in by_period], axis=0)

    @classmethod
    def if_suited(cls, problem: Problem) -> Self | None:
        sizes_differ = len(problem.size_mb) and np.ptp(problem.size_mb)
        if problem.cells > 1 or not sizes_differ or np.diff(problem.entry_start).max() > MOST_FILES:
            return None
        worth_s = saved_alone(problem)[0]
        if np.count_nonzero(worth_s, axis=1).max() > MOST_FILES:
            return None
        by_period = []
        for own_s in worth_s:
            if (fillings := Fillings.of(own_s, problem.size_mb)) is None:
                return None
            by_period.append(fillings)
        return cls(problem, worth_s, by_period)

    def solve(self, room: Room) -> Solution:
        fits = self.leases_mb <= room.most_mb + ROUNDING_MB / 2
        lease_mb = self.leases_mb[np.argmax((self.saved_s - room.price * self.leases_mb)[fits])]
        held = self.problem.nothing()
        for period, fillings in enumerate(self.by_period):
            held[0, period, fillings.files] = fillings.takes[fillings.best_within(lease_mb)]
        best = Solution.of(self.problem, room, held)
        return replace(best, bound=best.objective, room_price=self._room_price(room))

    def _room_price(self, room: Room) -> Floats:
        if room.lease_mb is None:
            return room.price
        return stock(self.worth_s, self.problem.size_mb, room, cell=0).room_price.sum(keepdims=True)
