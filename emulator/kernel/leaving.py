"""The times at which files leave their caches by themselves: a binary heap in which each node knows its place."""

from emulator.kernel.state import NONE, Caches
from emulator.support.jit import as_index, inline

FIRST = 1  # the place of the earliest


@inline
def set_time(caches: Caches, number: int, time_s: float) -> None:
    place = as_index(caches.nodes[number].place)
    if place == NONE:
        caches.state[0].leaving += 1
        place = caches.state[0].leaving
    _settle(caches, place, number, time_s)


@inline
def cancel(caches: Caches, number: int) -> None:
    place, state = as_index(caches.nodes[number].place), caches.state[0]
    if place == NONE:
        return
    caches.nodes[number].place = NONE
    last = caches.leaving[state.leaving]
    state.leaving -= 1
    if last.node != number:
        _settle(caches, place, last.node, last.time_s)


@inline
def due(caches: Caches, now_s: float) -> int:
    """The node of a file that must have left by then, or NONE."""
    first = caches.leaving[FIRST]
    return first.node if caches.state[0].leaving and first.time_s <= now_s else NONE


@inline
def _settle(caches: Caches, place: int, number: int, time_s: float) -> None:
    """Move a hole at that place up or down until this time fits it."""
    heap, last = caches.leaving, caches.state[0].leaving
    while True:
        other = as_index(place // 2)
        if place == FIRST or heap[other].time_s <= time_s:
            other = as_index(2 * place)
            other += other < last and heap[other + 1].time_s < heap[other].time_s
            if other > last or heap[other].time_s >= time_s:
                break
        heap[place].time_s, heap[place].node = heap[other].time_s, heap[other].node
        caches.nodes[heap[place].node].place = place
        place = other
    heap[place].time_s, heap[place].node = time_s, number
    caches.nodes[number].place = place
