"""For a few cells: what each file saves at every set of them. Bit j of a set is cell j."""

import numpy as np

from emulator.support.jit import hot, kernel
from emulator.units import Flags, Floats, Ints
from policies.placement.solvers.problem import Problem, Room, Solution, saving


@kernel
def value_sets(problem: Problem) -> Floats:
    """[period, file, set], in seconds for each MB.

    A request gains the step from its k-th saving down to the next if any of its best k cells has the file.
    """
    rows, sets = len(problem.entry_start) - 1, 1 << problem.cells
    value = np.zeros((problem.periods, len(problem.size_mb), sets))
    for row in range(rows):
        period = row // (rows // problem.periods)
        first = problem.pair_start[row]
        last = problem.pair_start[row + 1]
        in_reach = 0
        for pair in range(first, last):
            in_reach |= 1 << problem.cell[pair]
        for entry in range(problem.entry_start[row], problem.entry_start[row + 1]):
            file, best, next_s = problem.file[entry], in_reach, 0.0
            for pair in range(last - 1, first - 1, -1):
                own_s = saving(problem, file, pair)
                value[period, file, best] += problem.requests[entry] * (own_s - next_s)
                best ^= 1 << problem.cell[pair]
                next_s = own_s
    within = np.empty(sets)  # the steps whose cells all lie within each set
    for period in range(problem.periods):
        for file in range(len(problem.size_mb)):
            for s in range(sets):
                within[s] = value[period, file, s]
            for cell in range(problem.cells):
                for s in range(sets):
                    if s >> cell & 1:
                        within[s] += within[s ^ 1 << cell]
            for s in range(sets):
                value[period, file, s] = (within[sets - 1] - within[sets - 1 - s]) / problem.size_mb[file]
    return value


class Sets:
    """A placement, as the set of cells that holds each file."""

    def __init__(self, problem: Problem, per_mb: Floats, held: Flags) -> None:
        self.problem = problem
        self.per_mb = per_mb
        self.held = held.copy()

    def marginal(self, cell: int) -> Floats:
        added_s = np.empty(self.held.shape[1:])
        _marginal(self.per_mb, self.problem.size_mb, self._sets(), 1 << cell, added_s)
        return added_s

    def restock(self, cell: int, held: Flags) -> None:
        self.held[cell] = held

    def solution(self, room: Room) -> Solution:
        benefit_s = _total(self.per_mb, self.problem.size_mb, self._sets())
        return Solution.saving(self.problem, room, self.held.copy(), benefit_s)

    def _sets(self) -> Ints:
        """[period, file]"""
        bits = np.arange(len(self.held), dtype=np.uint8)[:, None, None]
        return np.bitwise_or.reduce(self.held.view(np.uint8) << bits)


@hot
def _marginal(per_mb: Floats, size_mb: Floats, sets: Ints, bit: int, added_s: Floats) -> None:
    for period in range(len(sets)):
        for file in range(len(size_mb)):
            value, own = per_mb[period, file], sets[period, file]
            added_s[period, file] = max(value[own | bit] - value[own & ~bit], 0.0) * size_mb[file]


@hot
def _total(per_mb: Floats, size_mb: Floats, sets: Ints) -> float:
    total_s = 0.0
    for period in range(len(sets)):
        for file in range(len(size_mb)):
            total_s += per_mb[period, file, sets[period, file]] * size_mb[file]
    return total_s
