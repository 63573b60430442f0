"""SimPy's environment, with events at exact times and in a stated order."""

from heapq import heappop, heappush
from typing import Any, NoReturn

import simpy
from simpy.core import EmptySchedule, StopSimulation
from simpy.events import URGENT, ProcessGenerator

from emulator.support import blame
from emulator.support.errors import RunError

# The order at equal times. Each rank has room below the next, so that links can add their numbers.
LEAVING, DEPARTURE, LINK_EXIT, LATENCY_END, BARRIER = (rank << 32 for rank in range(-5, 0))
# Here come SimPy's own priorities, 0 and 1, and so users' processes.
PUSH_START, ARRIVAL, RUN_END = (rank << 32 for rank in range(1, 4))


class Moment(simpy.Event):
    """An event of the model. It cannot fail, and it wakes those who wait for it at once.

    `succeed` would send them through the calendar first, where they would lose their place among equal times.
    """

    _ok, _value = True, None

    def __init__(self, env: Any) -> None:
        self.env, self.callbacks = env, []

    @property
    def triggered(self) -> bool:
        return self.processed

    def happen(self) -> None:
        callbacks, self.callbacks = self.callbacks, None  # type: ignore[assignment]
        for callback in callbacks:
            callback(self)

    def __and__(self, other: simpy.Event) -> "Moment":  # type: ignore[override]
        return self if other.callbacks is None else Process(self.env, _both(self, other))


class Process(Moment):
    """A process of the model. Unlike SimPy's own it starts at once, is never the active one, and has no interrupts."""

    def __init__(self, env: Any, steps: ProcessGenerator) -> None:
        self.env, self.callbacks, self._steps = env, [], steps
        self._resume(env.already)

    def _resume(self, event: simpy.Event) -> None:
        try:
            while event.callbacks is None:  # it has happened
                event = self._steps.send(event._value) if event._ok else self._throw(event)
        except StopIteration as end:
            self._value = end.value
        else:
            event.callbacks.append(self._resume)
            return
        self.happen()

    def _throw(self, failed: simpy.Event) -> simpy.Event:
        failed.defused = True
        return self._steps.throw(failed._value)


def _both(one: simpy.Event, other: simpy.Event) -> ProcessGenerator:
    yield one
    yield other


class Clock(simpy.Environment):
    def __init__(self) -> None:
        super().__init__(0.0)
        self.already = Moment(self)  # for what needs no waiting
        self.already.happen()
        self._stopped_at_s: float | None = None

    def start(self, steps: ProcessGenerator) -> Process:
        """As `process`, for the model's own."""
        return Process(self, steps)

    def at(self, time_s: float, rank: int) -> Moment:
        """`timeout` adds a delay to now, which can round a tie apart, and it cannot order ties."""
        if time_s < self._now:
            raise ValueError(f"{time_s} s is in the past: it is {self._now} s.")
        event = Moment(self)
        heappush(self._queue, (time_s, rank, next(self._eid), event))  # type: ignore[misc]
        return event

    def run(self, until: Any = None) -> Any:
        if not (until is None or isinstance(until, simpy.Event)) and float(until) > self.now:
            until = self.at(float(until), URGENT)
        return super().run(until)

    def step(self) -> None:
        self._check_unbroken()
        if not self._queue:
            raise EmptySchedule
        event = self._queue[0][-1]
        try:
            super().step()
        except StopSimulation:
            raise
        except BaseException as error:
            self._stop(event, error)

    def run_through(self, last: Moment) -> None:
        """As `run(until=last)`, but quicker, since a moment needs none of SimPy's checks."""
        self._check_unbroken()
        calendar = self._queue
        while last.callbacks is not None:
            if type(calendar[0][-1]) is not Moment:
                self.step()
                continue
            self._now, _, _, moment = heappop(calendar)
            try:
                moment.happen()  # type: ignore[attr-defined]
            except BaseException as error:
                self._stop(moment, error)

    def _check_unbroken(self) -> None:
        if self._stopped_at_s is not None:
            raise RunError(f"This run was stopped at {self._stopped_at_s:.3f} s by an error, and cannot go on.")

    def _stop(self, event: simpy.Event, error: BaseException) -> NoReturn:
        """An error leaves the model halfway through a step, so the run cannot go on after one."""
        self._stopped_at_s = self.now
        if isinstance(error, KeyboardInterrupt):
            raise error
        if self.active_process:  # it yielded something that is no event
            raise blame.in_process(self.active_process.name, self.now, error) from None
        if isinstance(event, simpy.Process) and not event.ok:
            raise blame.in_process(event.name, self.now, event._value) from None
        raise error
