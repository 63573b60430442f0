"""Lays out a request's candidates, and asks the rule to choose one."""

import functools
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.control.schedule import Setting
from emulator.interface.rule import Request, Rule, Stations
from emulator.network import FASTEST_CELL, MACRO, Delivery, alone_s, over_distance
from emulator.processes.stations import Station
from emulator.support import blame
from emulator.units import BITS, Flags, Floats, Ints, private
from emulator.world import World

Arrival = tuple[float, int, int, float, float]  # a request's time, area, file, size and luck
Row = tuple[bool, bool, float, int, float, int, bool]  # the columns of `Stations` that change with each request


@dataclass(slots=True)
class Candidate:
    """A station in an area's reach, with the seconds that a MB takes there: truly, and as the plan values it."""

    station: Station
    takes_misses: bool
    delivery: Delivery  # with this pair's own round trip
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

    def work_out(self, size_mb: float) -> None:
        delivery, latency_s = self.delivery, self.station.path.latency_s
        self.size_mb = size_mb
        self.hit_s = alone_s(delivery, size_mb, self.radio_s_per_mb, 0.0, 0.0)
        self.miss_s = alone_s(delivery, size_mb, self.radio_s_per_mb, latency_s, self.station.path_s_per_mb)
        self.planned_hit_s = alone_s(delivery, size_mb, self.planned_radio_s_per_mb, 0.0, 0.0)
        self.planned_miss_s = alone_s(
            delivery, size_mb, self.planned_radio_s_per_mb, latency_s, self.planned_path_s_per_mb
        )


@dataclass(slots=True)
class Area:
    candidates: list[Candidate]  # the macro cell, then small cells from the fastest down
    id: Ints
    rate_mbps: Floats
    sinr_db: Floats
    signal_dbm: Floats
    pack: Callable[..., bytes]  # a float for each candidate; the quickest way to a read-only array


@dataclass(slots=True)
class Choice:
    request: Request
    stations: Stations
    carrier: Candidate  # whose radio carries it
    admitter: Station | None  # the cell that is offered the file if this is a miss
    holders: int
    alone_s: float
    quickest_miss_s: float


class Association:
    def __init__(self, world: World, rule: Rule, stations: list[Station]) -> None:
        self.rule, self.stations, self.delivery = rule, stations, world.delivery
        self.miss_at_cell = world.backhaul.miss == "cell"
        self.branch_s_per_mb = world.backhaul.branch_s_per_mb(world.stations).tolist()
        self.port_s_per_mb = (BITS / world.wires.port_mbps).tolist() if world.wires else None
        self.call_rule: Any = functools.partial(rule.choose, **rule.settings) if rule.settings else rule.choose
        self.areas: dict[int, Area] = {}

    def install(self, setting: Setting) -> None:
        self.setting = setting
        self.areas.clear()

    def choose(self, arrival: Arrival) -> Choice:
        time_s, area_number, file, size_mb, luck = arrival
        area = self.areas.get(area_number) or self._area(area_number)
        candidates = area.candidates
        rows, planned, quickest_miss_s = self._lay_out(candidates, time_s, file, size_mb)
        has_file, can_serve, alone, active, work_s, pending, filling = zip(*rows)  # noqa: B905 (strict is slow)
        request = Request(time_s, area_number, file, size_mb, planned, luck)
        stations = Stations(
            area.id,
            _flags(has_file),
            _flags(can_serve),
            np.frombuffer(area.pack(*alone)),
            area.rate_mbps,
            _counts(active),
            np.frombuffer(area.pack(*work_s)),
            _counts(pending),
            _flags(filling),
            area.sinr_db,
            area.signal_dbm,
        )
        position = self._ask(request, stations)

        if not can_serve[MACRO]:  # it is the origin, and stands for the area's own site
            position = position or FASTEST_CELL
        holders = sum(has_file)
        if position != MACRO:
            admitter = candidates[position].station
        elif len(candidates) > FASTEST_CELL and not holders:
            admitter = candidates[FASTEST_CELL].station
        else:
            admitter = None
        carrier = candidates[position if can_serve[position] else MACRO]
        return Choice(request, stations, carrier, admitter, holders, alone[position], quickest_miss_s)

    def _lay_out(
        self, candidates: list[Candidate], time_s: float, file: int, size_mb: float
    ) -> tuple[list[Row], int, float]:
        """A row for each candidate, the position that the plan prefers, and the quickest miss's time alone."""
        rows: list[Row] = []
        planned, planned_s, quickest_miss_s = MACRO, math.inf, math.inf
        for candidate in candidates:
            station = candidate.station
            store, radio = station.store, station.radio
            has_file = file in store.held
            filling = has_file and file in store.filling
            has_room = has_file or file in store.pins  # the plan values an absent pin as held
            can_serve = has_room or candidate.takes_misses
            if can_serve:
                if size_mb != candidate.size_mb:
                    candidate.work_out(size_mb)
                own_s = candidate.hit_s if has_file and not filling else candidate.miss_s
                valued_s = candidate.planned_hit_s if has_room else candidate.planned_miss_s
                if candidate.takes_misses and candidate.miss_s < quickest_miss_s:
                    quickest_miss_s = candidate.miss_s
                if valued_s < planned_s:
                    planned, planned_s = len(rows), valued_s
            else:
                own_s = quickest_miss_s  # the macro cell's, which would carry it
            work_s = radio.work_left_s(time_s) if radio.active else 0.0
            rows.append((has_file, can_serve, own_s, radio.active, work_s, station.pending, filling))
        if not candidates[MACRO].takes_misses:
            _, _, own_site_s, *_ = rows[FASTEST_CELL]
            has_file, can_serve, _, active, work_s, pending, filling = rows[MACRO]
            rows[MACRO] = (has_file, can_serve, own_site_s, active, work_s, pending, filling)
            planned = planned or FASTEST_CELL
        return rows, planned, quickest_miss_s

    def _ask(self, request: Request, stations: Stations) -> int:
        count = len(stations.id)
        try:
            position = self.call_rule(request, stations)
        except (Exception, SystemExit) as error:
            raise blame.raised(self.rule, request, error) from None
        if not (type(position) is int and 0 <= position < count) and not blame.is_position(position, count):
            raise blame.no_position(self.rule, request, stations, position)
        return position

    def _area(self, number: int) -> Area:
        reach = self.setting.reach
        pairs = slice(reach.start[number], reach.start[number + 1])
        candidates = [self._candidate(pair) for pair in range(pairs.start, pairs.stop)]
        candidates[MACRO].takes_misses = not (self.delivery.wired and len(candidates) > FASTEST_CELL)
        self.areas[number] = Area(
            candidates=candidates,
            id=private(reach.station[pairs]),
            rate_mbps=private(reach.mbps[pairs]),
            sinr_db=private(reach.sinr_db[pairs]),
            signal_dbm=private(reach.signal_dbm[pairs]),
            pack=struct.Struct(f"{len(candidates)}d").pack,
        )
        return self.areas[number]

    def _candidate(self, pair: int) -> Candidate:
        setting, reach = self.setting, self.setting.reach
        station = reach.station.item(pair)
        s_per_mb = BITS / reach.mbps.item(pair)
        return Candidate(
            station=self.stations[station],
            takes_misses=self.miss_at_cell,
            delivery=over_distance(self.delivery, reach.distance_s.item(pair)),
            radio_s_per_mb=s_per_mb,
            work_s_per_mb=self.port_s_per_mb[station] if self.port_s_per_mb else s_per_mb,
            planned_radio_s_per_mb=setting.planned_s_per_mb.item(pair),
            planned_path_s_per_mb=max(setting.planned_backhaul_s_per_mb.item(station), self.branch_s_per_mb[station]),
        )


# An array over `bytes` can never be written to, so a pattern that keeps coming back is made only once.
@functools.lru_cache(maxsize=4096)
def _flags(column: tuple[bool, ...]) -> Flags:
    return np.frombuffer(bytes(column), np.bool_)


@functools.lru_cache(maxsize=4096)
def _counts(column: tuple[int, ...]) -> Ints:
    return np.frombuffer(struct.pack(f"{len(column)}q", *column), np.int64)
