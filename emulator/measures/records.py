"""What an engine reports about each request: once as it arrives, and once as it finishes."""

from typing import Any, Protocol

import numpy as np

from emulator.interface.demand import Requests

NOT_ADMITTED = 0  # the macro cell's number, since that keeps nothing
ROUTE = np.dtype(
    [
        ("station", "i4"),  # whose radio carries it
        ("admitting_cell", "i4"),  # the cell that took the file in on this miss, or NOT_ADMITTED
        ("hit", "?"),
        ("delayed", "?"),  # a hit on a file that was still filling
        ("choice", "?"),  # two or more cells held the file
        ("alone_s", "f8"),
        ("saved_s", "f8"),  # alone_s of the quickest miss, less its own
        ("work_s", "f8"),  # on the radio or port, with no other traffic
        ("transfer_s", "f8"),  # its size over its own rate, and TCP's start-up
    ],
    align=True,
)
FINISH = np.dtype(
    [
        ("number", "i8"),  # requests count from 0, in arrival order
        ("area", "i4"),
        ("station", "i4"),
        ("time_s", "f8"),  # of its arrival
        ("delay_s", "f8"),
        ("backhaul_s", "f8"),  # the part of that in which it was not on its radio or starting up
        ("saved_s", "f8"),  # as in its ROUTE
    ]
)
COPY = np.dtype([("station", "i4"), ("file", "i4")])  # that a cell took in on overhearing a request
Copies = Any  # COPY, in any order
Routes = Any  # ROUTE by [request], in arrival order
Finishes = Any  # FINISH, in any order


class RequestLog(Protocol):
    def arrived(self, requests: Requests, routes: Routes) -> None: ...

    def finished(self, finishes: Finishes) -> None: ...


class Counter(Protocol):
    """The tally, as an engine knows it."""

    requests: int  # so far

    def arrived(self, requests: Requests, routes: Routes, copies: Copies) -> None: ...

    def finished(self, finishes: Finishes) -> None: ...
