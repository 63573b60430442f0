"""A fetch brings a file from the origin to a station. What rules expect it to take is in `routes.py`."""

import itertools
from dataclasses import dataclass

import simpy
from simpy.events import ProcessGenerator

from emulator.clock import LATENCY_END, LINK_EXIT, Clock, Moment
from emulator.network import Backhaul, Path
from emulator.processes.servers import SharedServer
from emulator.units import BITS, Floats, hour_of_day


@dataclass(slots=True)
class Fetch:
    """The moments that others wait for."""

    number: int  # settles the order of fetches that leave a link together
    first_byte: simpy.Event
    asked_part: Moment  # has all come. A request can ask for less than the whole file
    whole: Moment


class Origin:
    """The origin, and the links that lead from it."""

    def __init__(self, env: Clock, backhaul: Backhaul, fetched_mb: Floats) -> None:
        self.env, self._fetched_mb = env, fetched_mb
        self.links = [SharedServer(env, LINK_EXIT + link.number) for link in backhaul.links]
        self.numbers = itertools.count()

    def fetch(self, path: Path, part_mb: float, rest_mb: float = 0.0, back_to_back: bool = False) -> Fetch:
        """Fetch a part of a file and then its rest. One that is back to back with another pays no latency."""
        env = self.env
        first_byte = env.already if back_to_back else env.at(env.now + path.latency_s, LATENCY_END)
        fetch = Fetch(next(self.numbers), first_byte, asked_part=Moment(env), whole=Moment(env))
        env.start(self._travel(fetch, path, part_mb, rest_mb))
        return fetch

    def count(self, station: int, reason: int, size_mb: float) -> None:
        self._fetched_mb[hour_of_day(self.env.now), station, reason] += size_mb

    def _travel(self, fetch: Fetch, path: Path, part_mb: float, rest_mb: float) -> ProcessGenerator:
        yield fetch.first_byte
        yield from self._cross_links(fetch.number, path, part_mb)
        fetch.asked_part.happen()
        if rest_mb:
            yield from self._cross_links(fetch.number, path, rest_mb)
        fetch.whole.happen()

    def _cross_links(self, number: int, path: Path, size_mb: float) -> ProcessGenerator:
        """Join every link at once. The bytes are through when all have carried them."""
        crossings = [self.links[link.number].serve(number, size_mb * (BITS / link.mbps)) for link in path.links]
        yield from crossings
