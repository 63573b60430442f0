"""One run. It advances from barrier to barrier, and between them hands its engine the requests in pieces."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from emulator.clock import ARRIVAL, Clock
from emulator.control.briefing import Briefing
from emulator.control.controller import Controller
from emulator.engine import Asking, Engine
from emulator.interface.day import Forecast
from emulator.interface.demand import Requests
from emulator.interface.plan import Policy
from emulator.interface.rule import Rule
from emulator.kernel.engine import CompiledEngine
from emulator.measures.records import Finishes, RequestLog, Routes
from emulator.measures.tally import Tally
from emulator.processes.engine import SimpyEngine
from emulator.world import World


class Model:
    def __init__(
        self,
        world: World,
        policy: Policy,
        forecast: Forecast | None,
        rule: Rule,
        engine: Literal["simpy", "compiled"],
        log: RequestLog | None = None,
    ) -> None:
        self.world, self.clock = world, Clock()
        self.briefing, self.tally = Briefing(world, forecast), Tally(world, log)
        self.engine: Engine = (
            CompiledEngine(world, rule) if engine == "compiled" else SimpyEngine(world, rule, self.clock)
        )
        self.controller = Controller(world, self.briefing, policy, self.engine, self.tally, self.clock)
        self.arrived = 0  # requests so far, which is the next one's number
        self._pieces: Iterator[Requests] = iter(())  # of the day in force
        self._waiting: Requests | None = None  # what is left of the latest piece

    def advance(self, until_s: float) -> None:
        """Run up to that time. A barrier at it is crossed, but a request at it has yet to arrive."""
        for requests in self._arrivals(until_s):
            self._count(requests, *self.engine.serve(self.arrived, requests))

    def ask(self, finished: list[Any]) -> Asking[None]:
        """Run to the end, stopping at each request for the caller to pick its station, as a rule would.

        `finished` gets the FINISH of each download, as a tuple, by the first stop after its end.
        """
        for requests in self._arrivals(math.inf, finished):
            self._count(requests, *(yield from self.engine.ask(self.arrived, requests, finished)))

    def finish(self) -> None:
        """Run all the days that are left, and let every download end."""
        self.advance(math.inf)
        self.tally.close_hour()

    def _arrivals(self, until_s: float, finished: list[Any] | None = None) -> Iterator[Requests]:
        """The requests before that time, in pieces that span no barrier. Each must be served before the next."""
        controller = self.controller
        while controller.barrier_s <= until_s and controller.barrier_s < math.inf:
            day, barrier_s = controller.day, controller.barrier_s
            yield from self._pieces_before(barrier_s)
            self._move_to(barrier_s, finished)
            self.clock.run_to(barrier_s, ARRIVAL)
            if controller.day != day:
                self._pieces = map(Requests.typed, self.world.traffic.arrivals(controller.day))
        yield from self._pieces_before(until_s)
        self._move_to(until_s, finished)

    def _pieces_before(self, until_s: float) -> Iterator[Requests]:
        while waiting := self._waiting or next(self._pieces, None):
            count = int(np.searchsorted(waiting.time_s, until_s))
            if count == len(waiting.time_s):
                self._waiting = None
                yield waiting
                continue
            self._waiting = Requests._make(column[count:] for column in waiting)
            if count:
                yield Requests._make(column[:count] for column in waiting)
            return

    def _move_to(self, until_s: float, finished: list[Any] | None) -> None:
        finishes = self.engine.advance(until_s)
        self.tally.finished(finishes)
        if finished is not None:
            finished += finishes.tolist()

    def _count(self, requests: Requests, routes: Routes, finishes: Finishes) -> None:
        self.tally.arrived(requests, routes, self.engine.take_copies())
        self.tally.finished(finishes)
        self.arrived += len(routes)
