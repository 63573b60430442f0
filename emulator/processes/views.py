"""What a user's process may see of a station."""

from collections.abc import Callable

from emulator.freshness import EXPIRED, LACKING
from emulator.processes.stations import Station
from emulator.units import Flags


class StationView:
    """Read-only, and always as the station is now."""

    __slots__ = "_check_file", "_down", "_station"

    def __init__(self, station: Station, down: Callable[[], Flags], check_file: Callable[[object], int]) -> None:
        self._station, self._down, self._check_file = station, down, check_file

    @property
    def id(self) -> int:
        return self._station.number

    @property
    def active(self) -> int:
        """The downloads on its radio."""
        return self._station.radio.active

    @property
    def work_s(self) -> float:
        """What those have left."""
        return self._station.radio.work_left_s(self._station.env.now)

    @property
    def pending(self) -> int:
        """The downloads bound for it that still wait for the origin."""
        return self._station.pending

    @property
    def up(self) -> bool:
        return not self._down()[self.id]

    @property
    def lease_mb(self) -> float:
        return self._station.store.lease_bytes / 1e6

    @property
    def used_mb(self) -> float:
        """By the files that are there or filling."""
        return self._station.store.used_bytes() / 1e6

    def has_file(self, file: int) -> bool:
        """It could serve it now, or is filling."""
        return self._station.store.condition(self._check_file(file)) not in (LACKING, EXPIRED)

    def __repr__(self) -> str:
        return f"Station({self.id}, active={self.active}, pending={self.pending}, up={self.up})"
