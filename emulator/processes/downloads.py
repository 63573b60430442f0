"""The life of a request, from its arrival to its last byte."""

from dataclasses import dataclass
from typing import Any

import simpy
from simpy.events import ProcessGenerator

from emulator.clock import Clock
from emulator.interface.rule import Request, Rule
from emulator.measures.records import NOT_ADMITTED
from emulator.network import Delivery, startup_s
from emulator.processes.association import Arrival, Association, Choice
from emulator.processes.stations import Station
from emulator.support import blame


@dataclass(slots=True)
class Supply:
    """How a request's bytes reach the station that sends them."""

    hit: bool
    admitting_cell: int = NOT_ADMITTED  # the cell that takes the file in
    first_byte: simpy.Event | None = None  # None if they are there already
    last_byte: simpy.Event | None = None


PLAIN_HIT = Supply(hit=True)


class Downloads:
    def __init__(self, clock: Clock, association: Association, rule: Rule, delivery: Delivery) -> None:
        self.clock, self.association, self.rule, self.delivery = clock, association, rule, delivery
        self.observe = getattr(rule.choose, "observe", None)
        self.overheard = False  # some cache wants to hear of the requests that go to other stations
        self.copies: list[float] = []  # the fields of records.COPY, for each file that one then took in
        self.routes: list[float] = []  # the fields of records.ROUTE, for one request after another
        self.finishes: list[float] = []  # and of records.FINISH

    def download(self, number: int, arrival: Arrival) -> ProcessGenerator:
        choice = self.association.choose(arrival)
        request, station = choice.request, choice.carrier.station
        supply = self.supply(request, station, choice.admitter)
        if self.overheard:
            self.let_others_overhear(choice, supply)
        work_s, least_s, tcp_s = self.note_route(choice, supply)

        if supply.first_byte:
            station.pending += 1
            yield supply.first_byte
            station.pending -= 1
        joined_s = self.clock.now
        yield station.radio.send(number, work_s)
        sent_s = self.clock.now
        if least_s > work_s:  # a port is faster than its client
            sent_s = max(sent_s, joined_s + least_s)
        if supply.last_byte:
            yield supply.last_byte

        # TCP's start-up takes no share of a radio or a link, so it is only added.
        end_s = max(self.clock.now, sent_s)
        delay_s = end_s + tcp_s - request.time_s
        backhaul_s = (joined_s - request.time_s) + (end_s - sent_s)
        self.finishes += number, request.area, station.number, request.time_s, delay_s, backhaul_s
        if self.observe:
            if left_s := end_s - self.clock.now + tcp_s:
                yield self.clock.timeout(left_s)
            self.tell_rule(self.observe, request, station, delay_s)

    def supply(self, request: Request, station: Station, admitter: Station | None) -> Supply:
        """Let the caches react, and start the fetches that a miss needs."""
        if request.file in station.store.held:
            station.store.hit(request)
            fetch = station.store.filling.get(request.file)
            return Supply(True, NOT_ADMITTED, fetch.first_byte, fetch.whole) if fetch else PLAIN_HIT

        admitting_cell = admitter if admitter and admitter.store.admit(request) else None
        if admitting_cell is station:
            fetch = station.fetch_and_keep(request)
        else:
            fetch = station.origin.fetch(station.path, request.size_mb)
            if admitting_cell and self.delivery.real:
                admitting_cell.fill(request.file)
        # The ideal model stores and forwards: nothing goes on to the radio until all has come.
        first_byte = fetch.first_byte if self.delivery.real else fetch.part
        return Supply(False, admitting_cell.number if admitting_cell else NOT_ADMITTED, first_byte, fetch.part)

    def let_others_overhear(self, choice: Choice, supply: Supply) -> None:
        request, admitter = choice.request, choice.admitter
        offered = admitter if admitter and admitter.store.fits(request.file) else None
        told = choice.carrier.station if supply.hit else offered
        for position, number in enumerate(choice.stations.id.tolist()):
            station = self.association.stations[number]
            if station is not told and station.store.overhear(request, choice.stations, position):
                self.copies += number, request.file
                if self.delivery.real:
                    station.fill(request.file)

    def note_route(self, choice: Choice, supply: Supply) -> tuple[float, float, float]:
        """Returns the radio's work, the least time that the client needs, and TCP's start-up."""
        size_mb, carrier = choice.request.size_mb, choice.carrier
        work_s = size_mb * carrier.work_s_per_mb
        least_s = size_mb * carrier.radio_s_per_mb
        fetched = supply.last_byte is not None
        tcp_s = 0.0
        if carrier.delivery.rtt_s:
            path_s_per_mb = carrier.station.path_s_per_mb if fetched else 0.0
            tcp_s = startup_s(carrier.delivery, size_mb, max(carrier.radio_s_per_mb, path_s_per_mb))
        self.routes += (
            carrier.station.number,
            supply.admitting_cell,
            supply.hit,
            supply.hit and fetched,
            choice.holders > 1,
        )
        self.routes += choice.alone_s, choice.quickest_miss_s - choice.alone_s, work_s, least_s + tcp_s
        return work_s, least_s, tcp_s

    def tell_rule(self, observe: Any, request: Request, station: Station, delay_s: float) -> None:
        try:
            observe(request, station.number, delay_s)
        except (Exception, SystemExit) as error:
            raise blame.raised(self.rule, request, error) from None
