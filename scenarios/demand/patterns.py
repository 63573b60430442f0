"""Patterns that pick files by their names."""

import polars as pl

from emulator.units import Flags
from scenarios.demand.trace import Trace


def file_names(trace: Trace | None, files: int) -> pl.Series:
    """A file that no trace names goes by its number."""
    known = trace.ids["file"].names if trace else pl.Series(dtype=pl.String)
    return pl.concat([known, pl.int_range(len(known), files, eager=True).cast(pl.String).alias(known.name)])


def matching(names: pl.Series, pattern: str) -> Flags:
    """* stands for any text. A pattern may leave out the query, and if it begins with /, the host."""
    body = ".*".join(map(pl.escape_regex, pattern.split("*")))
    host = r"(?:\w+://)?[^/]*" if pattern.startswith("/") else r"(?:\w+://)?"
    return names.str.contains(rf"^{host}{body}(?:\?.*)?(?: \(copy \d+\))?$").to_numpy()


def unmatched(key: str, pattern: str) -> str:
    return f"{key}: {pattern!r} matches no file. Begin it with * to match any host and folder."
