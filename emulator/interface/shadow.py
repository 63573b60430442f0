"""Caches on which a policy can try a plan that it does not follow."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from emulator.units import Floats, Ints


class Choices(NamedTuple):
    """Where each area can find a file, and which cells are offered one that it does not find."""

    start: Ints  # [area + 1], into `station`
    station: Ints  # [choice], from the best down
    child: Ints  # [area]: a station, or 0 for none
    parent: Ints  # [area], likewise


class Shadow(Protocol):
    """Every cell's cache, with no time and no queues."""

    def install(self, lease_mb: Floats, pinned: Sequence[Ints], pushed: Sequence[Ints], eviction: str | None) -> float:
        """Each is by [cell]. Returns the MB that were pushed."""

    def replay(self, area: Ints, file: Ints, choices: Choices) -> tuple[Ints, Floats]:
        """Returns the choice that served each request, or −1 for a miss, and the MB that each station took in."""

    def held(self) -> list[Ints]:
        """[cell]: from the least wanted up."""

    def stock(self, held: Sequence[Ints]) -> None:
        """Take those in, as far as there is room."""
