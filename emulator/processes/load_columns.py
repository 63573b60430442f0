"""The columns that tell a rule of the load. Each takes time, so it is worked out only if the rule looks at it."""

from collections.abc import Sequence

from emulator.interface.rule import Request, Rule
from emulator.interference import last_minutes_load, slowed_s
from emulator.network import MACRO
from emulator.processes import columns
from emulator.processes.air import Air
from emulator.processes.routes import Offer, Route
from emulator.units import BITS, Floats


class LoadColumns:
    def __init__(self, rule: Rule, air: Air | None) -> None:
        self.shows_load = rule.reads_any("load")
        self.air_for_rates = air if rule.reads_any("live_mbps", "live_alone_s") else None
        self.air_for_harm = air if rule.reads_any("harm") else None

    def of(
        self, request: Request, routes: Sequence[Route], offers: Sequence[Offer], rate_mbps: Floats, alone_s: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """`live_mbps`, `load`, `harm` and `live_alone_s`."""
        load = harm = columns.zeros(len(routes))
        if self.shows_load:
            load = columns.numbers([last_minutes_load(route.station.radio.meter, request.time_s) for route in routes])
        if air := self.air_for_harm:
            harm = columns.numbers([air.harm(route.station.number) for route in routes])
        if not (air := self.air_for_rates):
            return rate_mbps, load, harm, alone_s
        live_mbps = [air.live_mbps(request.area, route.station.number) for route in routes]
        live_alone_s: list[float] = []
        for route, (has_file, filling, can_serve, idle_s, *_), mbps in zip(routes, offers, live_mbps, strict=True):
            path_s_per_mb = 0.0 if has_file and not filling else route.station.miss_s_per_mb
            more_s = slowed_s(route.delivery, request.size_mb, route.radio_s_per_mb, BITS / mbps, path_s_per_mb)
            live_alone_s.append(idle_s + more_s if can_serve else live_alone_s[MACRO])
        return columns.numbers(live_mbps), load, harm, columns.numbers(live_alone_s)
