"""Builds the SimPy model, and drives it as `emulator.engine.Engine` describes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from simpy.events import ProcessGenerator

from emulator.clock import ARRIVAL, BARRIER, Clock, Process
from emulator.control.schedule import Contents, Setting
from emulator.engine import Asking
from emulator.interface.demand import Requests
from emulator.interface.rule import Rule
from emulator.measures.records import COPY, FINISH, ROUTE, Copies, Finishes, Routes
from emulator.processes.association import Arrival, Association
from emulator.processes.downloads import Downloads
from emulator.processes.fetches import Origin
from emulator.processes.servers import RADIOS
from emulator.processes.stations import Station
from emulator.processes.stores import Store
from emulator.units import Floats, Ints, to_bytes
from emulator.world import World


class SimpyEngine:
    name = "simpy"

    def __init__(self, world: World, rule: Rule, clock: Clock) -> None:
        origin, size_bytes = Origin(clock, world.backhaul), world.room_bytes()
        stations = []
        for number, path in enumerate(world.backhaul.paths(world.stations)):
            radio = RADIOS[world.sharing](clock)
            store = Store(size_bytes, number, world.seed)
            stations.append(Station(number, radio, path, store, origin, world.delivery.real))
        self.clock, self.cells = clock, stations[world.small_cells]
        self.association = Association(world, rule, stations)
        self.downloads = Downloads(clock, self.association, rule, world.delivery)
        self.contents: Contents | None = None

    def area(self, arrivals: list[tuple[int, Arrival]]) -> ProcessGenerator:
        """One area's requests, each of which starts a download."""
        for number, arrival in arrivals:
            yield self.clock.at(arrival[0], ARRIVAL + number)
            Process(self.clock, self.downloads.download(number, arrival))

    def serve(self, first_number: int, requests: Requests) -> tuple[Routes, Finishes]:
        by_area = defaultdict(list)
        for number, arrival in _numbered(requests, first_number):
            by_area[arrival[1]].append((number, arrival))
        for arrivals in by_area.values():
            Process(self.clock, self.area(arrivals))
        self.clock.run_to(float(requests.time_s[-1]), ARRIVAL + number + 1)
        return _take(self.downloads.routes, ROUTE), _take(self.downloads.finishes, FINISH)

    def ask(self, first_number: int, requests: Requests, finished: list[Any]) -> Asking[tuple[Routes, Finishes]]:
        association = self.association
        finishes = self.downloads.finishes
        fields = len(FINISH.names or ())
        rule, reported = association.call_rule, 0

        def run_to(time_s: float, order: int) -> None:
            nonlocal reported
            self.clock.run_to(time_s, order)
            finished.extend(tuple(finishes[at : at + fields]) for at in range(reported, len(finishes), fields))
            reported = len(finishes)

        for number, arrival in _numbered(requests, first_number):
            run_to(arrival[0], ARRIVAL + number)
            shown = association.choose(arrival)  # which changes nothing
            position = yield shown.request, shown.stations
            association.call_rule = lambda request, stations, position=position: position
            Process(self.clock, self.area([(number, arrival)]))
            run_to(arrival[0], ARRIVAL + number + 1)
            association.call_rule = rule
        return _take(self.downloads.routes, ROUTE), _take(finishes, FINISH)

    def take_copies(self) -> Copies:
        return _take(self.downloads.copies, COPY)

    def advance(self, until_s: float) -> Finishes:
        self.clock.run_to(until_s, BARRIER)
        return _take(self.downloads.finishes, FINISH)

    def install(self, setting: Setting) -> None:
        if setting.contents is not self.contents:
            self.contents = setting.contents
            for cell, pinned, pushed in zip(self.cells, *setting.contents, strict=True):
                cell.store.pin(pinned.tolist(), pushed.tolist())
        for cell, lease_bytes in zip(self.cells, to_bytes(setting.lease_mb).tolist(), strict=True):
            cell.store.lease(lease_bytes, setting.eviction, self.clock.now)
        self.downloads.overheard = any(cell.store.plugged and cell.store.plugged.overhears for cell in self.cells)
        self.association.install(setting)

    def stock(self, held: Sequence[Ints]) -> None:
        for cell, files in zip(self.cells, held, strict=True):
            for file in files.tolist():
                cell.store.stock(file)

    def allow_pushes(self, now_s: float, until_s: Floats) -> None:
        for cell, own_s in zip(self.cells, until_s.tolist(), strict=True):
            cell.allow_pushes(own_s)

    def pushed_bytes(self) -> Ints:
        return np.array([cell.pushed_bytes for cell in self.cells])

    def unpushed_bytes(self) -> Ints:
        stores = [cell.store for cell in self.cells]
        return np.array([sum(map(store.bytes_of, set(store.to_push) - store.held)) for store in stores])

    def held(self) -> list[Ints]:
        return [np.array(sorted(cell.store.held), np.int64) for cell in self.cells]


def _numbered(requests: Requests, first_number: int) -> Iterator[tuple[int, Arrival]]:
    return enumerate(zip(*(column.tolist() for column in requests), strict=True), first_number)


def _take(values: list[float], kind: np.dtype) -> Any:
    """Empty a list of one record's fields after another's into an array of records."""
    table = np.fromiter(values, float, len(values)).reshape(-1, len(kind.names or ()))
    values.clear()
    return unstructured_to_structured(table, kind)
