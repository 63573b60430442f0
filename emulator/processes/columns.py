"""Read-only arrays for a rule, made quickly. An array over `bytes` can never be written to."""

import functools
import struct
from collections.abc import Callable, Sequence

import numpy as np

from emulator.units import Flags, Floats, Ints

PATTERNS = 4096  # that are remembered, since the same few keep coming back


@functools.lru_cache(PATTERNS)
def flags(column: tuple[bool, ...]) -> Flags:
    return np.frombuffer(bytes(column), np.bool_)


@functools.lru_cache(PATTERNS)
def counts(column: tuple[int, ...]) -> Ints:
    return np.frombuffer(struct.pack(f"{len(column)}q", *column), np.int64)


@functools.cache
def zeros(count: int) -> Floats:
    return numbers([0.0] * count)


def numbers(column: Sequence[float]) -> Floats:
    return np.frombuffer(_packer(len(column))(*column))


@functools.cache
def _packer(count: int) -> Callable[..., bytes]:
    return struct.Struct(f"{count}d").pack
