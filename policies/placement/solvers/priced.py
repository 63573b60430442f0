"""DBDD's solver: put a price ν[period, cell] on the room, so that each file can pick its own cells.

Whatever the prices, what the files then gain is an upper bound. Find the prices with the lowest bound, round the
leases that they imply, fill those, and polish. Days so small that rounding shows get a further search.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from emulator.units import Flags, Floats
from policies.placement.solvers.few_cells import FewCells
from policies.placement.solvers.highs import Highs
from policies.placement.solvers.jcc import Jcc, stock
from policies.placement.solvers.many_cells import ManyCells
from policies.placement.solvers.one_cell import OneCell
from policies.placement.solvers.polishing import polish
from policies.placement.solvers.problem import LEAST_PRICE, ROUNDING_MB, Problem, Room, Solution

GOOD_ENOUGH = 0.003  # a gap that needs no more work
WORTH_A_PROOF = 0.02  # a gap that may come only from a bound in which large files are cut
MANY_FILES = 2000  # from which it is worth trying to do without the search for prices


class Priced:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.parts = [(part, OneCell.if_suited(part.problem) or _Connected(part.problem)) for part in problem.parts()]

    def solve(self, room: Room) -> Solution:
        held = self.problem.nothing()
        used_mb = np.zeros(len(room.price))
        room_price = np.zeros(len(room.price))
        sums = np.zeros(3)
        for part, solver in self.parts:
            found = solver.solve(room.only(part.cells))
            for cell, own in zip(part.cells, found.held, strict=True):
                held[cell][:, part.files] = own
            used_mb[part.cells], room_price[part.cells] = found.used_mb, found.room_price
            sums += found.benefit_s, found.objective, found.bound
        benefit_s, objective, bound = sums.tolist()
        return Solution(held, used_mb, benefit_s, objective, bound, room_price)


class _Connected:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.files = FewCells(problem) if FewCells.suits(problem) else ManyCells(problem)
        sizes = problem.size_mb
        self.unit_mb = sizes[0] if len(sizes) and sizes.min() == sizes.max() else None

    def solve(self, room: Room) -> Solution:
        free = self._solve(room._replace(max_mb=None))
        if room.max_mb is None or (free.used_mb <= room.max_mb + ROUNDING_MB).all():
            return free
        capped = self._solve(room._replace(max_mb=self._whole(room.max_mb)))
        return replace(capped, bound=max(min(capped.bound, free.bound), capped.objective))

    def _whole(self, room_mb: Floats) -> Floats:
        return np.floor(room_mb / self.unit_mb + 1e-9) * self.unit_mb if self.unit_mb else room_mb

    def _solve(self, room: Room) -> Solution:
        problem, files = self.problem, self.files
        if files.most_per_mb <= 0:
            return replace(Solution.of(problem, room, problem.nothing()), bound=0.0, room_price=room.price)
        if room.lease_mb is not None:
            room = Room.fixed(self._whole(room.lease_mb))
            best, prices = self._fill(room)
        elif room.max_mb is None and problem.periods == 1:
            best, prices = self._file_by_file(room)
        else:
            best, prices = self._rent(room)
        if best.objective < 0:
            best = replace(Solution.of(problem, room, problem.nothing()), bound=best.bound)
        if best.gap > GOOD_ENOUGH:
            best = files.finish(room, prices, best)
        if best.gap > WORTH_A_PROOF and not self.unit_mb and (exact := Highs(problem).attempt(room)):
            better = max(best, exact, key=lambda solution: solution.objective)
            best = replace(better, bound=min(best.bound, exact.bound))
        return replace(best, bound=max(best.bound, best.objective), room_price=prices.sum(axis=0))

    def _file_by_file(self, room: Room) -> tuple[Solution, Floats]:
        """With one period and no caps, files do not compete for room."""
        prices = np.maximum(room.price, LEAST_PRICE * self.files.most_per_mb)[None]
        held, bound = self.files.choose(prices)
        best = self.files.valued(room, held)
        return replace(best, bound=bound + float((prices[0] - room.price) @ best.used_mb)), prices

    def _fill(self, leases: Room) -> tuple[Solution, Floats]:
        many_cells, tried = isinstance(self.files, ManyCells), []
        if many_cells or len(self.problem.size_mb) >= MANY_FILES:
            quick, prices = self._cell_by_cell(leases)
            if quick.gap <= GOOD_ENOUGH:
                return quick, prices
            tried.append(quick)
        start = self._above_zero(prices) if many_cells else self._first_prices(leases)
        prices, _ = self.files.clear(leases, start, warm=many_cells)
        held, bound = self.files.choose(prices)
        tried.append(self._polished(leases, held, bound + float((prices @ leases.most_mb).sum())))
        best = max(tried, key=lambda solution: solution.objective)
        return replace(best, bound=min(solution.bound for solution in tried)), prices

    def _above_zero(self, prices: Floats) -> Floats:
        """Prices move by factors, so none may start at 0."""
        return np.maximum(prices, max(1e-3 * prices.mean(), 1e3 * LEAST_PRICE * self.files.most_per_mb))

    def _cell_by_cell(self, leases: Room) -> tuple[Solution, Floats]:
        """Restock from empty, and price each cell by the best file that it left out."""
        problem = self.problem
        holdings = self.files.holding(problem.nothing())
        best = polish(holdings, leases, stalled=GOOD_ENOUGH)
        stocks = (stock(holdings.marginal(cell), problem.size_mb, leases, cell) for cell in range(problem.cells))
        prices = np.column_stack([own.room_price for own in stocks])
        _, bound = self.files.choose(prices)
        return replace(best, bound=bound + float((prices @ leases.most_mb).sum())), prices

    def _rent(self, room: Room) -> tuple[Solution, Floats]:
        files = self.files
        prices, wanted_mb = files.clear(room, self._first_prices(room))
        chosen, bound = files.choose(prices)
        capped = np.isfinite(room.most_mb)  # the prices of a cell that is full pass its rent, for all of its room
        bound += float(np.maximum(prices.sum(axis=0) - room.price, 0)[capped] @ room.most_mb[capped])
        wanted_mb = np.minimum(wanted_mb, room.most_mb)
        leases = Room.fixed(np.rint(wanted_mb / self.unit_mb) * self.unit_mb if self.unit_mb else wanted_mb)
        lease_prices, _ = files.clear(leases, prices, warm=True)
        held, _ = files.choose(lease_prices)
        filled = self._polished(leases, held, np.inf)
        best = self._polished(room, filled.held, bound)
        if best.objective < (1 - GOOD_ENOUGH) * bound:  # large files round badly
            others = (self._polished(room, start, bound) for start in (chosen, self.problem.nothing()))
            best = max(best, *others, key=lambda solution: solution.objective)
        return best, prices

    def _polished(self, room: Room, held: Flags, bound: float) -> Solution:
        return replace(polish(self.files.holding(held), room, bound), bound=bound)

    @cached_property
    def _alone(self) -> Jcc:
        return Jcc(self.problem)

    def _first_prices(self, room: Room) -> Floats:
        problem = self.problem
        floor = LEAST_PRICE * self.files.most_per_mb
        if room.lease_mb is not None:
            return self._above_zero(np.array([stock.room_price for stock in self._alone.stocks(room)]).T / 2)
        share = problem.demand.sum(axis=1).reshape(problem.periods, -1).sum(axis=1)
        share += 1e-3 * share.mean()
        rent = np.maximum(room.price, floor)
        if room.max_mb is not None:  # start a capped cell near the price at which it would fill its room alone
            capped = np.isfinite(room.max_mb)
            alone = self._first_prices(Room.fixed(np.where(capped, room.max_mb, 0))).sum(axis=0)
            rent = np.where(capped, np.maximum(rent, alone), rent)
        return np.outer(share / share.sum(), rent)
