"""Common and Combined Log Format, with or without a virtual host in front and further fields behind."""

import re
from collections.abc import Iterator

import polars as pl

from scenarios.readers.lines import line_frames
from scenarios.readers.source import Source

NAME = "Common Log Format"
_WHO = r"^\s*(?:(?<host>[^\s,]+?)(?::\d+)? +)??(?<client>[^\s,]+)(?:, *\S+)* +\S+ +(?:[^\s\"]+|\"[^\"]*\"|\S+ [^-\s]\S*) +$"


def recognises(source: Source) -> bool:
    return any(re.search(r'^[^"]*\s\[[^\]]*\d\d:\d\d[^\]]*\] "', line[:2000]) for line in source.first_lines)


def frames(source: Source) -> Iterator[pl.DataFrame]:
    # Cutting at fixed marks is several times quicker than one regular expression for the line.
    def cut(column: str, mark: str, *names: str) -> pl.Expr:
        return pl.col(column).str.splitn(mark, len(names)).struct.rename_fields(list(names)).struct.unnest()

    for lines in line_frames(source):
        frame = (
            lines.lazy()
            .with_columns(cut("text", '] "', "before", "after"))
            .with_columns(cut("before", " [", "who", "time"), cut("after", '" ', "request", "reply"))
            .with_columns(cut("request", " ", "method", "file"), cut("reply", " ", "status", "bytes", "more"))
            .select(
                "line",
                "who",
                "time",
                "method",
                "status",
                "bytes",
                file=pl.col("file").str.replace(r" HTTP/[\d.]+$", ""),
                ragged=pl.col("bytes").is_null() & pl.col("text").is_not_null(),
            )
            .collect(engine="streaming")
        )
        who = frame["who"].unique()
        named = (who + " ").str.extract_groups(_WHO).struct.unnest().with_columns(who=who)
        named = named.with_columns(pl.col("client").str.replace(r"^([\d.]+|\[.*\]):\d+$", "$1").str.strip_chars("[]"))
        frame = frame.join(named, on="who", how="left", maintain_order="left")
        yield frame.with_columns(file=pl.col("host").fill_null("") + pl.col("file")).drop("who", "host")
