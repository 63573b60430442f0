"""JSON, and JSON Lines."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from emulator.errors import InputError
from scenarios.readers.source import Source
from scenarios.readers.tables.base import Table, as_text, named


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """{"request": {"uri": ...}} becomes {"request.uri": ...}."""
    for key in [key for key, value in record.items() if isinstance(value, dict)]:
        record |= {f"{key}.{inner}": value for inner, value in record.pop(key).items()}
    return record


def _parse(text: str) -> Any:
    """Numbers stay as they were written, since ids are text."""
    return json.loads(text, parse_int=str, parse_float=str, parse_constant=str, strict=False, object_hook=_flat)


class _Records(Table):
    def __init__(self, source: Source, records: Sequence[Any], columns: Sequence[str] | None) -> None:
        self.keys = list(dict.fromkeys(key for record in records if isinstance(record, dict) for key in record))
        super().__init__(source, named(source, self.keys, columns))

    def _frame(self, records: Sequence[Any], first: int, columns: Mapping[str, int]) -> pl.DataFrame:
        def values(key: str) -> list[str | None]:
            found = (record.get(key) if isinstance(record, dict) else None for record in records)
            return [None if v is None else str(v).encode("utf-8", "replace").decode() for v in found]

        frame = pl.DataFrame({role: pl.Series(values(self.keys[k]), dtype=pl.String) for role, k in columns.items()})
        broken = pl.Series([not isinstance(record, dict) for record in records], dtype=pl.Boolean)
        return as_text(frame, list(columns)).with_columns(line=pl.int_range(first, first + len(frame)), ragged=broken)


class JsonLines(_Records):
    format = "JSON Lines"

    def __init__(self, source: Source, columns: Sequence[str] | None) -> None:
        super().__init__(source, [_record(line) for line in source.first_lines], columns)

    def frames(self, columns: Mapping[str, int], numeric: Sequence[str] = ()) -> Iterator[pl.DataFrame]:
        line = 1
        for block in self.source.blocks():
            records = [_record(text) for text in block.decode().split("\n")[:-1]]
            yield self._frame(records, line, columns)
            line += len(records)


def _record(line: str) -> Any:
    try:
        return _parse(line.strip() or "{}")
    except (ValueError, RecursionError):
        return None


class JsonDocument(_Records):
    """A list of records, bare or under one key, as the AWS command line prints them."""

    format = "JSON"

    def __init__(self, source: Source, columns: Sequence[str] | None) -> None:
        text = source.text()
        try:
            whole = _parse(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source.name} is not valid JSON: {error}.") from None
        lists = [whole] if isinstance(whole, list) else [part for part in whole.values() if isinstance(part, list)]
        self.records = max(lists, key=len, default=[whole])
        super().__init__(source, self.records, columns)

    def frames(self, columns: Mapping[str, int], numeric: Sequence[str] = ()) -> Iterator[pl.DataFrame]:
        yield self._frame(self.records, 1, columns)

    def quote(self, line: int) -> str:
        return f"{self.source.name}, record {line}: {self.records[line - 1]!r:.200}"
