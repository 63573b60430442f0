"""The kernel's entry points."""

from typing import Any

import numpy as np

from emulator.interface.demand import Requests
from emulator.interface.rule import Request, Stations
from emulator.interference import read_meter
from emulator.kernel import caches, downloads, errands, fetches
from emulator.kernel.association import associate, lay_out, pairs_of
from emulator.kernel.pools import CACHE_LINE_BYTES
from emulator.kernel.state import NO_FILE, PAIR, State
from emulator.measures.records import PUSHED, Routes
from emulator.network import FASTEST_CELL
from emulator.support.jit import address_of, as_index, hot, inline, prefetch
from emulator.units import Floats

MANY_STATIONS = 256
SOON, LATER = 2, 4  # the requests ahead whose caches, and whose pairs, are then asked for early
EARLY_PAIRS = 12  # of each area. The same for all, since the processor could not guess where each one's loop ends
PAIRS_A_LINE = CACHE_LINE_BYTES // PAIR.itemsize


@hot
def serve(
    state: State, columns: Stations, shown: Stations, first_number: int, requests: Requests, routes: Routes, rule: Any
) -> None:
    """`shown` is a read-only view of `columns`."""
    _serve(state, columns, address_of(shown), first_number, requests, routes, rule)


@inline
def _serve(
    state: State, columns: Stations, shown_at: Any, first_number: int, requests: Requests, routes: Routes, rule: Any
) -> None:
    network, asked = state.network, state.in_flight.counts[0]
    for k in range(len(routes)):
        time_s, size_mb = requests.time_s[k], requests.size_mb[k]
        area, file = as_index(requests.area[k]), as_index(requests.file[k])
        if state.uses.many_stations and k < len(routes) - LATER:
            _look_ahead(state, requests, k)
        fetches.run_calendar(state, time_s)
        planned, holders = lay_out(state, columns, time_s, area, file, size_mb)
        _, count = pairs_of(network, area)
        asked.arrival, asked.candidates, asked.planned = k, count, planned
        request = _request(requests, k, planned)
        position = rule(request, shown_at, count)
        if not 0 <= position < count:
            raise IndexError("the rule returned no position")
        associate(state, columns, first_number + k, request, position, holders, routes[k])


@hot
def step(
    state: State, columns: Stations, first_number: int, requests: Requests, routes: Routes, k: int, position: int
) -> tuple[int, int, int]:
    """Send request `k - 1` to that position, bring everything up to request `k`, and lay out its candidates.

    Returns the position that the plan prefers, how many there are, and how many downloads have finished.
    """
    asked = state.in_flight.counts[0]
    if k > 0:
        request = _request(requests, k - 1, asked.planned)
        associate(state, columns, first_number + k - 1, request, position, asked.holders, routes[k - 1])
    _advance(state, requests.time_s[min(k, len(routes) - 1)])
    if k < len(routes):
        time_s, area, file, size_mb, _, _, _ = _request(requests, k, 0)
        asked.planned, asked.holders = lay_out(state, columns, time_s, area, file, size_mb)
        _, asked.candidates = pairs_of(state.network, area)
    return asked.planned, asked.candidates, asked.finishes


@inline
def _request(requests: Requests, k: int, planned: int) -> Request:
    area, file = as_index(requests.area[k]), as_index(requests.file[k])
    client: Any = np.int64(requests.client[k])
    return Request(requests.time_s[k], area, file, requests.size_mb[k], planned, requests.luck[k], client)


@hot
def advance(state: State, until_s: float) -> None:
    _advance(state, until_s)


@inline
def _advance(state: State, until_s: float) -> None:
    fetches.run_calendar(state, until_s)
    for station in range(len(state.network.paths)):
        downloads.run_radio(state, station, until_s)


@hot
def start_pushes(state: State, now_s: float) -> None:
    _start_pushes(state, now_s)


@inline
def _start_pushes(state: State, now_s: float) -> None:
    for station in range(len(state.network.paths)):
        if not state.uses.real_delivery:  # ideal pushes take no time
            while now_s < state.caches.cells[station].push_until_s:
                file = caches.take_push(state.caches, station)
                if file == NO_FILE:
                    break
                errands.count(state, station, PUSHED, state.caches.size[file] / 1e6, now_s)
        elif not state.caches.cells[station].pushing:
            fetches.next_push(state, station, False, now_s)


@hot
def read_meters(meters: Any, now_s: float, readings: Floats) -> None:
    for station in range(len(meters)):
        readings[station, 0], readings[station, 1] = read_meter(meters[station], now_s)


@inline
def _look_ahead(state: State, requests: Requests, k: int) -> None:
    """Ask early for the memory that the next requests will touch."""
    network, nodes = state.network, state.caches.nodes
    stations = len(network.paths)
    first, _ = pairs_of(network, as_index(requests.area[k + LATER]))
    for position in range(0, EARLY_PAIRS + 1, PAIRS_A_LINE):
        prefetch(network.pairs, first + position)
    first, count = pairs_of(network, as_index(requests.area[k + SOON]))
    for position in range(EARLY_PAIRS):
        station = network.pairs[as_index(first + min(position, count - 1))].station
        prefetch(state.caches.slot, requests.file[k + SOON] * stations + station)
    if state.caches.state[0].fresh > caches.RINGS_EACH * stations:  # some cell has taken a file in by itself
        ring = nodes[network.pairs[first + min(FASTEST_CELL, count - 1)].station]
        prefetch(nodes, ring.left)
        prefetch(nodes, ring.right)
