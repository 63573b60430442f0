"""What every kind of table offers."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from emulator.errors import InputError
from scenarios.readers import headers
from scenarios.readers.source import Source

POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
TOTAL = r"(?i)^(grand )?(totals?|sum|summe|gesamt):?$"


class Table:
    """Columns are found by role. Frames come with `line`, and `ragged` for a row that has too many fields."""

    format = "table"
    separator = ""

    def __init__(self, source: Source, header: Sequence[str]) -> None:
        self.source, self.header, found = source, list(header), headers.find(header)
        self.column = {role: index for role, (index, _) in found.items()}
        self.unit = {role: unit for role, (_, unit) in found.items()}

    def frames(self, columns: Mapping[str, int], numeric: Sequence[str] = ()) -> Iterator[pl.DataFrame]:
        """Columns are text. Those in `numeric` may come as numbers or dates instead."""
        raise NotImplementedError

    def whole(self, columns: Mapping[str, int]) -> pl.DataFrame:
        """A small table at once, without its empty rows."""
        empty = pl.DataFrame(schema={**dict.fromkeys(columns, pl.String), "line": pl.Int64, "ragged": pl.Boolean})
        frame = pl.concat([empty, *self.frames(columns)], how="diagonal_relaxed")
        for line in frame.filter("ragged")["line"][:1]:
            raise InputError(f"{self.quote(line)} has more fields than the header.")
        return frame.filter(pl.any_horizontal(pl.col(columns).is_not_null()))

    def quote(self, line: int) -> str:
        return f"{self.source.name}, line {line}: {self.source.line(line)[:200]!r}"

    def need(self, *roles: str, advice: str = "") -> None:
        for role in (role for role in roles if role not in self.column):
            usual = ", ".join(headers.NAMES[role].split()[:5])
            has = f"{', '.join(self.header)!r:.200}"
            raise InputError(f"{self.source.name} has no {role} column (such as {usual}) among {has}. {advice}".strip())


def as_text(frame: pl.DataFrame, roles: Sequence[str]) -> pl.DataFrame:
    return frame.with_columns(pl.col(roles).cast(pl.String).str.strip_chars().replace("", None))


def named(source: Source, header: Sequence[str], columns: Sequence[str] | None) -> Sequence[str]:
    if columns and len(columns) != len(header):
        raise InputError(f"{source.name} has {len(header)} columns, but {len(columns)} are named.")
    return columns or header
