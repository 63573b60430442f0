"""What requests and fetches do to the caches. Room is counted in bytes, so that sums are exact."""

from typing import Any

from emulator.interface.plan import ORDERS
from emulator.kernel import heap, leaving
from emulator.kernel.state import ABSENT, ABSENT_PIN, FILLING_PIN, NO_FILE, NONE, PINNED, Caches
from emulator.support.jit import hot, inline
from emulator.units import Ints

LRU, FIFO, LFU, GDSF, GDSF_ALL = map(ORDERS.index, ("lru", "fifo", "lfu", "gdsf", "gdsf-all"))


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
def take_push(caches: Caches, station: int) -> int:
    """The cell's next pin that is still absent, which is held from now on; or NO_FILE."""
    cell = caches.cells[station]
    while cell.next_push < cell.end_push:
        file = caches.to_push[cell.next_push]
        cell.next_push += 1
        if caches.slot[file, station] == ABSENT_PIN:  # a request may have overtaken its push
            caches.slot[file, station] = PINNED
            cell.pushed += caches.size[file]
            return file
    return NO_FILE


@inline
def hit(caches: Caches, station: int, file: int) -> None:
    number, order = caches.slot[file, station], caches.state[0].order
    if number < 0 or order == FIFO:
        return
    _use(caches, caches.nodes[number])
    if order == LRU:
        _unlink(caches.nodes, number)
        _link(caches, number)


@inline
def admit(caches: Caches, station: int, file: int) -> bool:
    """Make room for a file that the cell lacks, unless it does not fit or the order passes it by."""
    if caches.slot[file, station] == ABSENT_PIN:
        caches.slot[file, station] = PINNED
        return True
    cell, size, state = caches.cells[station], caches.size[file], caches.state[0]
    if size > cell.room or (state.order == GDSF and not _outranks_victims(caches, station, size)):
        return False
    while cell.used + size > cell.room:
        _evict(caches, station)
    number = state.free
    if number != NONE:
        state.free = caches.nodes[number].right
    else:
        number = state.fresh
        state.fresh += 1
    node = caches.nodes[number]
    node.file = file
    node.station = station
    node.uses = 0
    node.fetch = NONE
    _use(caches, node)
    _link(caches, number)
    caches.slot[file, station] = number
    cell.used += size
    return True


@inline
def _outranks_victims(caches: Caches, station: int, size: int) -> bool:
    """Whether a new file of that size ranks no lower than any that would have to leave for it."""
    nodes, cell = caches.nodes, caches.cells[station]
    rank = cell.floor + 1 / size
    lacking = cell.used + size - cell.room
    set_aside = NONE  # a list through `left`, of those taken off the heap to see the next
    while lacking > 0:
        victim = _lowest(caches, station)
        if nodes[victim].rank > rank:
            break
        lacking -= caches.size[nodes[victim].file]
        if lacking > 0:
            cell.root = heap.pop(nodes, victim)
            nodes[victim].left, set_aside = set_aside, victim
    while set_aside != NONE:
        victim, set_aside = set_aside, nodes[set_aside].left
        _link(caches, victim)
    return lacking <= 0


@inline
def _lowest(caches: Caches, station: int) -> int:
    """The root of the cell's heap, once the dead are freed, and those used since they took their places have moved."""
    nodes, cell = caches.nodes, caches.cells[station]
    while nodes[cell.root].tie != nodes[cell.root].used_at or not nodes[cell.root].station:
        moved = cell.root
        cell.root = heap.pop(nodes, moved)
        if nodes[moved].station:
            _link(caches, moved)
        else:
            caches.state[0].dead -= 1
            _free(caches, moved)
    return cell.root


@inline
def _use(caches: Caches, node: Any) -> None:
    state = caches.state[0]
    state.clock += 1
    node.used_at = state.clock
    node.uses += 1
    if state.order in (GDSF, GDSF_ALL):  # uses per byte, above a floor that rises as files leave
        node.rank = caches.cells[node.station].floor + node.uses / caches.size[node.file]
    else:
        node.rank = node.uses


@inline
def _link(caches: Caches, number: int) -> None:
    nodes, node = caches.nodes, caches.nodes[number]
    if caches.state[0].order <= FIFO:
        node.left, node.right = nodes[node.station].left, node.station
        nodes[node.left].right = nodes[node.station].left = number
    else:
        cell = caches.cells[node.station]
        node.key, node.tie = node.rank, node.used_at
        cell.root = heap.push(nodes, cell.root, number)


@inline
def _unlink(nodes: Any, number: int) -> None:
    node = nodes[number]
    nodes[node.left].right, nodes[node.right].left = node.right, node.left


@inline
def _evict(caches: Caches, station: int) -> None:
    nodes, cell = caches.nodes, caches.cells[station]
    if caches.state[0].order <= FIFO:
        number = nodes[station].right
        _unlink(nodes, number)
    else:
        number = _lowest(caches, station)
        cell.root = heap.pop(nodes, number)
        cell.floor = nodes[number].rank
    _vacate(caches, number)
    _free(caches, number)


@inline
def drop(caches: Caches, station: int, file: int) -> None:
    """Any copy of it. A pin keeps its room, and is absent."""
    slot = caches.slot[file, station]
    if slot > 0:
        remove(caches, slot)
    elif slot != ABSENT:
        caches.slot[file, station] = ABSENT_PIN


@inline
def remove(caches: Caches, number: int) -> None:
    """A file leaves out of its turn. A heap cannot give its node back until that comes up."""
    _vacate(caches, number)
    if caches.state[0].order <= FIFO:
        _unlink(caches.nodes, number)
        _free(caches, number)
    else:
        caches.nodes[number].station = 0
        caches.state[0].dead += 1


@inline
def _vacate(caches: Caches, number: int) -> None:
    node = caches.nodes[number]
    caches.slot[node.file, node.station] = ABSENT
    caches.cells[node.station].used -= caches.size[node.file]
    leaving.cancel(caches, number)


@inline
def _free(caches: Caches, number: int) -> None:
    caches.nodes[number].station, caches.nodes[number].right = 0, caches.state[0].free
    caches.state[0].free = number


@hot
def stock(caches: Caches, station: int, files: Ints) -> None:
    for file in files:
        admit(caches, station, file)


@hot
def purge(caches: Caches, files: Ints) -> None:
    for file in files:
        for station in range(len(caches.cells)):
            drop(caches, station, file)


@hot
def shrink(caches: Caches) -> None:
    for station in range(len(caches.cells)):
        while caches.cells[station].used > caches.cells[station].room:
            _evict(caches, station)


@hot
def relink(caches: Caches, oldest_first: Ints) -> None:
    """Build every ring, heap and the free list anew from the nodes that name a station."""
    caches.state[0].free, caches.state[0].dead = NONE, 0
    for station in range(len(caches.cells)):
        caches.nodes[station].left = caches.nodes[station].right = station
        caches.cells[station].root = NONE
    for number in oldest_first:
        if caches.nodes[number].station:
            _link(caches, number)
        elif number >= len(caches.cells):
            leaving.cancel(caches, number)
            _free(caches, number)
