"""JCCA without the rounding: cells hold shares of files, as coded pieces.

The paper credits a share with that share of a hit's saving. But a request that lacks even one piece waits the whole
latency for it. So shares are valued here as they are served, and are cut to halves, thirds or quarters, which add up.
"""

from dataclasses import replace

import numpy as np

from emulator.support.jit import kernel
from emulator.units import Floats
from policies.placement.solvers.problem import ROUNDING_MB, Problem, Room, Solution
from policies.placement.solvers.subgradient import Subgradient

PIECES = (2, 3, 4)
COMPLETE = 1e-9


class Coded(Subgradient):
    def solve(self, room: Room) -> Solution:
        problem, whole = self.problem, super().solve(room)
        assert whole.fractional is not None
        cut = (self._within(room, np.round(whole.fractional * pieces) / pieces) for pieces in PIECES)
        candidates = np.array([1.0 * whole.held, *cut])  # [candidate, cell, period, file]
        if problem.periods == 1 and np.isinf(room.most_mb).all():  # then each file can take its own best
            gain_s = [_served(problem, each)[0] - room.price @ each[:, 0] * problem.size_mb for each in candidates]
            candidates = np.take_along_axis(candidates, np.argmax(gain_s, axis=0)[None, None, None], axis=0)
        return max((self._valued(whole, room, each) for each in candidates), key=lambda found: found.objective)

    def _valued(self, whole: Solution, room: Room, shares: Floats) -> Solution:
        used_mb = (shares @ self.problem.size_mb).max(axis=1)
        benefit_s = float(_served(self.problem, shares).sum())
        objective = benefit_s - float(room.price @ used_mb)
        return replace(whole, held=shares, used_mb=used_mb, benefit_s=benefit_s, objective=objective)

    def _within(self, room: Room, shares: Floats) -> Floats:
        """An overfull cell gives up the files that save the least for their room."""
        size_mb = self.problem.size_mb
        worth = _served(self.problem, shares) / np.maximum(shares.sum(axis=0) * size_mb, ROUNDING_MB)
        order = np.broadcast_to(np.argsort(-worth, kind="stable"), shares.shape)
        filled_mb = np.take_along_axis(shares * size_mb, order, axis=2).cumsum(axis=2)
        fits = np.empty(shares.shape, bool)
        np.put_along_axis(fits, order, filled_mb <= room.most_mb[:, None, None] + ROUNDING_MB, axis=2)
        return shares * fits


@kernel
def _served(problem: Problem, shares: Floats) -> Floats:
    """[period, file]: the seconds saved, when each part comes from the quickest station for all that is lacking."""
    rows = len(problem.entry_start) - 1
    saved_s = np.zeros((problem.periods, len(problem.size_mb)))
    for row in range(rows):
        period = row // (rows // problem.periods)
        for entry in range(problem.entry_start[row], problem.entry_start[row + 1]):
            file, lacking, own_s = problem.file[entry], 1.0, 0.0
            for pair in range(problem.pair_start[row], problem.pair_start[row + 1]):
                whole_s = problem.size_mb[file] * problem.per_mb_s[pair]
                if problem.fixed_s[pair] + lacking * whole_s <= 0:
                    break
                share = min(lacking, shares[problem.cell[pair], period, file])
                own_s += share * whole_s
                lacking -= share
                if lacking <= COMPLETE:
                    own_s += problem.fixed_s[pair]
                    break
            saved_s[period, file] += problem.requests[entry] * own_s
    return saved_s
