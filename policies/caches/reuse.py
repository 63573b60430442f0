"""What reactive room would have been worth yesterday, found by replaying the requests that no pin served.

The replay keeps each file for a time in inverse proportion to its size, as a size-aware eviction order in effect
does. A ladder of such times gives a curve of seconds saved against room held.
"""

from typing import Any

import numpy as np

from emulator.interface.day import Day, Outcome
from emulator.network import small_cells
from emulator.support.jit import kernel
from emulator.units import DAY_S, HOUR_S, HOURS, Flags, Floats, Ints
from policies.placement.pushes import link_s_per_mb
from policies.placement.savings import RouteTimes, savings, usual_size_mb

MB_DAYS = 2.0 ** np.arange(-20, 15)  # the ladder: how long a file of one MB is kept
MOST_REQUESTS = 50_000  # a longer day is sampled by file
MEMORY_DAYS = 7
BEYOND = 0.5  # past what one day can show, a price of a quarter asks for twice the room
BUSY_LINK = 0.5  # the share of a link's day that a cache's own fetches may take


class Reuse:
    kept_by_cell = ("room_mb", "saved_s", "refetched_mb", "has_met_pins")

    def __init__(self) -> None:
        self.room_mb: Any = None  # [rung, cell]
        self.refetched_mb: Any = None  # [rung, cell]: that a cell fetches for itself while the macro cell serves
        self.saved_s: Any = None  # [rung, 2]: the seconds, and the MB, that hits save
        self.has_met_pins = False

    def learn(self, today: Day, yesterday: Outcome) -> None:
        stride = int(yesterday.requests.sum() * max(today.cells / 16, 1) // MOST_REQUESTS) + 1
        area, file, pinned_pair = _sampled(today, yesterday, stride)
        files, file = np.unique(file, return_inverse=True)
        network = today.links.start, today.links.station, *savings(RouteTimes.of(today), usual_size_mb(today))
        room_mb, admitted_mb, saved_s = _replay(area, file, pinned_pair, today.size_mb[files], today.cells + 1, network)
        cells = small_cells(today.cells)
        twice = today.backhaul.miss == "macro"
        latest = room_mb[:, cells] * stride, admitted_mb[:, cells] * stride * twice, saved_s * stride
        if self.has_met_pins:  # a day with no pins stands only until there is one with them
            earlier = self.room_mb, self.refetched_mb, self.saved_s
            latest = tuple(old + 2 / (MEMORY_DAYS + 1) * (new - old) for old, new in zip(earlier, latest, strict=True))
        self.room_mb, self.refetched_mb, self.saved_s = latest
        self.has_met_pins |= any(len(files) for hour in yesterday.pinned for files in hour)

    def curve(self, day: Day, sent_s_per_mb: float) -> "Curve | None":
        """None if no reactive room would have gained anything, or if filling it would choke a link."""
        if self.room_mb is None:
            return None
        net_s = self.saved_s @ [1, sent_s_per_mb] - self.refetched_mb.sum(axis=1) * sent_s_per_mb
        if day.delivery.real and (link_s_per_mb(day) @ self.refetched_mb.T).max() > BUSY_LINK * DAY_S:
            return None
        return Curve(self.room_mb, self.room_mb @ day.usd_per_mb, net_s) if net_s.max() > 0 else None


class Curve:
    """The room whose last dollar earns a given price. It follows the upper hull of the rungs, smoothly."""

    def __init__(self, room_mb: Floats, usd: Floats, saved_s: Floats) -> None:
        corners, slopes, at_usd, at_s = [], [], 0.0, 0.0
        while (further := np.flatnonzero((usd > at_usd * (1 + 1e-9)) & (saved_s > at_s * (1 + 1e-9)))).size:
            slope = (saved_s[further] - at_s) / (usd[further] - at_usd)
            corners.append(further[np.flatnonzero(slope >= slope.max() * (1 - 1e-9))[-1]])
            slopes.append(slope.max())
            at_usd, at_s = usd[corners[-1]], saved_s[corners[-1]]
        between = np.log([2 * slopes[0], *slopes, slopes[-1] / 2])
        self._log_prices = (between[:-1] + between[1:]) / 2  # falling, for no room and then for each corner
        self._room_mb = np.vstack([np.zeros(room_mb.shape[1]), room_mb[corners]])

    def room_mb(self, price_s_per_usd: float) -> Floats:
        """[cell]"""
        log_price = np.log(max(price_s_per_usd, 1e-100))
        last = len(self._room_mb) - 1
        place = np.interp(-log_price, -self._log_prices, np.arange(last + 1))
        below = min(int(place), last - 1)
        room_mb = self._room_mb[below] + (place - below) * (self._room_mb[below + 1] - self._room_mb[below])
        return room_mb * np.exp(BEYOND * max(self._log_prices[-1] - log_price, 0))


def _sampled(day: Day, outcome: Outcome, stride: int) -> tuple[Ints, Ints, Ints]:
    """The area and file of the requests for every `stride`-th file, and the best pair that then had it pinned."""
    columns = [np.zeros((3, 0), np.int64)]
    pins = None
    pinned = np.zeros((len(day.size_mb), day.cells + 1), bool)
    for piece in outcome.replay():
        kept = piece.file % stride == 0
        if day.uncacheable is not None:
            kept &= ~day.uncacheable[piece.file]
        area = piece.area[kept].astype(np.int64)
        file = piece.file[kept].astype(np.int64)
        hour = int(piece.time_s[0] // HOUR_S) % HOURS
        if outcome.pinned and outcome.pinned[hour] is not pins:
            pins, pinned[:] = outcome.pinned[hour], False
            for cell, files in enumerate(pins):
                pinned[files, cell + 1] = True
        columns.append(np.array([area, file, _first_pinned(area, file, pinned, day.links.start, day.links.station)]))
    area, file, pinned_pair = np.concatenate(columns, axis=1)
    return area, file, pinned_pair


@kernel
def _first_pinned(area: Ints, file: Ints, pinned: Flags, start: Ints, station: Ints) -> Ints:
    """[request]: where no cell has the file pinned, the end of the area's pairs."""
    found = start[area] + 1
    for k in range(len(area)):
        while found[k] < start[area[k] + 1] and not pinned[file[k], station[found[k]]]:
            found[k] += 1
    return found


@kernel
def _replay(
    area: Ints,
    file: Ints,
    pinned_pair: Ints,
    size_mb: Floats,
    stations: int,
    network: tuple[Ints, Ints, Floats, Floats],
) -> tuple[Floats, Floats, Floats]:
    """Time runs from 0 to 1 evenly over the requests, because room of a fixed size turns over with them."""
    start, station, fixed_s, per_mb_s = network
    room_mb = np.zeros((len(MB_DAYS), stations))
    admitted_mb = np.zeros((len(MB_DAYS), stations))
    saved = np.zeros((len(MB_DAYS), 2))
    until = np.empty((len(size_mb), stations))
    for rung in range(len(MB_DAYS)):
        until[:] = 0
        for k in range(len(file)):
            f = file[k]
            now = k / len(file)
            first = start[area[k]] + 1
            last = start[area[k] + 1]
            pair = first
            while pair < pinned_pair[k] and until[f, station[pair]] <= now:
                pair += 1
            if first == last or pair == pinned_pair[k] < last:
                continue
            admitting_cell = station[pair if pair < last else first]
            end = min(now + MB_DAYS[rung] / size_mb[f], 1.0)
            if pair < last:
                saved[rung, 0] += max(fixed_s[pair] + size_mb[f] * per_mb_s[pair], 0.0)
                saved[rung, 1] += size_mb[f]
            else:
                admitted_mb[rung, admitting_cell] += size_mb[f]
            room_mb[rung, admitting_cell] += size_mb[f] * (end - max(now, until[f, admitting_cell]))
            until[f, admitting_cell] = end
    return room_mb, admitted_mb, saved
