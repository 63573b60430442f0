"""What the two engines have in common: how they are driven."""

from collections.abc import Generator, Sequence
from typing import Any, Protocol, TypeVar

from emulator.control.schedule import Setting
from emulator.interface.demand import Requests
from emulator.interface.rule import Request, Stations
from emulator.measures.records import Copies, Finishes, Routes
from emulator.units import Floats, Ints

T = TypeVar("T")
Asking = Generator[tuple[Request, Stations], int, T]  # yields what a rule would be shown, and is sent a position


class Engine(Protocol):
    name: str

    def serve(self, first_number: int, requests: Requests) -> tuple[Routes, Finishes]:
        """Let these requests arrive. Returns where each went, and the downloads that have finished meanwhile."""

    def ask(self, first_number: int, requests: Requests, finished: list[Any]) -> Asking[tuple[Routes, Finishes]]:
        """As `serve`, with the caller in place of the rule. `finished` gets each FINISH that is known, as a tuple."""

    def take_copies(self) -> Copies:
        """Those since the last call."""

    def advance(self, until_s: float) -> Finishes:
        """Move all that is under way up to that time, or with infinity to its end."""

    def install(self, setting: Setting) -> None:
        """Take new leases, contents and rates, at a barrier."""

    def stock(self, held: Sequence[Ints]) -> None:
        """Have each cell take these files in at once, with no fetch, as far as the first plan has room."""

    def allow_pushes(self, now_s: float, until_s: Floats) -> None:
        """Let each cell's pushes start from this barrier until its time."""

    def pushed_bytes(self) -> Ints:
        """[cell]: of all the pushes that have started."""

    def unpushed_bytes(self) -> Ints:
        """[cell]: of the pins that still wait for their push."""

    def held(self) -> list[Ints]:
        """[cell]: the files that are there or filling, by number."""
