"""Tables of rounded figures, for the terminal and the report alike."""

import math

import polars as pl

from ecdn.studies.series import DELAY, Series, pair_name
from ecdn.studies.statistics import positive_estimate
from ecdn.studies.study import Study

Grid = tuple[list[str], list[list[str]]]  # a header and rows
EVEN = 0.9995  # a fairness that would be shown as 1
MEAN_DELAY = (pl.col("delay_mean_s") * pl.col("requests")).sum() / pl.col("requests").sum()  # over rows of means
FEWEST_DAYS = 4  # for a part of a week to count as one


def rounded(value: float | None, like: float | None = None, digits: int = 3) -> str:
    """To that many significant digits of `like`, or of itself, and never with an exponent."""
    if value is None:
        return "–"
    size = abs(like or value)
    return f"{value:,.{min(max(digits - 1 - math.floor(math.log10(size)), 0), 12) if size else 0}f}"


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share * 100:.1f} %"


def load(value: float | None) -> str:
    return "–" if value is None else f"{value:.2f}"


def delays(among: list[Series], on_trace: bool) -> Grid:
    """A column that is empty throughout is left out, as are figures that an older study lacks."""
    pays_for_bytes = any(series.cost_usd > series.rent_usd for series in among)
    areas_differ = any((series.mean("fairness") or 1) < EVEN for series in among)

    def row(series: Series) -> dict[str, str]:
        origin_gb = series.mean("origin_gb_per_day")
        logged = series.mean("logged_hit_ratio")
        return {
            "": series.name,
            "Mean delay, s": _mean_delay(series),
            "By week": _by_week(series.rows(series.study.days)) if on_trace else "",
            "Origin GB": rounded(origin_gb) if origin_gb is not None else "",
            "Alone": rounded(series.mean("alone_mean_s")),
            "p95": rounded(series.mean("delay_p95_s")),
            "p99": rounded(series.mean("delay_p99_s")),
            "Fairness": rounded(series.mean("fairness"), like=0.5) if areas_differ else "",
            "Hits": percent(series.mean("hit_ratio")),
            "Logged hits": percent(logged) if logged is not None else "",
            "$ a day": rounded(series.rent_usd),
            "With bytes sent": rounded(series.cost_usd) if pays_for_bytes else "",
        }

    rows = list(map(row, among))
    header = [title for title in (rows[0] if rows else ()) if any(row[title] for row in rows)]
    return header, [[row[title] for title in header] for row in rows]


def _mean_delay(series: Series) -> str:
    mean_s, low_s, high_s = series.estimate(DELAY)
    if series.overloaded:
        return f"overloaded, {rounded(mean_s)}"
    if mean_s is None or low_s is None or high_s is None:
        return rounded(mean_s)
    if low_s < 0:
        _, low_s, high_s = positive_estimate([run[DELAY] for run in series.runs])
        return f"{rounded(mean_s)} ({rounded(low_s)}–{rounded(high_s)})"
    return f"{rounded(mean_s)} ± {rounded(high_s - mean_s, mean_s)}"


def _by_week(days: pl.DataFrame) -> str:
    week = (pl.col("day") - pl.col("day").min()) // 7
    weeks = days.group_by(week).agg(delay=MEAN_DELAY, days=pl.col("day").n_unique())
    means = weeks.filter(pl.col("days") >= FEWEST_DAYS)["delay"].drop_nans().to_list()
    return f"{rounded(min(means))}–{rounded(max(means))}" if len(means) > 1 else ""


def rentals(cells: pl.DataFrame) -> Grid:
    """What to rent where, as the mean over any seeds, from the largest lease down."""
    if "load_worst" not in cells:  # a study from before that figure
        cells = cells.with_columns(load_worst=pl.lit(None, pl.Float64))
    means = cells.group_by("cell", "name", maintain_order=True).agg(
        pl.col("lease_gb", "spend_usd_per_day", "hits", "load_peak").mean(), pl.col("load_worst").max()
    )
    rows = means.sort("lease_gb", descending=True, maintain_order=True).rows()
    table = [
        [cell, name, rounded(gb), rounded(usd), f"{hits:,.0f}", load(usual), load(worst)]
        for cell, name, gb, usd, hits, usual, worst in rows
    ]
    return ["Cell", "Name", "GB", "$ a day", "Hits", "Usual peak load", "Worst hour"], table


def events(rows: pl.DataFrame, study: Study | None = None) -> Grid:
    """Each event's figures, as means over any seeds; in a study, for each policy and rule."""
    keys = ["event", "policy", "rule"] if study else ["event"]
    means = rows.group_by(keys, maintain_order=True).agg(
        pl.col("requests", "delay_mean_s", "delay_p95_s", "hit_ratio").mean()
    )
    order = rows["event"].unique(maintain_order=True).to_list()
    table = [
        [
            row["event"],
            pair_name(study, row["policy"], row["rule"]) if study else "",
            f"{row['requests']:,.0f}",
            rounded(row["delay_mean_s"]),
            rounded(row["delay_p95_s"]),
            percent(row["hit_ratio"]),
        ]
        for row in sorted(means.to_dicts(), key=lambda row: order.index(row["event"]))
    ]
    return ["During", "", "Requests", "Mean delay, s", "p95", "Hits"], table
