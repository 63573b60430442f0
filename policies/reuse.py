"""What reactive room would have been worth yesterday, found by replaying the requests that no pin served.

The replay keeps each file for a time in inverse proportion to its size, as a size-aware eviction order in effect
does. A ladder of such times gives a curve of seconds saved against room held.
"""

from typing import NamedTuple

import numpy as np

from emulator.jit import kernel
from emulator.model import BITS, Day, Flags, Floats, Ints, Outcome, Plan
from policies.placer import quickest_miss_mbps

MB_DAYS = 2.0 ** np.arange(-12, 13)  # the ladder, in units of the median file held for a day
MOST_REQUESTS = 200_000  # a longer day is sampled by file


class Reuse(NamedTuple):
    room_mb: Floats  # [rung, cell]
    saved_s: Floats  # [rung]

    @classmethod
    def of(cls, day: Day, plan: Plan, outcome: Outcome, size_mb: Floats) -> "Reuse":
        """`day` and `plan` are those that led to the outcome."""
        stride = int(outcome.requests.sum() * max(day.cells / 16, 1) // MOST_REQUESTS) + 1
        pieces = [np.array([p.area, p.file])[:, p.file % stride == 0] for p in outcome.replay()]
        area, file = np.concatenate([np.zeros((2, 0), np.int64), *pieces], axis=1)
        files, file = np.unique(file, return_inverse=True)
        pinned = np.zeros((len(files), day.cells + 1), bool)
        for cell, held in enumerate(plan.pinned[-1] if plan.pinned else ()):
            pinned[:, cell + 1] = np.isin(files, held)
        links = day.links
        miss_mbps = quickest_miss_mbps(day, links.mbps)[links.area]
        per_mb_s = BITS / day.backhaul.mbps + BITS / miss_mbps - BITS / links.mbps
        network = links.start, links.station, per_mb_s, float(day.backhaul.latency_s)
        room_mb, saved_s = _replay(area.copy(), file, size_mb[files], pinned, network, MB_DAYS * np.median(size_mb))
        return cls(room_mb[:, 1:] * stride, saved_s * stride)

    def mixed(self, other: "Reuse", share: float) -> "Reuse":
        return Reuse(*(mine + share * (theirs - mine) for mine, theirs in zip(self, other, strict=True)))

    def lease_mb(self, price_s_per_mb: Floats) -> Floats:
        """[cell]: the room whose savings most exceed its rent."""
        net_s = self.saved_s - self.room_mb @ price_s_per_mb
        return self.room_mb[net_s.argmax()] * (net_s.max() > 0)


@kernel
def _replay(
    area: Ints, file: Ints, size_mb: Floats, pinned: Flags, network: tuple[Ints, Ints, Floats, float], ladder: Floats
) -> tuple[Floats, Floats]:
    """Time runs from 0 to 1 evenly over the requests, because room of a fixed size turns over with them."""
    start, station, per_mb_s, latency_s = network
    room_mb, saved_s = np.zeros((len(ladder), pinned.shape[1])), np.zeros(len(ladder))
    for rung in range(len(ladder)):
        until = np.zeros(pinned.shape)
        for k in range(len(file)):
            f, now, first, last = file[k], k / len(file), start[area[k]] + 1, start[area[k] + 1]
            link = first
            while link < last and not (pinned[f, station[link]] or until[f, station[link]] > now):
                link += 1
            if first == last or (link < last and pinned[f, station[link]]):
                continue
            if link < last:
                saved_s[rung] += max(latency_s + size_mb[f] * per_mb_s[link], 0.0)
            keeper, end = station[link if link < last else first], min(now + ladder[rung] / size_mb[f], 1.0)
            room_mb[rung, keeper] += size_mb[f] * (end - max(now, until[f, keeper]))
            until[f, keeper] = end
    return room_mb, saved_s
