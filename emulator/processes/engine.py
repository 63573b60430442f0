"""Builds the SimPy model, starts its arrivals, and lets the controller drive it as `emulator.engine.Engine` says."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from emulator.clock import ARRIVAL, BARRIER, Clock
from emulator.control.contents import Contents
from emulator.control.schedule import PlanRefused, Setting
from emulator.engine import Questions
from emulator.interface.demand import Requests
from emulator.interface.rule import Rule
from emulator.interference import read_meter
from emulator.measures.records import Counter
from emulator.network import NO_PARENT
from emulator.processes.ages import UNSTAMPED
from emulator.processes.air import Air
from emulator.processes.association import Arrival, Association, Options
from emulator.processes.coded import choose_parts, download_in_parts
from emulator.processes.downloads import Downloads
from emulator.processes.fetches import Origin
from emulator.processes.load_columns import LoadColumns
from emulator.processes.log import Log, as_finish
from emulator.processes.rules import CheckedRule
from emulator.processes.servers import RADIOS
from emulator.processes.stations import Station
from emulator.processes.stores import Store
from emulator.processes.transfers import Transfer
from emulator.units import HOUR_S, HOURS, Flags, Floats, Ints, to_bytes
from emulator.world import Copies, World


class SimpyEngine:
    name = "simpy"

    def __init__(self, world: World, rule: Rule, env: Clock, tally: Counter) -> None:
        origin, size_bytes = Origin(env, world.backhaul, tally), world.room_bytes()
        self.air = Air(env, world.areas, world.stations) if world.signals else None
        self.stations: list[Station] = []
        self._legs, self._parent_of = world.backhaul.legs(world.stations), world.backhaul.parent_of
        for number, path in enumerate(self._legs[: world.stations]):
            radio = self.air.radios[number] if self.air else RADIOS[world.sharing](env, rule.reads_any("load"))
            store = Store(env, size_bytes, world.freshness, number, world.seed)
            self.stations.append(Station(number, radio, path, store, origin, world.delivery.real))
        self.env, self.cells = env, self.stations[world.small_cells]
        self.rule, self.log = CheckedRule(rule), Log(tally)
        self.association = Association(world, self.stations, LoadColumns(rule, self.air))
        self.downloads = Downloads(env, self.log)
        self.downloads.listeners += [self._tell_agent, self.rule.observe] if self.rule.learns else [self._tell_agent]
        self.contents: Contents | None = None
        self._hours = world.days * HOURS
        self._reconsidering: simpy.Event | None = None
        # These two are for `ecdn.gym`, whose agent takes the rule's place and answers from outside the calendar.
        self.agents_finishes: list[Any] | None = None
        self._unasked: Options | None = None

    def arrivals(self, pieces: Iterator[Requests]) -> ProcessGenerator:
        """The scenario's requests, each of which starts a download."""
        for requests in pieces:
            for arrival in map(Arrival, *(column.tolist() for column in requests)):
                yield self.env.at(arrival.time_s, ARRIVAL)
                self.arrive(arrival)
            yield self.env.at(self.env.now, ARRIVAL)
            self.log.flush()

    def added(self, arrival: Arrival) -> ProcessGenerator:
        """A request that a user's process has made."""
        yield self.env.at(arrival.time_s, ARRIVAL)
        self.arrive(arrival)

    def arrive(self, arrival: Arrival) -> None:
        self.log.make_room_for(arrival.time_s)
        if self.contents and self.contents.fractions is not None:
            parts = choose_parts(arrival, self.association, self.rule.position)
            self.env.start(download_in_parts(self.downloads, parts))
            return
        options = self.association.options(arrival)
        if self.agents_finishes is None:
            self.env.start(self.downloads.download(options.choose(self.rule.position(options))))
        else:
            self._unasked = options

    def serve(self, pieces: Iterator[Requests]) -> None:
        self.env.start(self.arrivals(pieces))

    def questions(self) -> Questions:
        if options := self._unasked:
            self._unasked = None
            position = yield options.request, options.stations
            self.env.start(self.downloads.download(options.choose(position)))

    def catch_up(self) -> None:
        self.log.flush()

    def drain(self) -> simpy.Event:
        return self.env.start(self.downloads.drain())

    def install(self, setting: Setting) -> None:
        if setting.contents is not self.contents:
            self.contents = setting.contents
            pinned, pushed, fractions = setting.contents
            if fractions is not None and self.agents_finishes is not None:
                raise PlanRefused("an agent picks one station for each request, so it cannot serve fractions")
            for k, cell in enumerate(self.cells):
                cell.store.pin(pinned[k].tolist(), pushed[k].tolist(), None if fractions is None else fractions[k])
        for cell, lease_bytes in zip(self.cells, to_bytes(setting.lease_mb).tolist(), strict=True):
            cell.store.lease(lease_bytes, setting.eviction, self.env.now)
        if setting.keeping:
            for cell, price_per_mb in zip(self.cells, setting.keeping.price_per_mb.tolist(), strict=True):
                cell.store.follow(setting.keeping.indices, price_per_mb)
        if not self._reconsidering and any(
            cell.store.plugged and cell.store.plugged.reconsiders for cell in self.cells
        ):
            self._reconsidering = self.env.start(self._reconsider())
        self.downloads.caches_overhear = any(cell.store.plugged and cell.store.plugged.overhears for cell in self.cells)
        self._connect_children(setting.down)
        self.association.install(setting)
        if self.air and setting.signals:
            self.air.retune(setting.signals, setting.down)

    def read_meters(self) -> Floats:
        return np.array([read_meter(station.radio.meter, self.env.now) for station in self.stations])

    def take_byte_s(self) -> Floats:
        return np.array([cell.store.meter.take_byte_s() for cell in self.cells])

    def stock(self, held: Sequence[Copies]) -> None:
        for cell, own in zip(self.cells, held, strict=True):
            for file, age_s in zip(own.file.tolist(), own.age_s.tolist(), strict=True):
                cell.store.stock(file, age_s)

    def copies(self) -> list[Copies]:
        found = []
        for cell, files in zip(self.cells, self.held(), strict=True):
            born_s = np.array([cell.store.ages.stamps.get(file, UNSTAMPED).born_s for file in files.tolist()])
            found.append(Copies(files, np.nan_to_num(self.env.now - born_s, posinf=0)))
        return found

    def purge(self, files: Sequence[int]) -> None:
        for cell in self.cells:
            for file in files:
                cell.store.purge(file)

    def allow_pushes(self, until_s: Floats) -> None:
        for cell, own_s in zip(self.cells, until_s.tolist(), strict=True):
            cell.allow_pushes(own_s)

    def pushed_bytes(self) -> Ints:
        return np.array([cell.pushed_bytes for cell in self.cells])

    def unpushed_bytes(self) -> Ints:
        stores = [cell.store for cell in self.cells]
        return np.array([sum(map(store.bytes_to_push, set(store.to_push) - store.held)) for store in stores])

    def held(self) -> list[Ints]:
        return [np.array(sorted(cell.store.held), np.int64) for cell in self.cells]

    def _reconsider(self) -> ProcessGenerator:
        """Each hour, after any change of plan, a cache may give its files new times to leave."""
        for hour in range(int(self.env.now // HOUR_S) + 1, self._hours):
            yield self.env.at(hour * HOUR_S, BARRIER + 1)
            for store in (cell.store for cell in self.cells):
                if store.plugged and store.plugged.reconsiders:
                    store.keep_until(store.plugged.reconsider(self.env.now))

    def _connect_children(self, down: Flags) -> None:
        """While its parent is down, a child goes to the origin."""
        for station, parent in zip(self.stations, self._parent_of, strict=False):
            has_parent = parent != NO_PARENT and not down[parent]
            leg = station.number + len(self.stations) * has_parent
            station.connect(self.stations[parent] if has_parent else None, leg, self._legs[leg])

    def _tell_agent(self, transfer: Transfer) -> None:
        if self.agents_finishes is not None:
            self.agents_finishes.append(as_finish(transfer))
