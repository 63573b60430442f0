"""What a plan should come to with queues, by the processor-sharing formula.

A server is a radio, a port or a link. An axis of servers has the stations first, and then the links by their numbers.
"""

from typing import NamedTuple

import numpy as np

from emulator.interface.day import Day
from emulator.network import MACRO, NO_PATH
from emulator.units import BITS, HOUR_S, HOURS, Floats, Ints
from policies.placement.placer import Rates

FULL = 0.95  # past this load the formula goes on in a straight line


class Servers:
    """A day's servers, and the work that a MB gives each."""

    def __init__(self, day: Day) -> None:
        reach, self.day = day.links, day
        self.stations = day.cells + day.macros
        own_macro = np.broadcast_to(day.macro_of_area, day.areas)[reach.area]
        self.of_pair: Ints = np.where(reach.station == MACRO, own_macro, reach.station)
        port_mbps = None if day.port_mbps is None else np.append(np.inf, day.port_mbps)
        self.work_s_per_mb = BITS / (reach.mbps if port_mbps is None else port_mbps[self.of_pair])  # [pair]
        self.link_s_per_mb = day.backhaul.link_s_per_mb(day.paths)  # [link, station]
        self.hop_s_per_mb = day.backhaul.link_s_per_mb(day.backhaul.hops or [NO_PATH] * self.stations)  # from a parent
        self.count = self.stations + self.link_s_per_mb.shape[0]
        self.shared = np.ones(self.count, bool)
        self.shared[: self.stations] = day.sharing != "none"

    def slowed(self, slowdown: Floats) -> Rates:
        """The rates at which a download's time alone is all the delay that it adds. `slowdown` is [period, server]."""
        radio_s_per_mb = BITS / self.day.links.mbps + self.work_s_per_mb * (slowdown[:, self.of_pair] - 1)
        path_s_per_mb = np.zeros((len(slowdown), self.stations))
        links = self.link_s_per_mb.tocoo()
        np.maximum.at(path_s_per_mb.T, links.col, (links.data * slowdown[:, self.stations + links.row]).T)
        with np.errstate(divide="ignore"):
            return Rates(BITS / radio_s_per_mb, BITS / path_s_per_mb)


class Expected(NamedTuple):
    servers: Servers
    load: Floats  # [hour, server]
    alone_s: Floats  # [hour], of all requests together

    @classmethod
    def idle(cls, servers: Servers) -> "Expected":
        return cls(servers, np.zeros((HOURS, servers.count)), np.zeros(HOURS))

    @property
    def slowdown(self) -> Floats:
        """[hour, server]: the delay that one more second of work adds, to all downloads together."""
        return (1 - self._queued) ** -2

    @property
    def delay_s(self) -> Floats:
        """[hour], of all requests together."""
        queued = self._queued
        present = queued / (1 - queued) + (self.load - queued) * self.slowdown
        return self.alone_s + (present - self.load).sum(axis=1) * HOUR_S

    @property
    def _queued(self) -> Floats:
        return np.minimum(self.load, FULL) * self.servers.shared
