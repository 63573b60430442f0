"""Checks a policy's plan, and spells it out hour by hour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from emulator.interface.cache import CacheMaker, lacking
from emulator.interface.plan import ORDERS, Eviction, Plan
from emulator.interference import Signals
from emulator.network import MACRO, Reach
from emulator.support.errors import RunError
from emulator.units import BITS, HOURS, Flags, Floats, Ints, to_bytes
from emulator.world import World

SLOWEST_S_PER_MB = 1e200  # stands for a rate of 0, and keeps the delays finite


class PlanRefused(RunError):
    """Says why. The controller adds whose plan it was."""


@dataclass(frozen=True)
class Terms:
    """What a plan is checked and billed by. It comes from the world, since a policy can alter its own `Day`."""

    index: int
    reach: Reach
    size_mb: Floats  # [file], of the files that the policy was told of
    uncacheable: Flags | None  # [file]
    usd_per_gb_day: Floats  # [cell]
    price_profile: Floats  # [hour, cell]
    max_mb: Floats | None  # [cell]
    backhaul_mbps: float
    lease_hours: int
    areas: int
    cells: int
    stations: int
    hour: float = 0.0  # the time of day. A revision's rows for earlier hours are ignored
    leased_mb: Floats | None = None  # [hour, cell]: the leases in force, at a revision

    @property
    def first_hour(self) -> int:
        return int(self.hour)

    @classmethod
    def of(cls, world: World, index: int, known_files: int) -> "Terms":
        return cls(
            index=index,
            reach=world.reach(index),
            size_mb=world.traffic.size_mb[:known_files],
            uncacheable=world.uncacheable,
            usd_per_gb_day=world.usd_per_gb_day(index),
            price_profile=world.usd_per_gb_day.profile(index),
            max_mb=world.max_mb,
            backhaul_mbps=world.backhaul.mbps,
            lease_hours=world.lease_hours,
            areas=world.areas,
            cells=world.cells,
            stations=world.stations,
        )


class Contents(NamedTuple):
    pinned: Sequence[Ints]  # [cell]
    pushed: Sequence[Ints]  # [cell]: some or all of those, in the order of their pushes


class Setting(NamedTuple):
    """What is in force from one barrier to the next."""

    lease_mb: Floats  # [cell]
    contents: Contents  # the same object for as long as they stay the same
    eviction: Eviction | CacheMaker | None
    reach: Reach
    planned_s_per_mb: Floats  # [pair]
    planned_backhaul_s_per_mb: Floats  # [station]
    down: Flags  # [station]
    signals: Signals | None = None  # where interference follows the load, if they or the outages have changed


@dataclass(frozen=True)
class Schedule:
    day: int
    lease_mb: Floats  # [hour, cell]
    contents: list[Contents]  # [hour]
    reach: Reach
    planned_s_per_mb: Floats | None  # [hour, pair]; None where the plan goes by the true rates
    planned_backhaul_s_per_mb: Floats  # [hour, station]
    eviction: Eviction | CacheMaker | None
    notes: dict[str, float]
    warnings: list[str]

    def changes(self) -> list[int]:
        """Hour 0, and each hour that differs from the one before."""
        changed = np.array([a is not b for a, b in pairwise(self.contents)])
        for table in self.lease_mb, self.planned_s_per_mb, self.planned_backhaul_s_per_mb:
            if table is not None:
                changed |= (table[1:] != table[:-1]).reshape(HOURS - 1, -1).any(axis=1)
        return [0, *(np.flatnonzero(changed) + 1).tolist()]

    def setting(self, hour: int, world: World, down: Flags) -> Setting:
        """As an engine takes it: without the stations that are down, and with each macro cell under its own number."""
        reach = world.reach(self.day, down) if down.any() else self.reach
        planned_s_per_mb = self._planned_s_per_mb(hour, reach, world.stations)
        if world.macro_of_area is not None:
            station = np.where(reach.station == MACRO, world.macro_of_area[reach.area], reach.station)
            reach = replace(reach, station=station)
        return Setting(
            lease_mb=self.lease_mb[hour],
            contents=self.contents[hour],
            eviction=self.eviction,
            reach=reach,
            planned_s_per_mb=planned_s_per_mb,
            planned_backhaul_s_per_mb=self.planned_backhaul_s_per_mb[hour],
            down=down,
        )

    def _planned_s_per_mb(self, hour: int, reach: Reach, stations: int) -> Floats:
        """[pair]. An outage can bring pairs that the plan did not expect, and those go by their true rates."""
        if self.planned_s_per_mb is None:
            return BITS / reach.mbps
        if reach is self.reach:
            return self.planned_s_per_mb[hour]
        expected, actual = (each.area * stations + each.station for each in (self.reach, reach))
        _, in_plan, in_reach = np.intersect1d(expected, actual, return_indices=True)
        s_per_mb = BITS / reach.mbps
        s_per_mb[in_reach] = self.planned_s_per_mb[hour, in_plan]
        return s_per_mb


def check(plan: Plan, day: Terms) -> Schedule:
    try:
        if not isinstance(plan, Plan):
            wanted = "revise() must return None or" if day.hour else "plan() must return"
            raise ValueError(f"{wanted} an ecdn.Plan, not {type(plan).__name__}")
        _check_eviction(plan.eviction)
        lease_mb = _leases(plan, day)
        contents, passed_over = _cacheable(_contents(plan, lease_mb, day), day)
        return Schedule(
            day=day.index,
            lease_mb=lease_mb,
            contents=contents,
            reach=day.reach,
            planned_s_per_mb=None if plan.preference is None else _preferred_s_per_mb(plan, day),
            planned_backhaul_s_per_mb=_backhaul_s_per_mb(plan, day),
            eviction=plan.eviction,
            notes={str(name): float(value) for name, value in plan.notes.items()},
            warnings=[str(warning) for warning in (plan.warning, passed_over) if warning],
        )
    except (ValueError, TypeError) as error:
        what = f"revision on day {day.index} at {_clock(day.hour)}" if day.hour else f"plan for day {day.index}"
        raise PlanRefused(f"its {what} is refused: {error}") from None


def _clock(hour: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(hour * 60), 60))


def _check_eviction(eviction: object) -> None:
    if isinstance(eviction, type) and lacking(eviction):
        raise ValueError(f"its eviction {eviction.__name__} is no cache, since it lacks {', '.join(lacking(eviction))}")
    if not (eviction is None or isinstance(eviction, type | partial) or eviction in ORDERS):
        kinds = f"{', '.join(ORDERS)}, None, a cache's class, or a functools.partial of one"
        raise ValueError(f"eviction is {eviction!r:.60}; choose from {kinds}")


def _cell(cell: int) -> str:
    return f"cell {cell + 1} (index {cell})"


def _spread(values: Any, shape: tuple[int, ...], name: str) -> Floats:
    array = np.array(values, float)
    if array.shape != shape[len(shape) - array.ndim :]:
        raise ValueError(f"{name} has shape {array.shape}, not {shape} or {shape[1:]}")
    return array


def _leases(plan: Plan, day: Terms) -> Floats:
    shape = (HOURS, day.cells)
    lease_mb = _from_now(np.broadcast_to(_spread(plan.lease_mb, shape, "lease_mb"), shape), day)
    if len(unusable := np.argwhere(~np.isfinite(lease_mb) | (lease_mb < 0))):
        hour, cell = unusable[0]
        raise ValueError(f"{_cell(cell)} has a lease of {lease_mb[hour, cell]} MB; it must be finite and 0 or more")
    if day.max_mb is not None and len(over := np.argwhere(to_bytes(lease_mb) > to_bytes(day.max_mb))):
        hour, cell = over[0]
        asked, most = lease_mb[hour, cell], day.max_mb[cell]
        raise ValueError(f"{_cell(cell)} has a lease of {asked:.12g} MB, over the {most:.12g} MB that max_gb allows")
    if day.leased_mb is not None:
        lease_mb = _with_running_leases(lease_mb, day.leased_mb, day)
    at_start_mb = np.repeat(lease_mb[:: day.lease_hours], day.lease_hours, axis=0)
    if len(changing := np.argwhere(lease_mb != at_start_mb)):
        hour, cell = changing[0]
        raise ValueError(
            f"the lease of {_cell(cell)} changes at hour {hour}, within a lease of {day.lease_hours} hours. "
            "A shorter market.lease_hours would allow that"
        )
    return lease_mb


def _with_running_leases(lease_mb: Floats, leased_mb: Floats, day: Terms) -> Floats:
    """A revision cannot change a lease that has begun."""
    ends = math.ceil(day.hour / day.lease_hours) * day.lease_hours
    running = slice(day.first_hour, ends)
    if len(changed := np.argwhere(to_bytes(lease_mb[running]) != to_bytes(leased_mb[running]))):
        row, cell = changed[0]
        was, asked = leased_mb[running][row, cell], lease_mb[running][row, cell]
        raise ValueError(
            f"the lease of {_cell(cell)} changes from {was:.12g} to {asked:.12g} MB, but runs until {_clock(ends)}. "
            "Keep it, or shorten market.lease_hours"
        )
    return np.vstack([leased_mb[:ends], lease_mb[ends:]])


def _from_now(by_hour: Floats, day: Terms) -> Floats:
    """With the present hour's row in place of the past ones."""
    return by_hour[np.maximum(np.arange(HOURS), day.first_hour)] if day.first_hour else by_hour


def _contents(plan: Plan, lease_mb: Floats, day: Terms) -> list[Contents]:
    """[hour]. Hours that are alike share one object."""
    pinned = _by_hour(plan.pinned, day, "pinned", "pin")
    if isinstance(plan.push, bool | np.bool_):
        pushed = pinned if plan.push else _by_hour(None, day, "push", "push")
    elif _is_list(plan.push):
        pushed = _by_hour(plan.push, day, "push", "push")
    else:
        raise ValueError(f"push must be True, False or lists of files like pinned, not {plan.push!r:.40}")
    size, room = to_bytes(day.size_mb), to_bytes(lease_mb)
    checked: dict[tuple[int, int], tuple[Contents, Ints]] = {}
    contents = []
    for hour in range(day.first_hour, HOURS):
        alike = id(pinned[hour]), id(pushed[hour])
        if alike not in checked:
            _only_pins(pinned[hour], pushed[hour], hour)
            checked[alike] = Contents(pinned[hour], pushed[hour]), np.array([size[pins].sum() for pins in pinned[hour]])
        found, need = checked[alike]
        if (overfull := need > room[hour]).any():
            cell = int(overfull.argmax())
            raise ValueError(
                f"{_cell(cell)} pins {need[cell] / 1e6:.12g} MB in hour {hour}, "
                f"over its lease of {lease_mb[hour, cell]:.12g} MB"
            )
        contents.append(found)
    return contents[:1] * day.first_hour + contents


def _cacheable(by_hour: list[Contents], day: Terms) -> tuple[list[Contents], str | None]:
    """Without the pins of uncacheable files, and with a warning if there were any."""
    barred = day.uncacheable
    distinct = {id(contents): contents for contents in by_hour}
    if barred is None or not any(barred[pins].any() for contents in distinct.values() for pins in contents.pinned):
        return by_hour, None
    kept = {
        key: Contents._make([files[~barred[files]] for files in lists] for lists in contents)
        for key, contents in distinct.items()
    }
    return [kept[id(contents)] for contents in by_hour], "The plan's pins of uncacheable files were passed over"


def _only_pins(pinned: list[Ints], pushed: list[Ints], hour: int) -> None:
    if pushed is pinned:
        return
    for cell, (pins, pushes) in enumerate(zip(pinned, pushed, strict=True)):
        if len(strays := pushes[~np.isin(pushes, pins)]):
            raise ValueError(f"{_cell(cell)} is to push file {strays[0]} in hour {hour}, but does not pin it")


def _by_hour(given: Any, day: Terms, name: str, verb: str) -> list[list[Ints]]:
    """[hour][cell], from any form that `Plan.pinned` takes."""
    if given is None:
        given = [()] * day.cells
    has_hours = len(given) > 0 and all(_is_list(first) and _is_list(next(iter(first), 0)) for first in given)
    if has_hours and len(given) != HOURS:
        raise ValueError(f"{name} has {len(given)} hours, not {HOURS}")
    hours = list(given) if has_hours else [given] * HOURS
    hours[: day.first_hour] = [hours[day.first_hour]] * day.first_hour
    checked: dict[int, list[Ints]] = {}
    for cells in hours:
        if id(cells) not in checked:
            if len(cells) != day.cells:
                raise ValueError(f"{name} needs a list of files for each of the {day.cells} cells, not {len(cells)}")
            checked[id(cells)] = [_files(files, cell, len(day.size_mb), verb) for cell, files in enumerate(cells)]
    return [checked[id(cells)] for cells in hours]


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _files(given: Any, cell: int, known: int, verb: str) -> Ints:
    """In the order given. Flags and sets go by file number."""
    files = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
    if files.dtype == bool and files.shape == (known,):
        return np.flatnonzero(files)
    if files.ndim != 1 or (files.size and files.dtype.kind not in "iu"):
        raise ValueError(f"{_cell(cell)} must {verb} a list of file numbers, or a flag for each of the {known} files")
    if len(unknown := files[(files < 0) | (files >= known)]):
        raise ValueError(f"{_cell(cell)} is to {verb} file {unknown[0]}, but only {known} files are known, from 0")
    ordered = np.sort(files)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise ValueError(f"{_cell(cell)} is to {verb} file {repeated[0]} twice; flags must be booleans, not 0 and 1")
    return files.astype(np.int64)


def _preferred_s_per_mb(plan: Plan, day: Terms) -> Floats:
    """[hour, pair]"""
    if isinstance(plan.preference, Reach):
        if not np.array_equal(plan.preference.station, day.reach.station):
            raise ValueError("preference holds the links of another day")
        mbps = plan.preference.mbps
    else:
        shape = (HOURS, day.areas, day.cells + 1)
        by_station = np.broadcast_to(_spread(plan.preference, shape, "preference"), shape)
        mbps = by_station[:, day.reach.area, day.reach.station]
    return _s_per_mb(mbps, (HOURS, len(day.reach.mbps)), "preference", day)


def _backhaul_s_per_mb(plan: Plan, day: Terms) -> Floats:
    mbps = day.backhaul_mbps if plan.backhaul_mbps is None else plan.backhaul_mbps
    shape = (HOURS, day.stations)
    s_per_mb = _s_per_mb(mbps, shape if np.ndim(mbps) == len(shape) else (HOURS,), "backhaul_mbps", day)
    return np.broadcast_to(np.minimum(s_per_mb, SLOWEST_S_PER_MB).reshape(HOURS, -1), shape)


def _s_per_mb(mbps: Any, shape: tuple[int, ...], name: str, day: Terms) -> Floats:
    rates = _spread(mbps, shape, name)
    if rates.ndim == len(shape):
        rates = _from_now(rates, day)
    if not (rates >= 0).all():
        raise ValueError(f"{name} holds a rate that is negative or NaN")
    with np.errstate(divide="ignore"):
        return np.broadcast_to(BITS / rates, shape)
