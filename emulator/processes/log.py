"""Notes each arrival and each finish, and hands them to the tally in batches."""

import math
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from emulator.interface.demand import Requests
from emulator.measures.records import EXTRA, FINISH, ROUTE, Counter
from emulator.processes.transfers import Transfer
from emulator.units import HOUR_S

LARGEST_BATCH = 20_000  # of arrivals. A scenario's pieces are smaller, so both engines add up the same batches


class Log:
    """Each list holds the fields of one record after another's, which is the quickest way to an array."""

    def __init__(self, tally: Counter) -> None:
        self.tally = tally
        self.requests = 0  # so far, which is the next one's number
        self._requests: list[float] = []
        self._routes: list[float] = []
        self._extras: list[float] = []
        self._finishes: list[float] = []
        self._hour_ends_s = math.inf  # of the arrivals that are noted

    def arrived(self, transfer: Transfer) -> None:
        choice, reply = transfer.choice, transfer.reply
        time_s, area, file, size_mb, _, luck, client = choice.request
        self.requests += 1
        self._requests += time_s, area, file, size_mb, luck, client
        self._routes += choice.route.station.number, reply.admitting_cell, reply.hit, reply.is_delayed_hit
        self._routes += choice.options.holders > 1, reply.outcome, transfer.alone_s, transfer.saved_s
        self._routes += transfer.work_s, transfer.client_s + transfer.startup_s

    def extra(self, station: int, admitted_mb: float = 0.0, work_s: float = 0.0, hit_mb: float = 0.0) -> None:
        self._extras += station, admitted_mb, work_s, hit_mb

    def finished(self, transfer: Transfer) -> None:
        self._finishes += as_finish(transfer)

    def make_room_for(self, time_s: float) -> None:
        """Before an arrival. The tally takes one hour at a time."""
        if self._requests and (time_s >= self._hour_ends_s or self.requests - self.tally.requests >= LARGEST_BATCH):
            self.flush()
        if not self._requests:
            self._hour_ends_s = (time_s // HOUR_S + 1) * HOUR_S

    def flush(self) -> None:
        if self._requests:
            requests = Requests.of(*_take(self._requests, len(Requests._fields)).T)
            self.tally.arrived(requests, _records(self._routes, ROUTE), _records(self._extras, EXTRA))
        self.tally.finished(_records(self._finishes, FINISH))


def as_finish(transfer: Transfer) -> tuple[float, ...]:
    """The fields of FINISH."""
    choice = transfer.choice
    request, station = choice.request, choice.route.station.number
    times_s = request.time_s, transfer.delay_s, transfer.backhaul_s, transfer.saved_s, transfer.first_byte_s
    return transfer.number, request.area, station, *times_s


def _take(values: list[float], fields: int) -> Any:
    table = np.fromiter(values, float, len(values)).reshape(-1, fields)
    values.clear()
    return table


def _records(values: list[float], kind: np.dtype) -> Any:
    return unstructured_to_structured(_take(values, len(kind.names or ())), kind)
