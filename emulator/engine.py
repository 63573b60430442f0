"""What the two engines have in common: how the controller drives them."""

from collections.abc import Generator, Iterator, Sequence
from typing import Any, Protocol

import simpy

from emulator.control.schedule import Setting
from emulator.interface.demand import Requests
from emulator.interface.rule import Request, Stations
from emulator.units import Floats, Ints
from emulator.world import Copies

Questions = Generator[tuple[Request, Stations], int, None]  # yields what a rule would be shown, and is sent a position


class Engine(Protocol):
    """It tells the tally of each request that arrives, and of each download that finishes."""

    name: str
    # With an agent in place of the rule, this gets the FINISH of each download, as a tuple, as soon as it is known.
    agents_finishes: list[Any] | None

    def serve(self, pieces: Iterator[Requests]) -> None:
        """Let these requests arrive. They are all before the next barrier."""

    def questions(self) -> Questions:
        """Ask the agent about the requests that wait for its choice."""

    def catch_up(self) -> None:
        """At a barrier: have the tally know of all that has happened."""

    def drain(self) -> simpy.Event:
        """After the last arrival: happens when every download has ended and is counted."""

    def install(self, setting: Setting) -> None:
        """Take new leases, contents and rates."""

    def read_meters(self) -> Floats:
        """[station, 2]: as `emulator.interference.read_meter` gives them now."""

    def take_byte_s(self) -> Floats:
        """[cell]: the bytes that it held times the seconds, since the last reading. Only under billing by use."""

    def stock(self, held: Sequence[Copies]) -> None:
        """Have each cell take these files in at once, with no fetch, as far as the first plan has room."""

    def purge(self, files: Sequence[int]) -> None:
        """Every cell drops its copy of each. A pin keeps its room, and is absent."""

    def allow_pushes(self, until_s: Floats) -> None:
        """Let each cell's pushes start from now until its time."""

    def pushed_bytes(self) -> Ints:
        """[cell]: of all the pushes that have started."""

    def unpushed_bytes(self) -> Ints:
        """[cell]: of the pins that still wait for their push."""

    def copies(self) -> list[Copies]:
        """[cell]: for `stock`. The kernel gives them from the least recently used, and any that fill as new."""

    def held(self) -> list[Ints]:
        """[cell]: the files that are there or filling, by number."""
