"""One reader for every table, whose kind is told by its content."""

import re
from collections.abc import Sequence

from scenarios.readers.tables.base import TOTAL, Table
from scenarios.readers.tables.delimited import Delimited
from scenarios.readers.tables.parquet import Parquet
from scenarios.readers.tables.records import JsonDocument, JsonLines
from scenarios.readers.tables.source import PARQUET, Source

__all__ = ["TOTAL", "Table", "open_table"]


def open_table(source: Source, columns: Sequence[str] | None = None) -> Table:
    if source.head.startswith(PARQUET):
        return Parquet(source, columns)
    start = source.first_text.lstrip()
    if re.match(r'\[\s*[{\]]|\{\s*"[^"]*"\s*:\s*\[\s*[{\]]|\{[ \t]*[\r\n]', start):
        return JsonDocument(source, columns)
    if re.match(r'(.*\n){0,2}\s*\{\s*["}]', start):
        return JsonLines(source, columns)
    return Delimited(source, columns)
