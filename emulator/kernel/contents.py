"""What a plan does to the kernel's caches."""

from collections.abc import Sequence

import numpy as np

from emulator.control.contents import Contents
from emulator.control.schedule import Setting
from emulator.features import Feature, NeedsSimpy
from emulator.interface.plan import ORDERS, Eviction
from emulator.kernel import pools
from emulator.kernel.caches import relink, shrink
from emulator.kernel.state import ABSENT, ABSENT_PIN, CELL, FILLING_PIN, LEAVER, NODE, NODE_STATE, NONE, PINNED, Caches
from emulator.network import small_cells
from emulator.units import Ints, to_bytes


class CacheTables:
    def __init__(self, size_bytes: Ints, stations: int, cells: int) -> None:
        self._cells = small_cells(cells)
        self.caches = Caches(
            slot=np.zeros((len(size_bytes), stations), np.int32),
            size=size_bytes,
            cells=np.zeros(stations, CELL),
            nodes=np.zeros(2 * stations, NODE),
            state=np.zeros(1, NODE_STATE),
            to_push=np.zeros(0, np.int64),
            leaving=np.zeros(2 * stations, LEAVER),
        )
        self.caches.state["fresh"] = stations
        nothing = [np.zeros(0, np.int64)] * cells
        self._contents = Contents(nothing, nothing)
        self._pinned_bytes = np.zeros(cells, np.int64)
        self._relink()

    def install(self, setting: Setting) -> None:
        """Take new pins and leases, and evict what no longer fits."""
        if callable(setting.eviction):
            raise NeedsSimpy.of(Feature.CACHE_CLASS)
        if setting.contents.fractions is not None:
            raise NeedsSimpy.of(Feature.CODED)
        disturbed = False
        if setting.contents is not self._contents:
            disturbed |= self._pin(setting.contents.pinned)
            self._queue(setting.contents.pushed)
            self._contents = setting.contents
        if setting.eviction:
            disturbed |= self._reorder(setting.eviction)
        if disturbed:
            self._relink()
        room = to_bytes(setting.lease_mb) - self._pinned_bytes
        self.caches.cells["room"][self._cells] = room if setting.eviction else 0
        shrink(self.caches)

    def reserve(self, admissions: int) -> None:
        state = self.caches.state[0]
        if 2 * state["dead"] > state["fresh"]:
            self._relink()
        needed = int(state["fresh"]) + admissions
        if needed > len(self.caches.nodes):
            nodes, leaving = (pools.grown(table, needed) for table in (self.caches.nodes, self.caches.leaving))
            self.caches = self.caches._replace(nodes=nodes, leaving=leaving)

    def queued_pushes(self) -> int:
        return int((self.caches.cells["end_push"] - self.caches.cells["next_push"]).sum())

    def held(self) -> list[Ints]:
        nodes = self.caches.nodes[: self.caches.state["fresh"][0]]
        by_station = np.argsort(nodes["station"])
        starts = np.searchsorted(nodes["station"][by_station], np.arange(1, len(self.caches.cells)))
        reactive = np.split(nodes["file"][by_station], starts)[self._cells]
        held = []
        for station, (pins, others) in enumerate(zip(self._contents.pinned, reactive, strict=True), start=1):
            held.append(np.sort(np.concatenate([pins[self.caches.slot[pins, station] != ABSENT_PIN], others])))
        return held

    def unpushed_bytes(self) -> Ints:
        caches = self.caches
        unpushed = np.zeros(len(caches.cells), np.int64)
        for station in np.flatnonzero(caches.cells["next_push"] < caches.cells["end_push"]):
            queued = caches.to_push[caches.cells["next_push"][station] : caches.cells["end_push"][station]]
            unpushed[station] = caches.size[queued[caches.slot[queued, station] == ABSENT_PIN]].sum()
        return unpushed[self._cells]

    def _pin(self, pinned: Sequence[Ints]) -> bool:
        """Returns whether any file moved out of a reactive part."""
        caches, moved = self.caches, False
        for station, (old, new) in enumerate(zip(self._contents.pinned, pinned, strict=True), start=1):
            column = caches.slot[:, station]
            slots = column[new]
            if (reactive := slots > 0).any():
                nodes = slots[reactive]
                fetch = caches.nodes["fetch"][nodes].astype(np.int64)
                slots[reactive] = np.where(fetch == NONE, PINNED, FILLING_PIN - fetch)
                caches.nodes["station"][nodes] = 0
                caches.cells["used"][station] -= caches.size[new[reactive]].sum()
                moved = True
            slots[slots == ABSENT] = ABSENT_PIN
            column[old] = ABSENT
            column[new] = slots
            self._pinned_bytes[station - 1] = caches.size[new].sum()
        return moved

    def _queue(self, pushed: Sequence[Ints]) -> None:
        lengths = np.array([len(files) for files in pushed])
        self.caches.cells["end_push"][self._cells] = np.cumsum(lengths)
        self.caches.cells["next_push"][self._cells] = np.cumsum(lengths) - lengths
        self.caches = self.caches._replace(to_push=np.concatenate(pushed))

    def _reorder(self, eviction: Eviction) -> bool:
        """Returns whether the order is a new one."""
        caches, order = self.caches, ORDERS.index(eviction)
        if order == caches.state["order"][0]:
            return False
        caches.state["order"] = order
        caches.cells["floor"] = 0
        caches.nodes["rank"] = caches.nodes["uses"] if eviction == "lfu" else 0
        return True

    def _relink(self) -> None:
        nodes = self.caches.nodes[: self.caches.state["fresh"][0]]
        relink(self.caches, np.argsort(nodes["used_at"], kind="stable"))
