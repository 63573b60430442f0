"""Fetches and pushes: through the latency and the links, in the order of the calendar."""

import math

from emulator.kernel import caches, calendar, downloads, pools, servers
from emulator.kernel.state import FETCHES, NO_FILE, NONE, PROCESSOR, TRANSFERS, State
from emulator.measures.records import PUSHED
from emulator.support.jit import as_index, inline
from emulator.units import hour_of_day


@inline
def create(state: State, station: int, file: int, size_mb: float) -> int:
    in_flight = state.in_flight
    index = pools.take(in_flight.fetches, in_flight.pools[FETCHES])
    fetch = in_flight.fetches[index]
    fetch.number = in_flight.counts[0].fetches
    in_flight.counts[0].fetches += 1
    fetch.station = station
    fetch.file = file
    fetch.size_mb = size_mb
    fetch.rest_mb = 0.0
    fetch.asker = fetch.first_waiter = fetch.next = NONE
    fetch.flowing = fetch.fills = fetch.is_push = False
    return index


@inline
def count(state: State, station: int, reason: int, size_mb: float, now_s: float) -> None:
    state.in_flight.fetched_mb[as_index(hour_of_day(now_s)), station, reason] += size_mb


@inline
def ask_origin(state: State, index: int, now_s: float) -> None:
    """The fetch starts to wait for its first byte."""
    fetch = state.in_flight.fetches[index]
    path = state.network.paths[fetch.station]
    fetch.first_byte_s = now_s + path.latency_s
    lane = state.in_flight.lanes[path.lane]
    if lane.first == NONE:
        lane.first = index
        _enter_lane(state, path.lane)
    else:
        state.in_flight.fetches[lane.last].next = index
    lane.last = index


@inline
def fill_cache(state: State, index: int) -> None:
    """The file, which its cell has just taken in, is filling until this fetch ends."""
    fetch = state.in_flight.fetches[index]
    fetch.fills = True
    caches.start_filling(state.caches, fetch.station, fetch.file, index)


@inline
def add_waiter(state: State, index: int, download: int) -> None:
    fetch, transfers = state.in_flight.fetches[index], state.in_flight.transfers
    transfers[download].next = NONE
    if fetch.first_waiter == NONE:
        fetch.first_waiter = download
    else:
        transfers[fetch.last_waiter].next = download
    fetch.last_waiter = download


@inline
def next_push(state: State, station: int, now_s: float) -> int:
    """A fetch for the cell's next absent pin, or NONE if there is none or the window is shut."""
    cell = state.caches.cells[station]
    file = caches.take_push(state.caches, station) if now_s < cell.push_until_s else NO_FILE
    cell.pushing = file != NO_FILE
    if file == NO_FILE:
        return NONE
    index = create(state, station, file, state.caches.size[file] / 1e6)
    state.in_flight.fetches[index].is_push = True
    count(state, station, PUSHED, state.caches.size[file] / 1e6, now_s)
    fill_cache(state, index)
    return index


@inline
def run_calendar(state: State, until_s: float) -> None:
    """Handle every link exit and latency end up to that time."""
    in_flight = state.in_flight
    link_exit, latency_end = in_flight.link_exits[calendar.EARLIEST], in_flight.latency_ends[calendar.EARLIEST]
    while True:
        now_s = min(link_exit.time_s, latency_end.time_s)
        downloads.run_air(state, min(now_s, until_s))
        if now_s > until_s:
            return
        joining = latency_end.time_s < link_exit.time_s
        index = _first_byte(state, latency_end.source, now_s) if joining else _leave_link(state, link_exit.source)
        while index != NONE:
            if joining:
                _join_links(state, index, now_s)
            if in_flight.fetches[index].links_left:
                break
            index, joining = _last_byte(state, index, now_s), True


@inline
def _enter_lane(state: State, lane: int) -> None:
    in_flight = state.in_flight
    index = in_flight.lanes[lane].first
    fetch = in_flight.fetches[index]
    time_s = math.inf if index == NONE else fetch.first_byte_s
    calendar.enter(in_flight.latency_ends, lane, time_s, fetch.number)


@inline
def _first_byte(state: State, lane: int, now_s: float) -> int:
    in_flight = state.in_flight
    index = in_flight.lanes[lane].first
    fetch = in_flight.fetches[index]
    in_flight.lanes[lane].first = fetch.next
    _enter_lane(state, lane)
    if state.delivery.real:
        _let_flow(state, index, now_s)
    return index


@inline
def _let_flow(state: State, index: int, now_s: float) -> None:
    """All who wait for the fetch join its station's radio, in the order in which they came."""
    in_flight = state.in_flight
    fetch = in_flight.fetches[index]
    fetch.flowing = True
    downloads.run_radio(state, fetch.station, now_s)
    download = fetch.first_waiter if fetch.asker == NONE else fetch.asker
    while download != NONE:
        in_flight.radios[fetch.station].pending -= 1
        downloads.send(state, fetch.station, download, now_s)
        download = fetch.first_waiter if download == fetch.asker else in_flight.transfers[download].next


@inline
def _join_links(state: State, index: int, now_s: float) -> None:
    network, in_flight = state.network, state.in_flight
    fetch = in_flight.fetches[index]
    path = network.paths[fetch.station]
    fetch.links_left = path.end - path.first
    for k in range(path.first, path.end):
        link = network.path_links[k]
        server = in_flight.links[link]
        transfer = pools.take(in_flight.transfers, in_flight.pools[TRANSFERS])
        in_flight.transfers[transfer].tie = fetch.number
        in_flight.transfers[transfer].fetch = index
        work_s = fetch.size_mb * network.link_s_per_mb[link]
        servers.join(in_flight.transfers, server, PROCESSOR, transfer, now_s, work_s)
        calendar.enter(in_flight.link_exits, link, server.next_s, link)


@inline
def _leave_link(state: State, link: int) -> int:
    """Returns the fetch that this link has now carried."""
    in_flight = state.in_flight
    server = in_flight.links[link]
    transfer = servers.leave(in_flight.transfers, server, PROCESSOR)
    calendar.enter(in_flight.link_exits, link, server.next_s, link)
    index = in_flight.transfers[transfer].fetch
    pools.give_back(in_flight.transfers, in_flight.pools[TRANSFERS], transfer)
    in_flight.fetches[index].links_left -= 1
    return index


@inline
def _last_byte(state: State, index: int, now_s: float) -> int:
    """Returns what follows on the same links at once: the rest of the file, the next push, or NONE."""
    in_flight = state.in_flight
    fetch = in_flight.fetches[index]
    if not state.delivery.real:  # the ideal model stores and forwards, and has no delayed hits or timed pushes
        in_flight.transfers[fetch.asker].last_byte_s = now_s
        in_flight.radios[fetch.station].pending -= 1
        downloads.run_radio(state, fetch.station, now_s)
        downloads.send(state, fetch.station, fetch.asker, now_s)
        pools.give_back(in_flight.fetches, in_flight.pools[FETCHES], index)
        return NONE
    if fetch.asker != NONE:
        downloads.last_byte_came(in_flight, fetch.asker, now_s)
        fetch.asker = NONE
    if fetch.rest_mb:
        fetch.size_mb, fetch.rest_mb = fetch.rest_mb, 0.0
        return index
    while fetch.first_waiter != NONE:
        download = fetch.first_waiter
        fetch.first_waiter = in_flight.transfers[download].next
        downloads.last_byte_came(in_flight, download, now_s)
    if fetch.fills:
        caches.stop_filling(state.caches, fetch.station, fetch.file, index)
    station, was_push = fetch.station, fetch.is_push
    pools.give_back(in_flight.fetches, in_flight.pools[FETCHES], index)
    following = next_push(state, station, now_s) if was_push else NONE
    if following != NONE:
        in_flight.fetches[following].flowing = True
    return following
