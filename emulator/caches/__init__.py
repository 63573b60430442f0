"""The caches that the kernel has too, written against the same interface as a user's.

Each keeps `uses`, the files from the least recently used up with how often each was, which another takes over when a
plan changes its eviction order.
"""

from emulator.caches.elastic import Elastic
from emulator.caches.fifo import Fifo
from emulator.caches.gdsf import Gdsf, GdsfAll
from emulator.caches.lfu import Lfu
from emulator.caches.lru import Lru
from emulator.caches.s3fifo import S3Fifo
from emulator.caches.sieve import Sieve

NAMED: dict[str, type[Fifo]] = {"lru": Lru, "fifo": Fifo, "sieve": Sieve, "s3fifo": S3Fifo, "elastic": Elastic}
NAMED |= {"lfu": Lfu, "gdsf": Gdsf, "gdsf-all": GdsfAll}
