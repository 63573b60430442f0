"""Each radio's rate, day by day: path loss, shadowing, interference and Shannon's formula."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from emulator.network import MACRO, Reach
from emulator.units import Flags, Floats, Ints
from emulator.world import Stream
from scenarios.limits import within
from scenarios.network.layout import Layout
from scenarios.schema import Network, Radio

NOISE_DBM_PER_HZ = -174.0
NEAREST_M = 10.0
SLOWEST_MBPS = 1e-6  # so that every download ends
PAIRS_AT_ONCE = 50_000  # of areas and stations, so that they stay in the processor's cache


class Measured:
    """Rates that the user gave. They are the same every day, and say nothing of interference."""

    def __init__(self, network: Network) -> None:
        mbps = np.column_stack([np.array(network.macro_mbps, float), np.array(network.cell_mbps, float)])
        area, station = np.nonzero(mbps)
        self.reach = Reach.sorted(area, station, np.maximum(mbps[area, station], SLOWEST_MBPS))

    def __call__(self, day: int | None, down: Flags | None = None) -> Reach:
        return self.reach if down is None else self.reach.only(~down[self.reach.station])


class Band(NamedTuple):
    """Stations that interfere with each other."""

    stations: Flags  # [station]
    pairs: Flags  # [pair]: those that use it
    beyond_reach_mw: Floats  # [area]: the mean signals of its stations that are out of reach


class Channel:
    """An area's own macro cell is the strongest by mean signal. The others only interfere."""

    def __init__(self, layout: Layout, radio: Radio, reach_m: float | None, own_dbm: Floats, seed: int) -> None:
        """`own_dbm` is each station's power, or NaN for its tier's."""
        self.layout, self.radio, self.seed = layout, radio, seed
        stations = np.arange(len(layout.station_xy))
        self.is_macro = (stations == MACRO) | (stations > layout.cells)
        self.power_dbm = np.where(np.isnan(own_dbm), self._by_tier("power_dbm", stations), own_dbm)
        macros = stations[self.is_macro]
        self.macro_of_area = macros[self._for_each_area(macros, np.argmax)]

        areas = KDTree(layout.area_xy)
        cells = KDTree(layout.cell_xy)
        reach_m = reach_m or np.inf
        within("links between areas and cells", areas.count_neighbors(cells, reach_m), "network.reach_m")
        pairs = np.sort(areas.sparse_distance_matrix(cells, reach_m, output_type="ndarray"), order=["i", "j"])
        self.area = np.append(np.arange(layout.areas), pairs["i"])
        self.station = np.append(np.full(layout.areas, MACRO), pairs["j"] + 1)
        sender = self.sender = np.append(self.macro_of_area, pairs["j"] + 1)
        self.signal_mw = self._received_mw(self.area, sender)
        self.bandwidth_mhz = self._by_tier("bandwidth_mhz", sender)
        self.noise_mw = 10 ** ((NOISE_DBM_PER_HZ + radio.noise_figure_db) / 10) * self.bandwidth_mhz * 1e6
        sharing = {"none": [], "cells": [~self.is_macro, self.is_macro], "all": [stations >= 0]}[radio.interference]
        self.bands = [self._band(on_band) for on_band in sharing if on_band.sum() > 1]

    def __call__(self, day: int | None, down: Flags | None = None) -> Reach:
        radio, signal_mw = self.radio, self.signal_mw
        if day is not None:
            shadow_db = Stream.CHANNEL.rng(self.seed, day).normal(0, radio.shadowing_db, len(signal_mw))
            signal_mw = signal_mw * 10 ** (shadow_db / 10)
        others_mw = np.zeros(len(signal_mw))
        for band in self.bands if down is None else (self._without(band, down) for band in self.bands):
            heard_mw = np.bincount(self.area, signal_mw * band.pairs) + band.beyond_reach_mw
            others_mw += np.maximum(heard_mw[self.area] - signal_mw, 0) * band.pairs
        sinr = signal_mw / (self.noise_mw + radio.activity * others_mw)
        bits_per_hz = np.minimum(radio.efficiency * np.log1p(sinr) / np.log(2), radio.max_bits_per_hz or np.inf)
        mbps = np.maximum(self.bandwidth_mhz * bits_per_hz, SLOWEST_MBPS)
        with np.errstate(divide="ignore"):
            sinr_db, signal_dbm = 10 * np.log10(sinr), 10 * np.log10(signal_mw)
        reach = Reach.sorted(self.area, self.station, mbps, sinr_db=sinr_db, signal_dbm=signal_dbm)
        return reach if down is None else reach.only(~down[reach.station])

    def _band(self, stations: Flags) -> Band:
        heard_mw = self._for_each_area(np.flatnonzero(stations), np.sum)
        pairs = stations[self.sender]
        return Band(stations, pairs, heard_mw - np.bincount(self.area, self.signal_mw * pairs))

    def _without(self, band: Band, down: Flags) -> Band:
        silent = self._band(band.stations & down)
        return Band(band.stations & ~down, band.pairs & ~silent.pairs, band.beyond_reach_mw - silent.beyond_reach_mw)

    def _for_each_area(self, stations: Ints, reduce: Callable[..., Any]) -> Any:
        """[area]: `reduce` of the mean signals from those stations."""
        areas = np.arange(self.layout.areas)[:, None]
        parts = np.array_split(areas, len(areas) * len(stations) // PAIRS_AT_ONCE + 1)
        return np.concatenate([reduce(self._received_mw(part, stations), axis=1) for part in parts])

    def _by_tier(self, key: str, station: Ints) -> Floats:
        return np.where(self.is_macro[station], getattr(self.radio.macro, key), getattr(self.radio.cell, key))

    def _received_mw(self, area: Ints, station: Ints) -> Floats:
        apart = self.layout.area_xy[area] - self.layout.station_xy[station]
        decades = np.log10(np.maximum(np.hypot(apart[..., 0], apart[..., 1]), NEAREST_M) / 1000)
        loss_db = self._by_tier("loss_at_1km_db", station) + self._by_tier("loss_per_decade_db", station) * decades
        return 10 ** ((self.power_dbm[station] - loss_db) / 10)
