"""JCCA: the paper's dual subgradient method on the linear programme, equations (18) to (23).

A multiplier μ is kept as a share of its own λ·w, between 0 and 1. That caps it and scales its step, without which
the method needs many hundreds of steps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from emulator.jit import hot, kernel
from emulator.model import Flags, Floats, Ints
from policies.solvers.jcc import stock
from policies.solvers.problem import Problem, Room, Solution, benefit


@dataclass
class Multipliers:
    """The last ones found, for the next day to start from."""

    shares: sparse.csr_array | None = None  # [link, file]
    names: Ints | None = None  # [link]: its row and cell, as one number


class Subgradient:
    def __init__(
        self, problem: Problem, rng: np.random.Generator, last: Multipliers, epsilon: float = 0.1, steps: int = 1000
    ) -> None:
        self.problem, self.rng, self.epsilon, self.steps = problem, rng, epsilon, steps
        row = problem.link_row
        names, shares = row * problem.cells + problem.cell, problem.demand[row]
        shares.data[:] = 1  # marks today's pairs of link and file while yesterday's values are added in
        if last.shares is not None and last.names is not None and len(last.names):
            order = np.argsort(last.names)
            nearest = order[np.searchsorted(last.names, names, sorter=order).clip(max=len(order) - 1)]
            carried = last.shares[nearest]
            carried.resize(shares.shape)
            shares = shares + carried.multiply(shares)
        shares.data -= 1
        self.shares, self.start = shares.data, shares.indptr.astype(np.int64)
        last.shares, last.names = shares, names

    def solve(self, room: Room) -> Solution:
        problem, shares = self.problem, self.shares
        best = Solution.of(problem, room, problem.nothing())
        served, average = np.empty(len(problem.file), np.int32), np.zeros(best.held.shape)
        bound, floor, gamma, stalled = np.inf, 0.0, 1.0, 0
        for step in range(1, self.steps + 1):
            kept_s, offered_s = _associate(problem, self.start, shares, served)  # (P1)
            stocks = [stock(offered_s[cell], problem.size_mb, room, cell) for cell in range(problem.cells)]  # (P2)
            held, dual = np.array([s.held for s in stocks]), kept_s + sum(s.bound for s in stocks)
            stalled = 0 if dual < bound else stalled + 1
            if stalled == 10:
                gamma, stalled = gamma / 2, 0
            bound = min(bound, dual)
            average += (held - average) * (2 / (step + 1))  # later iterates weigh more
            found = [Solution.of(problem, room, held)]
            if step % 10 == 0 or step == self.steps:
                found.append(self._round(room, average))
                floor = max(floor, benefit(problem, average) - room.price @ (average @ problem.size_mb).max(axis=1))
            best = replace(max(best, *found, key=lambda solution: solution.objective), bound=bound)
            if best.gap <= self.epsilon or gamma < 1e-3:
                break
            if (norm := _step(problem, self.start, shares, served, held, 0.0)) == 0:
                break
            _step(problem, self.start, shares, served, held, gamma * (dual - max(floor, best.objective)) / norm)
        return replace(best, bound=max(bound, best.objective), fractional=average)

    def _round(self, room: Room, average: Floats) -> Solution:
        """Draw whole files, each the likelier the more of it the average holds, until the leases are full."""
        size_mb = self.problem.size_mb
        lease_mb = room.lease_mb
        if lease_mb is None:
            lease_mb = (average @ size_mb).max(axis=1) + size_mb.min() / 2
        luck = self.rng.random(average.shape)
        rank = average * (1 - luck) / ((1 - average) * luck + 1e-12)  # Pareto sampling
        held = [stock(rank[cell] * size_mb, size_mb, Room.fixed(lease_mb), cell).held for cell in range(len(rank))]
        return Solution.of(self.problem, room, np.array(held))


@kernel
def _associate(problem: Problem, start: Ints, shares: Floats, served: Ints) -> tuple[float, Floats]:
    """Sets each entry's best link after multipliers, or -1. Returns what they keep, and U[cell, period, file]."""
    rows, kept_s = len(problem.entry_start) - 1, 0.0
    offered_s = np.zeros((problem.cells, problem.periods, len(problem.size_mb)))
    for row in range(rows):
        period, first = row // (rows // problem.periods), problem.entry_start[row]
        for entry in range(first, problem.entry_start[row + 1]):
            file, best_s, served[entry] = problem.file[entry], 0.0, -1
            for link in range(problem.link_start[row], problem.link_start[row + 1]):
                saving_s = max(problem.fixed_s + problem.size_mb[file] * problem.per_mb_s[link], 0.0)
                worth_s, share = problem.requests[entry] * saving_s, shares[start[link] + entry - first]
                offered_s[problem.cell[link], period, file] += worth_s * share
                if worth_s * (1 - share) > best_s:
                    best_s, served[entry] = worth_s * (1 - share), link
            kept_s += best_s
    return kept_s, offered_s


@hot
def _step(problem: Problem, start: Ints, shares: Floats, served: Ints, held: Flags, length: float) -> float:
    """Equation (22). Returns the squared norm of the subgradient, less the parts that push on a limit."""
    rows, norm = len(problem.entry_start) - 1, 0.0
    for row in range(rows):
        period, first = row // (rows // problem.periods), problem.entry_start[row]
        for link in range(problem.link_start[row], problem.link_start[row + 1]):
            for entry in range(first, problem.entry_start[row + 1]):
                file, edge = problem.file[entry], start[link] + entry - first
                slope = int(served[entry] == link) - int(held[problem.cell[link], period, file])
                moves = (slope > 0) | ((slope < 0) & (shares[edge] > 0))
                saving_s = max(problem.fixed_s + problem.size_mb[file] * problem.per_mb_s[link], 0.0)
                norm += moves * problem.requests[entry] * saving_s
                shares[edge] = min(max(shares[edge] + length * slope, 0.0), 1.0)
    return norm
