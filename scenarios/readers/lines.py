"""A log's lines, for the formats to cut up."""

from collections.abc import Iterator

import polars as pl

from scenarios.readers.source import Source


def line_frames(source: Source) -> Iterator[pl.DataFrame]:
    """Frames of `line` and `text`, which is null where the line is empty."""
    first = 1
    for block in source.blocks():
        text = pl.Series("text", [block[:-1]]).cast(pl.String).str.split("\n").explode().str.strip_chars()
        yield text.replace("", None).to_frame().with_columns(line=pl.int_range(first, first + len(text)))
        first += len(text)
