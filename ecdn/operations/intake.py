"""Which of a call's lines are new to the state, and which of those each night takes in."""

from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from ecdn.operations.lines import DAY_US, US, by_time_of_day, joined
from ecdn.operations.state import State
from scenarios.readers.logs.overlaps import without_repeats

REMEMBERED = timedelta(days=60)  # a line that is later still would hardly count in the forecast
RECENT = timedelta(days=2)  # logs that are rotated at different hours lie no further apart


def unseen(state: State, lines: pl.DataFrame) -> pl.DataFrame:
    """Without the lines of a closed day that lie between the first and the last that it took from their site."""
    if state.through is None:
        return lines
    is_taken = pl.col("time").is_between(pl.col("first"), pl.col("last")).fill_null(False)
    with_spans = lines.join(state.taken, on=["place", "day"], how="left", maintain_order="left")
    return with_spans.remove(is_taken | (pl.col("day") < state.taken_from)).drop("first", "last")


def with_waiting(state: State, lines: pl.DataFrame) -> pl.DataFrame:
    """A line that came early, and has come again, counts once."""
    tables = state.waiting, lines
    return joined(*(without_repeats(list(tables)) if all(map(len, tables)) else tables))


class Intake(NamedTuple):
    """One night's lines, by their time of day."""

    lines: pl.DataFrame  # with whether each is `replayed`, and its `age`: the days with a log that were closed after it
    new_ages: list[int]  # of the closed days that had no log until now

    @classmethod
    def of(cls, state: State, lines: pl.DataFrame, ended: date) -> "Intake":
        """A site's last 24 hours are replayed as the day, even if its log was cut at another hour than midnight.

        Older lines only reach the forecast.
        """
        logged = state.taken["day"].unique().sort()
        is_in_last_day = pl.col("clock") > pl.col("clock").max().over("place") - DAY_US
        lines = by_time_of_day(lines).with_columns(replayed=is_in_last_day & (pl.col("day") >= ended - RECENT))
        lines = lines.with_columns(age=len(logged) - logged.search_sorted(lines["day"], "right").cast(pl.Int64))
        unlogged = lines.filter(pl.col("day") < ended, ~pl.col("day").is_in(logged.implode()))
        return cls(lines, unlogged.unique("day")["age"].sort().to_list())

    def offset_s(self, default: int) -> int:
        """Of the clocks from UTC, at the day's end."""
        return (self.lines["clock"][-1] - self.lines["time"][-1]) // US if len(self.lines) else default

    def taken(self, state: State, ended: date) -> tuple[pl.DataFrame, date]:
        """The state's `taken` and `taken_from` after this night."""
        since = max(state.taken_from or date.min, ended - REMEMBERED)
        spans = pl.concat([state.taken, self.lines.select("place", "day", first="time", last="time")])
        spans = spans.filter(pl.col("day") >= since).group_by("place", "day").agg(pl.min("first"), pl.max("last"))
        return spans.sort("place", "day"), since
