"""Estimates, during an ideal run, of the delay that real delivery would add or take away."""

from typing import Any

import numpy as np

from emulator.interface.demand import Requests
from emulator.measures.records import NOT_ADMITTED, Finishes, Routes
from emulator.support.jit import as_index, bound_by_first_call, hot
from emulator.units import BITS, DAY_S, HOUR_S, Floats
from emulator.world import World

RECENT = np.dtype([("copy", "i8"), ("ready_s", "f8")])  # a file at a cell, and when all of it could be there
REMEMBERED = 4096  # admissions, by a hash. One that is overwritten only makes the estimate lower
FULL = 0.99  # the formula for queues has no value at a load of 1


class IdealError:
    def __init__(self, world: World) -> None:
        self.early_s = 0.0  # that hits would have waited for files still on their way
        self.overlap_s = 0.0  # that misses would have saved by using the backhaul and the radio at once
        self.crowding_s = 0.0  # that misses would have lost on the backhaul to the caches' own fetches
        self.worst_load = 0.0  # of the backhaul, with those
        self._world = world
        self._backhaul = float(world.backhaul.latency_s), BITS / world.backhaul.mbps
        self._from_s = float(world.warmup_days * DAY_S)
        self._recent = np.zeros(REMEMBERED, RECENT)
        self._early_s = bound_by_first_call(_early_s)
        self._overlap_s = bound_by_first_call(_overlap_s)
        self._idle_at_s = 0.0  # the backhaul, if it had carried the misses so far in turn

    def arrived(self, requests: Requests, routes: Routes) -> None:
        size_mb, stations = self._world.traffic.size_mb, self._world.stations
        backhaul = (*self._backhaul, self._idle_at_s)
        early_s, self._idle_at_s = self._early_s(requests, routes, size_mb, stations, self._recent, backhaul)
        if requests.time_s[0] >= self._from_s:
            self.early_s += early_s

    def finished(self, finishes: Finishes) -> None:
        latency_s, s_per_mb = self._backhaul
        if s_per_mb:
            self.overlap_s += self._overlap_s(finishes, latency_s, self._from_s)

    def close_day(self, missed_mb: Floats, filled_mb: Floats) -> None:
        """Both are [hour]. By the processor-sharing formula, work takes 1 / (1 − load) times as long."""
        _, s_per_mb = self._backhaul
        work_s = missed_mb * s_per_mb
        load = work_s / HOUR_S
        with_fills = (missed_mb + filled_mb) * s_per_mb / HOUR_S
        self.crowding_s += (work_s / (1 - with_fills.clip(max=FULL)) - work_s / (1 - load.clip(max=FULL))).sum()
        self.worst_load = max(self.worst_load, with_fills.max())


@hot
def _early_s(
    requests: Requests,
    routes: Routes,
    whole_mb: Floats,
    stations: int,
    recent: Any,
    backhaul: tuple[float, float, float],
) -> tuple[float, float]:
    latency_s, s_per_mb, idle_at_s = backhaul
    total_s = 0.0
    for k in range(len(routes)):
        route, file, time_s = routes[k], as_index(requests.file[k]), requests.time_s[k]
        copy = file * stations + (route.station if route.hit else route.admitting_cell)
        entry = recent[copy & (REMEMBERED - 1)]
        if not route.hit:
            idle_at_s = max(idle_at_s, time_s + latency_s) + requests.size_mb[k] * s_per_mb
            if route.admitting_cell != NOT_ADMITTED:
                entry.copy = copy
                entry.ready_s = idle_at_s + (whole_mb[file] - requests.size_mb[k]) * s_per_mb
        elif entry.copy == copy:
            total_s += max(entry.ready_s - time_s - route.work_s, 0.0)
    return total_s, idle_at_s


@hot
def _overlap_s(finishes: Finishes, latency_s: float, from_s: float) -> float:
    total_s = 0.0
    for finish in finishes:
        if finish.time_s >= from_s:
            on_link_s = max(finish.backhaul_s - latency_s, 0.0)
            total_s += min(on_link_s, finish.delay_s - finish.backhaul_s)
    return total_s
