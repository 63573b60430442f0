"""The way between an area and one station in its reach, and what a request would meet there."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from emulator.freshness import EXPIRED, FILLING, FRESH, STALE
from emulator.network import Delivery, alone_s, hidden_latency_s
from emulator.processes.stations import Station
from emulator.units import BITS

# Whether the station has the file, whether that is still filling, and whether it can serve the request. Then the time
# alone by this route: truly, as the plan values it, and if it were a miss. Each is infinite where it cannot be had.
Offer = tuple[bool, bool, bool, float, float, float]
NO_OFFER = False, False, False, math.inf, math.inf, math.inf


class Way(NamedTuple):
    """Of a fetch."""

    latency_s: float
    s_per_mb: float


@dataclass(slots=True)
class Route:
    station: Station
    takes_misses: bool
    delivery: Delivery  # with this route's own round trip
    radio_s_per_mb: float
    work_s_per_mb: float  # of the radio; or of the port, which can be faster than any one download
    planned_radio_s_per_mb: float
    planned_path_s_per_mb: float
    # The times alone, kept for the last size asked since most scenarios have only one.
    size_mb: float = math.nan
    hit_s: float = math.nan
    miss_s: float = math.nan
    planned_hit_s: float = math.nan
    planned_miss_s: float = math.nan

    def offer(self, file: int, size_mb: float) -> Offer:
        store = self.station.store
        has_file = file in store.held
        held_or_pinned = has_file or file in store.pins  # the plan values an absent pin, or an expired copy, as held
        if not (held_or_pinned or self.takes_misses):
            return NO_OFFER
        if size_mb != self.size_mb:
            self._work_out(size_mb)
        filling, miss_s, planned_miss_s = file in store.filling, self.miss_s, self.planned_miss_s
        if has_file and store.expiring:
            condition = store.condition(file)
            has_file, filling = condition != EXPIRED, condition == FILLING
        if self.station.parent and self._is_at_parent(file):
            latency_s, s_per_mb = self.way_of(file)
            miss_s = alone_s(self.delivery, size_mb, self.radio_s_per_mb, latency_s, s_per_mb)
            planned_miss_s = alone_s(self.delivery, size_mb, self.planned_radio_s_per_mb, latency_s, s_per_mb)
        true_s = self.hit_s if has_file and not filling else miss_s
        planned_s = self.planned_hit_s if held_or_pinned else planned_miss_s
        return has_file, filling, True, true_s, planned_s, self.miss_s if self.takes_misses else math.inf

    def way_of(self, file: int) -> Way:
        station = self.station
        if self._is_at_parent(file):
            return Way(station.path.latency_s, BITS / station.path.mbps)
        return Way(station.miss_latency_s, station.miss_s_per_mb)

    def _is_at_parent(self, file: int) -> bool:
        parent = self.station.parent
        return parent is not None and parent.store.condition(file) in (FRESH, STALE)

    def _work_out(self, size_mb: float) -> None:
        delivery, latency_s = self.delivery, self.station.miss_latency_s
        self.size_mb = size_mb
        self.hit_s = alone_s(delivery, size_mb, self.radio_s_per_mb, 0.0, 0.0)
        self.miss_s = alone_s(delivery, size_mb, self.radio_s_per_mb, latency_s, self.station.miss_s_per_mb)
        hop = self.station.path
        own_s_per_mb = max(BITS / hop.mbps, self.radio_s_per_mb)
        self.miss_s -= hidden_latency_s(size_mb, hop.latency_s, own_s_per_mb, self.station.miss_s_per_mb)
        self.planned_hit_s = alone_s(delivery, size_mb, self.planned_radio_s_per_mb, 0.0, 0.0)
        self.planned_miss_s = alone_s(
            delivery, size_mb, self.planned_radio_s_per_mb, latency_s, self.planned_path_s_per_mb
        )
