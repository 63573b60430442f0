"""Amazon S3's server access log. Its time is when the request came."""

import re
from collections.abc import Iterator

import polars as pl

from scenarios.readers.tables.lines import line_frames, matched
from scenarios.readers.tables.source import Source

NAME = "Amazon S3"
FIELDS = {
    "time": "Time",
    "host": "Bucket",
    "file": "Key",
    "client": "Remote IP",
    "method": "Operation",
    "status": "HTTP status",
    "bytes": "Bytes Sent",
    "object_bytes": "Object Size",
}
_LINE = (
    r"^\S+ (?P<host>\S+) \[(?P<time>[^\]]+)\] (?P<client>\S+) \S+ \S+ (?P<method>[A-Z0-9]+\.[A-Z_.]+) (?P<file>\S+) "
    r'(?:".*?"|-) (?P<status>\d+|-) \S+ (?P<bytes>\d+|-) (?P<object_bytes>\d+|-)(?: |$)'
)
_VERSION = r'"GET [^" ]*[?&](versionId=[^&" ]+)'  # each version of a key is an object of its own
_READS = ["REST.GET.OBJECT", "WEBSITE.GET.OBJECT"]  # other GETs list a bucket, or read its settings


def recognises(source: Source) -> bool:
    return any(re.match(_LINE, line.strip()) for line in source.first_lines)


def frames(source: Source) -> Iterator[pl.DataFrame]:
    return line_frames(source, _parse)


def _parse(lines: pl.DataFrame) -> pl.DataFrame:
    frame = matched(lines, _LINE)
    return frame.with_columns(
        file=pl.col("file") + ("?" + pl.col("text").str.extract(_VERSION)).fill_null(""),
        method=pl.col("method").replace(_READS, "GET"),
    ).drop("text")
