"""Radios and links: the things that transfers have to share."""

import math
from abc import ABC, abstractmethod
from heapq import heappop, heappush
from typing import Protocol

import simpy

from emulator.clock import DEPARTURE, Clock, Moment


class SharedServer:
    """Processor sharing in virtual time: `virtual_s` is the service that each transfer present has had."""

    def __init__(self, env: Clock, rank: int) -> None:
        self.env, self.rank = env, rank
        self.transfers: list[tuple[float, int, Moment]] = []  # a heap, by the virtual time of their ends
        self.virtual_s = self.since_s = 0.0
        self.next_s = math.inf  # when the first of them ends, unless more join
        self.alarms_s = [math.inf]  # that are set, the earliest last

    def serve(self, number: int, work_s: float) -> Moment:
        """`number` settles the order of transfers that end together."""
        now_s, present = self.env.now, len(self.transfers)
        self.virtual_s = self.virtual_s + (now_s - self.since_s) / present if present else 0.0
        self.since_s = now_s
        done = Moment(self.env)
        heappush(self.transfers, (self.virtual_s + work_s, number, done))
        self._set_alarm()
        return done

    def _set_alarm(self) -> None:
        """SimPy cannot cancel an event, so an alarm that is now too early stays, and sets the next when it rings."""
        left_s = self.transfers[0][0] - self.virtual_s
        self.next_s = self.since_s + left_s * len(self.transfers) if left_s > 0 else self.since_s
        if self.next_s < self.alarms_s[-1]:
            self.alarms_s.append(self.next_s)
            self.env.at(self.next_s, self.rank).callbacks.append(self._ring)

    def _ring(self, _: simpy.Event) -> None:
        done = None
        if self.alarms_s.pop() == self.next_s:
            self.virtual_s, _number, done = heappop(self.transfers)
            self.since_s, self.next_s = self.next_s, math.inf
        if self.transfers:
            self._set_alarm()
        if done:
            done.happen()


class Sendable(Protocol):
    """What a radio needs to know of a download, and the two times that it notes there."""

    number: int
    work_s: float
    joined_s: float
    sent_s: float


class Radio(ABC):
    """Its three kinds differ in when each download leaves."""

    def __init__(self, env: Clock) -> None:
        self.env = env
        self.active = 0  # downloads on it now

    def send(self, transfer: Sendable) -> Moment:
        def leave(_: simpy.Event) -> None:
            transfer.sent_s = self.env.now
            self._left()

        transfer.joined_s = self.env.now
        sent = self._departure(transfer)
        sent.callbacks.append(leave)
        self.active += 1
        return sent

    @abstractmethod
    def work_left_s(self, now_s: float) -> float: ...

    @abstractmethod
    def _departure(self, transfer: Sendable) -> Moment: ...

    def _left(self) -> None:
        self.active -= 1


class FifoRadio(Radio):
    """Sends one download after another."""

    idle_at_s = 0.0  # if no more downloads come

    def work_left_s(self, now_s: float) -> float:
        return max(self.idle_at_s - now_s, 0.0) if self.active else 0.0

    def _departure(self, transfer: Sendable) -> Moment:
        self._add_work(transfer)
        return self.env.at(self.idle_at_s, DEPARTURE)

    def _add_work(self, transfer: Sendable) -> None:
        self.idle_at_s = (self.idle_at_s if self.active else self.env.now) + transfer.work_s


class SharedRadio(FifoRadio):
    """Gives every download an equal share of its time. It does the same work, so it falls idle at the same moment."""

    def __init__(self, env: Clock) -> None:
        super().__init__(env)
        self.server = SharedServer(env, DEPARTURE)

    def _departure(self, transfer: Sendable) -> Moment:
        self._add_work(transfer)
        return self.server.serve(transfer.number, transfer.work_s)


class UnsharedRadio(Radio):
    """Gives every download the full rate, as the paper assumes."""

    ends_s = 0.0  # the sum of the times at which its downloads end

    def work_left_s(self, now_s: float) -> float:
        return max(self.ends_s - self.active * now_s, 0.0) if self.active else 0.0

    def _departure(self, transfer: Sendable) -> Moment:
        end_s = self.env.now + transfer.work_s
        self.ends_s = (self.ends_s if self.active else 0.0) + end_s
        return self.env.at(end_s, DEPARTURE)

    def _left(self) -> None:
        super()._left()
        self.ends_s -= self.env.now


RADIOS: dict[str, type[Radio]] = {"processor": SharedRadio, "fifo": FifoRadio, "none": UnsharedRadio}
