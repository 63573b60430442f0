"""Wired access: each area is mapped to its nearest site that is up, as DNS would do it."""

import numpy as np
from scipy.spatial import KDTree

from emulator.network import MACRO, Reach, small_cells
from emulator.units import Flags, Floats, Ints
from scenarios.limits import within
from scenarios.network.layout import Layout

USUAL_PORT_MBPS, USUAL_CLIENT_MBPS = 10_000.0, 50.0
ROUND_TRIP_S_PER_M = 2 / 200_000_000  # light in glass, there and back


class WiredSites:
    def __init__(self, layout: Layout, port_mbps: Floats, client_mbps: float, reach_m: float | None) -> None:
        self.layout, self.client_mbps = layout, client_mbps
        self.port_mbps = np.append(np.inf, port_mbps)  # the origin has no port: its limit is the backhaul
        self._area_points = layout.in_space(layout.area_xy)
        self._site_points = layout.in_space(layout.serving_xy)
        self._seen = self._within(reach_m) if reach_m and layout.placed else np.zeros((2, 0), np.int64)
        self._usual = self._reach(down=np.zeros(layout.cells + 1, bool))

    def __call__(self, day: int | None, down: Flags | None = None) -> Reach:
        return self._usual if down is None else self._reach(down)

    def _reach(self, down: Flags) -> Reach:
        """Each area's nearest site that is up, and the others that it sees."""
        areas = np.arange(self.layout.areas)
        is_up = ~down[small_cells(len(self._site_points))]
        mapped = self._nearest(is_up) if is_up.any() else np.zeros(0, np.int64)
        seen_area, seen_site = self._seen[:, is_up[self._seen[1]]]
        other = seen_site != mapped[seen_area]
        area = np.append(areas[: len(mapped)], seen_area[other])
        site = np.append(mapped, seen_site[other])
        distance_m = self._distance_m(area, site)
        rank = np.where(np.arange(len(area)) < len(mapped), -1, distance_m)
        station = np.append(np.full(len(areas), MACRO), site + 1)
        of_origin = np.zeros(len(areas))
        return Reach.sorted(
            np.append(areas, area),
            station,
            np.minimum(self.port_mbps[station], self.client_mbps),
            rank=np.append(of_origin, rank),
            distance_s=np.append(of_origin, distance_m * ROUND_TRIP_S_PER_M),
        )

    def _nearest(self, is_up: Flags) -> Ints:
        """[area]: its site. Without positions, the next one by number stands in for a site that is down."""
        areas, up = np.arange(self.layout.areas), np.flatnonzero(is_up)
        if not self.layout.placed:
            return up[np.searchsorted(up, areas) % len(up)]
        nearest = up[KDTree(self._site_points[up]).query(self._area_points)[1]]
        return np.where(is_up, areas, nearest) if self.layout.areas_are_cells else nearest

    def _within(self, reach_m: float) -> Ints:
        """The area and the site of each pair that is no further apart."""
        areas, sites = KDTree(self._area_points), KDTree(self._site_points)
        within("links between areas and cells", areas.count_neighbors(sites, reach_m), "network.reach_m")
        pairs = areas.sparse_distance_matrix(sites, reach_m, output_type="ndarray")
        pairs = pairs[self.layout.along_ground_m(pairs["v"]) <= reach_m]
        return np.array([pairs["i"], pairs["j"]], np.int64)

    def _distance_m(self, area: Ints, site: Ints) -> Floats:
        chord_m = np.linalg.norm(self._area_points[area] - self._site_points[site], axis=1)
        return np.nan_to_num(self.layout.along_ground_m(chord_m))
