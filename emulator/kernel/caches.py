"""What requests and fetches do to the caches. Room is counted in bytes, so that sums are exact."""

import math

from emulator import keeping
from emulator.kernel import leaving, orders
from emulator.kernel.orders import ELASTIC, GDSF
from emulator.kernel.state import ABSENT, ABSENT_PIN, FILLING_PIN, MAIN, NO_FILE, NONE, PINNED, RINGS, Caches
from emulator.support.jit import as_index, hot, inline
from emulator.units import Floats, Ints

RINGS_EACH = len(RINGS)


@inline
def is_held(slot: int) -> bool:
    return (slot != ABSENT) & (slot != ABSENT_PIN)


@inline
def fetch_of(caches: Caches, slot: int) -> int:
    """The fetch that is filling the file in that slot, or NONE."""
    if slot > 0:
        return caches.nodes[slot].fetch
    return FILLING_PIN - slot if slot <= FILLING_PIN else NONE


@inline
def start_filling(caches: Caches, station: int, file: int, fetch: int) -> None:
    slot = caches.slot[file, station]
    if slot > 0:
        caches.nodes[slot].fetch = fetch
    else:
        caches.slot[file, station] = FILLING_PIN - fetch


@inline
def stop_filling(caches: Caches, station: int, file: int, fetch: int) -> bool:
    """Returns False if the file has been evicted meanwhile, and perhaps admitted again."""
    slot = caches.slot[file, station]
    if fetch_of(caches, slot) != fetch:
        return False
    if slot > 0:
        caches.nodes[slot].fetch = NONE
    else:
        caches.slot[file, station] = PINNED
    return True


@inline
def fill_pin(caches: Caches, station: int, file: int) -> bool:
    """Returns whether the file was an absent pin, which is held from now on."""
    if caches.slot[file, station] != ABSENT_PIN:
        return False
    caches.slot[file, station] = PINNED
    meter(caches, station, caches.size[file])
    return True


@inline
def take_push(caches: Caches, station: int) -> int:
    """The cell's next pin that is still absent, which is held from now on; or NO_FILE."""
    cell = caches.cells[station]
    while cell.next_push < cell.end_push:
        file = caches.to_push[cell.next_push]
        cell.next_push += 1
        if fill_pin(caches, station, file):  # a request may have overtaken its push
            cell.pushed += caches.size[file]
            return file
    return NO_FILE


@inline
def hit(caches: Caches, station: int, file: int) -> None:
    number = caches.slot[file, station]
    if number > 0:
        orders.hit(caches, as_index(number))
        _keep(caches, as_index(number))


@inline
def admit(caches: Caches, station: int, file: int) -> bool:
    """Make room for a file that the cell lacks, unless it does not fit or the order passes it by."""
    cell, size, state = caches.cells[station], caches.size[file], caches.state[0]
    if fill_pin(caches, station, file):
        return True
    if size > cell.room or (state.order == GDSF and not orders.outranks_victims(caches, station, size)):
        return False
    came_back = orders.was_ghost(caches, station, file)
    while cell.used + size > cell.room:
        _leave(caches, orders.victim(caches, station), True)
    number = as_index(state.free)
    if number != NONE:
        state.free = caches.nodes[number].right
    else:
        number = as_index(state.fresh)
        state.fresh += 1
    node = caches.nodes[number]
    node.file = file
    node.station = station
    node.uses = 0
    node.fetch = NONE
    orders.insert(caches, number, came_back)
    caches.slot[file, station] = number
    cell.used += size
    meter(caches, station, size)
    _keep(caches, number)
    return True


@inline
def drop(caches: Caches, station: int, file: int) -> None:
    """Any copy of it. A pin keeps its room, and is absent."""
    slot = caches.slot[file, station]
    if slot > 0:
        _leave(caches, as_index(slot), False)
    elif is_held(slot):
        caches.slot[file, station] = ABSENT_PIN
        meter(caches, station, -caches.size[file])


@inline
def let_leave(caches: Caches, now_s: float) -> None:
    """The files whose time has come by then."""
    while leaving.is_due(caches, now_s):
        first = caches.leaving[leaving.FIRST]
        caches.state[0].now_s = first.time_s
        _leave(caches, as_index(first.node), False)


@inline
def meter(caches: Caches, station: int, more_bytes: int) -> None:
    cell, state = caches.cells[station], caches.state[0]
    if state.metered:
        cell.byte_s += cell.held * (state.now_s - cell.since_s)
        cell.since_s = state.now_s
        cell.held += more_bytes


@inline
def _leave(caches: Caches, number: int, evicted: bool) -> None:
    node = caches.nodes[number]
    caches.slot[node.file, node.station] = ABSENT
    caches.cells[node.station].used -= caches.size[node.file]
    meter(caches, as_index(node.station), -caches.size[node.file])
    leaving.cancel(caches, number)
    orders.take_out(caches, number, evicted)


@inline
def _keep(caches: Caches, number: int) -> None:
    """The elastic cache counts the request, and gives the file its time to leave."""
    if caches.state[0].order == ELASTIC:
        now_s, asked = caches.state[0].now_s, caches.asked[caches.nodes[number].file, caches.nodes[number].station]
        asked.last_s, asked.count = now_s, keeping.counted(asked.count, now_s - asked.last_s)
        leaving.keep_until(caches, number, _kept_until_s(caches, number))


@inline
def _kept_until_s(caches: Caches, number: int) -> float:
    node = caches.nodes[number]
    asked = caches.asked[node.file, node.station]
    price = caches.cells[node.station].price_per_mb * (caches.size[node.file] / 1e6)
    return asked.last_s + keeping.keep_s(caches.indices, asked.count, price)


@hot
def reconsider(caches: Caches) -> None:
    """After a new price, or a change to another order, which keeps files for good."""
    for number in range(caches.state[0].fresh):
        if caches.nodes[number].station:
            is_elastic = caches.state[0].order == ELASTIC
            leaving.keep_until(caches, number, _kept_until_s(caches, number) if is_elastic else math.inf)


@hot
def take_byte_s(caches: Caches, byte_s: Floats) -> None:
    for station in range(len(caches.cells)):
        meter(caches, station, 0)
        byte_s[station], caches.cells[station].byte_s = caches.cells[station].byte_s, 0.0


@hot
def stock(caches: Caches, station: int, files: Ints) -> None:
    for file in files:
        admit(caches, station, file)


@hot
def purge(caches: Caches, files: Ints, first_station: int, end_station: int) -> None:
    for file in files:
        for station in range(first_station, end_station):
            drop(caches, station, file)


@hot
def shrink(caches: Caches) -> None:
    for station in range(len(caches.cells)):
        while caches.cells[station].used > caches.cells[station].room:
            _leave(caches, orders.victim(caches, station), True)


@hot
def relink(caches: Caches, oldest_first: Ints) -> None:
    """Build every ring, heap and the free list anew from the nodes that name a station."""
    caches.state[0].free, caches.state[0].dead = NONE, 0
    closing = RINGS_EACH * len(caches.cells)
    for number in range(closing):
        caches.nodes[number].left = caches.nodes[number].right = number
        caches.cells[number % len(caches.cells)].root = NONE
    for number in oldest_first:
        if caches.nodes[number].station:
            orders.link(caches, number, MAIN)
        elif number >= closing:
            orders.free(caches, number)
