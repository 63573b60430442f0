"""A run's totals. A request is counted as it arrives, and its delay as it finishes, under the hour of its arrival."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emulator.interface.demand import Requests
from emulator.measures.events import EventTotals
from emulator.measures.histogram import BUCKETS, AreaHistograms, bucket_of, count_in_area
from emulator.measures.ideal_error import IdealError
from emulator.measures.loads import UNSTABLE_HOURS, Loads
from emulator.measures.order import in_arrival_order
from emulator.measures.period import Endings, Period
from emulator.measures.records import NOT_ADMITTED, Copies, Finishes, RequestLog, Routes
from emulator.support.jit import as_index, bound_by_first_call, hot
from emulator.units import DAY_S, HOUR_S, HOURS, Flags, Floats, Ints
from emulator.world import World

SUMS = np.dtype(
    [(name, "i8") for name in ("requests", "hits", "delayed_hits", "firsts", "choices")]
    + [(name, "f8") for name in ("mb", "hit_mb", "fetched_mb", "alone_s", "saved_s", "transfer_s")]
    + [(name, "f8") for name in ("delay_s", "backhaul_s")]
)
# The first two are of the open hour, and the others of the open period.
STATION = np.dtype(
    [("work_s", "f8"), ("path_mb", "f8"), ("hits", "i8"), ("admitted_mb", "f8"), ("period_work_s", "f8")]
)
SERVED = np.dtype([("requests", "i8"), ("delay_s", "f8")])


class Delays(NamedTuple):
    """Where finished requests are added up. All but `days` leave out the warm-up."""

    days: Any  # SUMS by [day]
    hours: Any  # SUMS by [hour]
    areas: Any  # SERVED by [area]
    stations: Any  # SERVED by [station]
    histogram: Ints  # [hour, bucket]
    by_area: AreaHistograms
    warmup_days: int


class Tally:
    """All but `days` leave out the warm-up."""

    def __init__(self, world: World, listeners: Sequence[RequestLog | None]) -> None:
        counted_days = world.days - world.warmup_days
        self.days = np.zeros(world.days, SUMS)
        self.hours = np.zeros(HOURS, SUMS)
        self.areas = np.zeros(world.areas, SERVED)
        self.stations = np.zeros(world.stations, SERVED)
        self.histogram = np.zeros((HOURS, BUCKETS), np.int64)
        self.by_area = AreaHistograms.empty(world.areas)
        self.radios = Loads(world.stations, counted_days)
        self.links = Loads(len(world.backhaul.links), counted_days)  # of misses: pushes go one at a time, and wait
        self.ideal_error = None if world.delivery.real else IdealError(world)
        self.events = EventTotals(world.events)
        self.requests = 0  # so far, the warm-up too, which is the next one's number
        self._world = world
        self._endings = Endings(world.areas)
        # The meters now, and when the open hour and the open period began.
        self._on_s = self._on_by_hour_s = self._on_by_period_s = np.zeros(world.stations)
        self._listeners: list[RequestLog] = [each for each in (*listeners, self.ideal_error, self.events) if each]
        self._delays = Delays(
            self.days, self.hours, self.areas, self.stations, self.histogram, self.by_area, world.warmup_days
        )
        self.link_s_per_mb = world.backhaul.link_s_per_mb(world.stations)
        self._seen = np.zeros(len(world.traffic.size_mb), bool)
        self._stations = np.zeros(world.stations, STATION)
        self._count_routes = bound_by_first_call(_count_routes)
        self._count_delays = bound_by_first_call(_count_delays)
        self._hour, self._sums = 0, np.zeros(1, SUMS)

    def arrived(self, requests: Requests, routes: Routes, copies: Copies) -> None:
        """The requests are all of one hour."""
        hour = int(requests.time_s[0] // HOUR_S)
        if hour != self._hour:
            self.close_hour()
            self._hour = hour
        size_mb, real = self._world.traffic.size_mb, self._world.delivery.real
        self._count_routes(requests, routes, size_mb, real, self._seen, self._sums, self._stations)
        self.requests += len(routes)
        if len(copies):
            self._count_copies(copies)
        for listener in self._listeners:
            listener.arrived(requests, routes)

    def finished(self, finishes: Finishes) -> None:
        # The engines report in different orders. Adding up in arrival order gives them the same rounding.
        order = in_arrival_order(finishes)
        self._count_delays(finishes, order, self._delays)
        self._endings.add(finishes, order)
        for listener in self._listeners:
            listener.finished(finishes)

    def close_hour(self) -> None:
        day, hour = divmod(self._hour, HOURS)
        _add(self.days, day, self._sums)
        if day >= self._world.warmup_days:
            _add(self.hours, hour, self._sums)
            if not self._world.signals:
                self.radios.add(self._hour, self._stations["work_s"])
            self.links.add(self._hour, self.link_s_per_mb @ self._stations["path_mb"])
            if self.ideal_error:
                missed_mb = float(self._stations["path_mb"].sum())
                self.ideal_error.close_hour(missed_mb, filled_mb=float(self._sums["fetched_mb"][0]) - missed_mb)
        self._sums[:] = 0
        self._stations["work_s"] = self._stations["path_mb"] = 0

    def _count_copies(self, copies: Copies) -> None:
        copied_mb = np.bincount(copies["station"], self._world.traffic.size_mb[copies["file"]], len(self._stations))
        self._sums["fetched_mb"] += copied_mb.sum()
        self._stations["admitted_mb"] += copied_mb
        if self._world.delivery.real:
            self._stations["path_mb"] += copied_mb

    def metered(self, readings: Floats, now_s: float) -> None:
        """Where interference follows the load, a radio's load is its time on. Call this at least on every hour."""
        self._on_s, longest_s = readings.T
        counts = now_s > self._world.warmup_days * DAY_S
        self.radios.stable &= not (counts and longest_s.max() >= UNSTABLE_HOURS * HOUR_S)
        if now_s % HOUR_S == 0:
            if counts:  # rounded, so that an hour with no rest has a load of exactly 1
                self.radios.add(int(now_s // HOUR_S) - 1, (self._on_s - self._on_by_hour_s).round(6))
            self._on_by_hour_s = self._on_s

    def begin_period(self, until_s: float) -> None:
        self._stations["hits"] = self._stations["admitted_mb"] = self._stations["period_work_s"] = 0
        self._on_by_period_s = self._on_s
        self._endings.begin(until_s)

    def period(self) -> Period:
        cells = self._stations[self._world.small_cells]
        busy_s = self._on_s - self._on_by_period_s if self._world.signals else self._stations["period_work_s"].copy()
        return Period(cells["hits"].copy(), cells["admitted_mb"].copy(), busy_s, *self._endings.totals())


def _add(table: Any, row: int, sums: Any) -> None:
    table[row] = tuple(a + b for a, b in zip(table[row].item(), sums[0].item(), strict=True))


@hot
def _count_routes(
    requests: Requests, routes: Routes, whole_mb: Floats, real: bool, seen: Flags, hour: Any, stations: Any
) -> None:
    sums = hour[0]
    for k in range(len(routes)):
        route, file, size_mb = routes[k], as_index(requests.file[k]), requests.size_mb[k]
        missed_mb = 0.0 if route.hit else size_mb
        sums.requests += 1
        sums.hits += route.hit
        sums.delayed_hits += route.delayed
        sums.firsts += not seen[file]
        sums.choices += route.choice
        sums.mb += size_mb
        sums.hit_mb += size_mb - missed_mb
        sums.alone_s += route.alone_s
        sums.saved_s += route.saved_s
        sums.transfer_s += route.transfer_s
        seen[file] = True
        carrier = stations[as_index(route.station)]
        carrier.work_s += route.work_s
        carrier.period_work_s += route.work_s
        carrier.path_mb += missed_mb
        carrier.hits += route.hit
        more_mb = 0.0
        if route.admitting_cell != NOT_ADMITTED:
            # That cell fetches all of the file that did not come through it for the request.
            more_mb = max(whole_mb[file] - (size_mb if route.admitting_cell == route.station else 0.0), 0.0)
            admitting_cell = stations[as_index(route.admitting_cell)]
            admitting_cell.admitted_mb += whole_mb[file]
            if real:
                admitting_cell.path_mb += more_mb
        sums.fetched_mb += missed_mb + more_mb


@hot
def _count_delays(finishes: Finishes, order: Ints, totals: Delays) -> None:
    day, hour, next_hour_s = 0, 0, 0.0
    for k in order:
        finish = finishes[as_index(k)]
        if finish.time_s >= next_hour_s:
            hours = int(finish.time_s // HOUR_S)
            day, hour = as_index(hours // HOURS), as_index(hours % HOURS)
            next_hour_s = (hours + 1) * HOUR_S
        totals.days[day].delay_s += finish.delay_s
        if day >= totals.warmup_days:
            totals.hours[hour].delay_s += finish.delay_s
            totals.hours[hour].backhaul_s += finish.backhaul_s
            area, station = as_index(finish.area), as_index(finish.station)
            totals.areas[area].requests += 1
            totals.areas[area].delay_s += finish.delay_s
            totals.stations[station].requests += 1
            totals.stations[station].delay_s += finish.delay_s
            totals.histogram[hour, bucket_of(finish.delay_s)] += 1
    for finish in finishes:  # in a short loop of its own, the processor overlaps the waits for this large table
        if finish.time_s >= totals.warmup_days * DAY_S:
            count_in_area(totals.by_area, as_index(finish.area), bucket_of(finish.delay_s))
