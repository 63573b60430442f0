"""A station: a radio, a path from the origin, and a cache that it fills on misses and by pushes."""

from dataclasses import dataclass

import simpy
from simpy.events import ProcessGenerator

from emulator.clock import PUSH_START
from emulator.interface.rule import Request
from emulator.measures.records import ASKED, COPIED, NOT_ADMITTED, PUSHED
from emulator.network import Path
from emulator.processes.fetches import Origin
from emulator.processes.servers import Radio
from emulator.processes.stores import Store
from emulator.units import BITS


@dataclass(slots=True)
class Reply:
    """How a request's bytes reach the station that sends them."""

    first_byte: simpy.Event  # from which the radio can send
    last_byte: simpy.Event
    hit: bool
    is_fetched: bool  # on a miss, and on a delayed hit
    admitting_cell: int = NOT_ADMITTED  # the one that keeps the file

    @property
    def is_delayed_hit(self) -> bool:
        return self.hit and self.is_fetched


class Station:
    """The macro cell is one whose cache never gets any room."""

    def __init__(self, number: int, radio: Radio, path: Path, store: Store, origin: Origin, real: bool) -> None:
        """Under `real` delivery a file takes time to reach a cache. Under ideal delivery it is there at once."""
        self.number, self.radio, self.path, self.store = number, radio, path, store
        self.origin, self.env, self.real = origin, origin.env, real
        self.path_s_per_mb = BITS / path.mbps
        self.pending = 0  # downloads that wait for the origin
        self.pushing = False
        self.push_until_s = 0.0
        self.pushed_bytes = 0
        self._from_cache = Reply(self.env.already, self.env.already, hit=True, is_fetched=False)

    def supply(self, request: Request, offered_to: "Station | None") -> Reply:
        """Let the caches react, and start the fetches that a miss needs."""
        if request.file not in self.store.held:
            return self._miss(request, offered_to)
        self.store.hit(request)
        if fetch := self.store.filling.get(request.file):  # a delayed hit, which shares the fetch under way
            return Reply(fetch.first_byte, fetch.whole, hit=True, is_fetched=True)
        return self._from_cache

    def _miss(self, request: Request, offered_to: "Station | None") -> Reply:
        """If the macro cell carries the miss and a small cell keeps the file, each makes a fetch of its own."""
        admitting = offered_to if offered_to and offered_to.store.admit(request) else None
        rest_mb = max(self.store.size_mb(request.file) - request.size_mb, 0.0) if admitting is self else 0.0
        fetch = self.origin.fetch(self.path, request.size_mb, rest_mb if self.real else 0.0)
        self.origin.count(self.number, ASKED, request.size_mb)
        if rest_mb:
            self.origin.count(self.number, ASKED if self.real else COPIED, rest_mb)
        if admitting is self and self.real:
            self.store.fill(request.file, fetch)
        elif admitting and admitting is not self:
            admitting.fetch_copy(request.file)
        # Ideal delivery stores and forwards: nothing goes on to the radio until all has come.
        first_byte = fetch.first_byte if self.real else fetch.asked_part
        admitting_cell = admitting.number if admitting else NOT_ADMITTED
        return Reply(first_byte, fetch.asked_part, hit=False, is_fetched=True, admitting_cell=admitting_cell)

    def fetch_copy(self, file: int) -> None:
        """Fetch a whole file that the cache has taken in, for the cache alone."""
        self.origin.count(self.number, ASKED if self.real else COPIED, self.store.size_mb(file))
        self._fill(file)

    def _fill(self, file: int, back_to_back: bool = False) -> simpy.Event:
        """Returns the file's arrival."""
        if not self.real:
            return self.env.already
        fetch = self.origin.fetch(self.path, self.store.size_mb(file), back_to_back=back_to_back)
        self.store.fill(file, fetch)
        return fetch.whole

    def allow_pushes(self, until_s: float) -> None:
        self.push_until_s = until_s
        if self.store.to_push and not self.pushing:
            self.env.start(self.push())

    def push(self) -> ProcessGenerator:
        """Fetch the queued pins one after another. Only the first waits for the latency."""
        self.pushing, back_to_back = True, False
        if self.real:  # a user's process may yet switch the cell off at this same time
            yield self.env.at(self.env.now, PUSH_START + self.number)
        while self.env.now < self.push_until_s and (file := self.store.take_push()) is not None:
            self.pushed_bytes += self.store.bytes_to_push(file)
            self.origin.count(self.number, PUSHED, self.store.bytes_to_push(file) / 1e6)
            yield self._fill(file, back_to_back)
            back_to_back = True
        self.pushing = False
