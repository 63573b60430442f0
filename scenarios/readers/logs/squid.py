"""Squid's native access log. A line is stamped as its reply ends, and has the duration in milliseconds."""

import re
from collections.abc import Iterator

import polars as pl

from scenarios.readers.tables.lines import line_frames, matched
from scenarios.readers.tables.source import Source

NAME = "Squid"
FIELDS = {
    "time": "%ts.%tu",
    "duration": "%tr",
    "client": "%>a",
    "cache": "%Ss",
    "status": "%>Hs",
    "bytes": "%<st",
    "method": "%rm",
    "file": "%ru",
}
_LINE = (
    r"^(?P<time>\d+\.\d+) +(?P<duration>-?\d+) +(?P<client>\S+) +(?P<cache>\w+)/(?P<status>\d+) +(?P<bytes>\S+) +"
    r"(?P<method>\S+) +(?P<file>\S+) "
)


def recognises(source: Source) -> bool:
    return any(re.match(_LINE, line.strip()) for line in source.first_lines)


def frames(source: Source) -> Iterator[pl.DataFrame]:
    return line_frames(source, _parse)


def _parse(lines: pl.DataFrame) -> pl.DataFrame:
    return matched(lines, _LINE).drop("text")
