"""Keeps users' text from being taken as commands by a terminal or a spreadsheet."""

import re

import polars as pl


def printable(text: object) -> str:
    """Control characters, other than line ends, are spelled out."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda m: repr(m[0])[1:-1], str(text))


def for_spreadsheet(frame: pl.DataFrame) -> pl.DataFrame:
    """Text that would start a formula gets an apostrophe in front, and lists become text."""
    start = r"^(\s*[=+\-@]|[\t\r])"
    frame = frame.with_columns(pl.col(pl.List(pl.String)).list.join(" "))
    return frame.with_columns(pl.col(pl.String).str.replace(start, "'$1")).rename(lambda n: re.sub(start, r"'\1", n))
