"""First in, first out."""

from collections import OrderedDict
from collections.abc import Callable

from emulator.interface.rule import Request


class Fifo:
    """Evicts the oldest."""

    def __init__(self) -> None:
        self.uses: OrderedDict[int, int] = OrderedDict()

    def take_over(self, uses: dict[int, int], bytes_of: Callable[[int], int]) -> None:
        self.uses.update(uses)

    def resize(self, room_mb: float) -> None:
        """The order does not depend on the room."""

    def admit(self, request: Request) -> bool:
        return True

    def insert(self, request: Request) -> None:
        self.uses[request.file] = 1

    def hit(self, request: Request) -> None:
        """A hit changes nothing."""

    def evict(self) -> int:
        return self.uses.popitem(last=False)[0]

    def remove(self, file: int) -> None:
        del self.uses[file]
