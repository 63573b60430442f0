"""One reader for every table: delimited text, JSON, JSON Lines and Parquet."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from emulator.errors import InputError, suggest
from scenarios.readers import headers
from scenarios.readers.lines import parse_ahead
from scenarios.readers.source import Source

SEPARATORS = ("\t", ",", ";", "|", "::", " ")
POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
ROWS = 500_000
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


def open_table(source: Source, columns: Sequence[str] | None = None) -> Table:
    for name in columns or ():
        if name != "-" and not headers.find([name]):
            raise InputError(f"Unknown column {name!r}. {suggest(name, [*headers.NAMES, '-'])}")
    if source.head[:4] == b"PAR1":
        return Parquet(source, columns)
    start = source.head[:4000].decode(source.encoding or "ascii", "ignore").lstrip("\ufeff \t\r\n")
    if re.match(r'\[\s*[{\]]|\{\s*"[^"]*"\s*:\s*\[\s*[{\]]|\{[ \t]*[\r\n]', start):
        return JsonDocument(source, columns)
    if re.match(r'(.*\n){0,2}\s*\{\s*["}]', start):
        return JsonLines(source, columns)
    return Delimited(source, columns)


def _as_text(frame: pl.DataFrame, roles: Sequence[str]) -> pl.DataFrame:
    return frame.with_columns(pl.col(roles).cast(pl.String).str.strip_chars().replace("", None))


def _named(source: Source, header: Sequence[str], columns: Sequence[str] | None) -> Sequence[str]:
    if columns and len(columns) != len(header):
        raise InputError(f"{source.name} has {len(header)} columns, but {len(columns)} are named.")
    return columns or header


class Delimited(Table):
    def __init__(self, source: Source, columns: Sequence[str] | None) -> None:
        lines = source.first_lines
        rows = {separator: [_split(line, separator) for line in lines[:50]] for separator in SEPARATORS}
        if columns:
            self.separator = max(rows, key=lambda s: sum(len(row) == len(columns) for row in rows[s]))
            mine = rows[self.separator]
            _named(source, max(mine, key=lambda row: len(row) == len(columns), default=columns), columns)
            is_data = (len(row) == len(columns) and re.search(r"\d", "".join(row)) for row in mine)
            self.skip, header = next((k for k, data in enumerate(is_data) if data), 0), columns
        else:
            # The header is the row that names the most roles. Titles above it can name one or two as well.
            def score(place: tuple[str, int]) -> tuple[bool, int]:
                row, below = rows[place[0]][place[1]], rows[place[0]][place[1] + 1 :]
                roles = len({index for index, _ in headers.find(row).values()})
                wide = sum(len(other) == len(row) for other in below) * 2 >= sum(map(any, below))
                return roles > 0 and wide and len(row) > 1, roles

            places = [(separator, k) for k in range(len(lines[:50])) for separator in SEPARATORS]
            self.separator, at = max(places, key=score, default=(",", -1))
            self.skip, header = at + 1, rows[self.separator][at] if lines else []
        super().__init__(source, header)

    def frames(self, columns: Mapping[str, int], numeric: Sequence[str] = ()) -> Iterator[pl.DataFrame]:
        kinds: list[Any] = [pl.Int64, pl.String]  # whole numbers parse fastest where they stand

        def parse(block: bytes, lines: range) -> pl.DataFrame:
            for kind in list(kinds):
                if (frame := self._quick(block, len(lines), columns, dict.fromkeys(numeric, kind))) is not None:
                    kinds[:] = dict.fromkeys([kind, pl.String])
                    frame = pl.DataFrame([*frame, pl.Series("line", lines)]).with_columns(ragged=False)
                    break
            else:
                frame = self._careful(block, lines.start, columns)
            if b" " in block or b'"' in block or b"\t" in block or not block.isascii():
                frame = _as_text(frame, [role for role in columns if frame[role].dtype == pl.String])
            return frame

        return parse_ahead(self._below_header(), parse, self.skip + 1)

    def _below_header(self) -> Iterator[bytes]:
        left = self.skip
        for block in self.source.blocks(quoted=True):
            if left:
                *skipped, block = block.split(b"\n", left)
                left -= len(skipped)
            if block:
                yield block

    def _quick(
        self, block: bytes, count: int, columns: Mapping[str, int], kinds: Mapping[str, Any]
    ) -> pl.DataFrame | None:
        separator = self.separator
        if separator == "::":
            block, separator = block.replace(b"::", b"\x1f"), "\x1f"
        if (separator == " " and (b"  " in block or b"\n " in b"\n" + block)) or (
            b'"' in block and separator.encode() + b' "' in block
        ):
            return None
        schema: dict[str, Any] = {str(index): pl.String for index in range(len(self.header))}
        schema |= {str(columns[role]): kind for role, kind in kinds.items() if role in columns}
        try:
            frame = pl.read_csv(block, has_header=False, separator=separator, schema=schema)
        except POLARS_ERRORS:
            return None
        return frame.select(**{role: str(index) for role, index in columns.items()}) if len(frame) == count else None

    def _careful(self, block: bytes, first: int, columns: Mapping[str, int]) -> pl.DataFrame:
        """For ragged rows, padding, stray quotes and line breaks inside quotes."""
        text = re.sub(r'(?<=")[ ]+(?=[,;|\t\n])', "", block.decode())
        reader, rows, line = _reader(text, self.separator, strict=True), [], first
        try:
            for row in reader:
                fields = (row[index] or None if index < len(row) else None for index in columns.values())
                rows.append((*fields, line, any(field.strip() for field in row[len(self.header) :])))
                line = first + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.quote(line)} has a quote that is not closed properly ({error}).") from None
        schema = {**dict.fromkeys(columns, pl.String), "line": pl.Int64, "ragged": pl.Boolean}
        return pl.DataFrame(rows, schema=schema, orient="row")


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    if separator == "::":
        text, separator = text.replace("::", "\x1f"), "\x1f"
    return csv.reader(io.StringIO(text, newline="\n"), delimiter=separator, skipinitialspace=True, strict=strict)


def _split(line: str, separator: str) -> list[str]:
    return [field.strip() for field in next(_reader(line[:100_000].strip(" "), separator), [])]


def _parse(text: str) -> Any:
    """Numbers stay as they were written, since ids are text."""
    return json.loads(text, parse_int=str, parse_float=str, parse_constant=str, strict=False)


class _Records(Table):
    def __init__(self, source: Source, records: Sequence[Any], columns: Sequence[str] | None) -> None:
        self.keys = list(dict.fromkeys(key for record in records if isinstance(record, dict) for key in record))
        super().__init__(source, _named(source, self.keys, columns))

    def _frame(self, records: Sequence[Any], first: int, columns: Mapping[str, int]) -> pl.DataFrame:
        def values(key: str) -> list[str | None]:
            found = (record.get(key) if isinstance(record, dict) else None for record in records)
            return [None if v is None else str(v).encode("utf-8", "replace").decode() for v in found]

        frame = pl.DataFrame({role: pl.Series(values(self.keys[k]), dtype=pl.String) for role, k in columns.items()})
        broken = pl.Series([not isinstance(record, dict) for record in records], dtype=pl.Boolean)
        return _as_text(frame, list(columns)).with_columns(line=pl.int_range(first, first + len(frame)), ragged=broken)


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


class Parquet(Table):
    format = "Parquet"

    def __init__(self, source: Source, columns: Sequence[str] | None) -> None:
        with source.path.open("rb") as file:
            packed = file.read(4) != b"PAR1"
        try:
            self.scan = pl.scan_parquet(io.BytesIO(source.whole()) if packed else source.path, glob=False)
            self.names = self.scan.collect_schema().names()
        except (*POLARS_ERRORS, OSError) as error:
            raise InputError(f"{source.name} is not valid Parquet: {error}") from None
        super().__init__(source, _named(source, self.names, columns))

    def frames(self, columns: Mapping[str, int], numeric: Sequence[str] = ()) -> Iterator[pl.DataFrame]:
        chosen, line = self.scan.select(**{role: pl.nth(index) for role, index in columns.items()}), 1
        try:
            while len(frame := chosen.slice(line - 1, ROWS).collect()):
                kept = [role for role in numeric if role in columns and frame[role].dtype.is_numeric()]
                frame = _as_text(frame, [role for role in columns if role not in kept])
                yield frame.with_columns(line=pl.int_range(line, line + len(frame)), ragged=False)
                line += len(frame)
        except (*POLARS_ERRORS, OSError) as error:
            raise InputError(f"{self.source.name} is not a Parquet file that ecdn can read: {error}") from None

    def quote(self, line: int) -> str:
        return f"{self.source.name}, row {line}: {self.scan.slice(line - 1, 1).collect().write_ndjson().strip()!r:.200}"
