"""A study in words and rounded figures, for the terminal and the report alike."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from ecdn.cautions import OFF_BUDGET
from ecdn.study import Study

Grid = tuple[list[str], list[list[str]]]  # a header and rows


def rounded(value: float | None, like: float | None = None, digits: int = 3) -> str:
    """To that many significant digits of `like`, or of itself, and never with an exponent."""
    if value is None:
        return "–"
    size = abs(like or value)
    return f"{value:,.{min(max(digits - 1 - math.floor(math.log10(size)), 0), 12) if size else 0}f}"


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share * 100:.1f} %"


def pair_name(study: Study, policy: str, rule: str) -> str:
    policies, rules = ({run[kind] for run in study.record["runs"]} for kind in ("policy", "rule"))
    return policy if len(rules) == 1 else rule if len(policies) == 1 else f"{policy}+{rule}"


def at(frame: pl.DataFrame, values: Mapping[str, Any]) -> pl.DataFrame:
    return frame.filter(*(pl.col(key) == value for key, value in values.items())) if values else frame


@dataclass(frozen=True)
class Point:
    """The comparison at one mix of varied values."""

    title: str
    assumed: dict[str, str]  # only what differs from the first point's
    table: Grid
    verdicts: list[str]
    unfair: list[str]
    best: tuple[str, str] | None  # the policy and rule with the least mean delay
    values: dict[str, Any]


def points(study: Study) -> list[Point]:
    first = study.record["points"][0]
    return [_point(study, point, {} if point is first else first["assumed"]) for point in study.record["points"]]


def _point(study: Study, point: dict[str, Any], known: dict[str, str]) -> Point:
    values, on_trace = point["values"], "demand.trace" in point["world"]
    pairs: dict[tuple[str, str], dict[str, Any]] = {}
    for row in at(study.summary, values).iter_rows(named=True):
        pairs.setdefault((row["policy"], row["rule"]), {})[row["metric"]] = row
    base, base_name = pairs.get(study.baseline), pair_name(study, *study.baseline)
    weeks = {pair: _by_week(study, values, *pair) for pair in pairs} if on_trace else {}
    header = ["", "Mean delay, s", *["By week"] * any(weeks.values()), "Alone", "p95", "p99", "Hits", "$ a day"]
    rows, verdicts, unfair = [], [], []
    for pair, metrics in pairs.items():
        name, delay, spend = pair_name(study, *pair), metrics["delay_mean_s"], metrics["spend_usd_per_day"]["mean"]
        spread = "" if delay["high"] is None else f" ± {rounded(delay['high'] - delay['mean'], delay['mean'])}"
        delays = [rounded(metrics[metric]["mean"]) for metric in ("alone_mean_s", "delay_p95_s", "delay_p99_s")]
        week = [weeks[pair]] if any(weeks.values()) else []
        rows.append(
            [
                name,
                rounded(delay["mean"]) + spread,
                *week,
                *delays,
                percent(metrics["hit_ratio"]["mean"]),
                rounded(spend),
            ]
        )
        if base and pair != study.baseline:
            verdicts += _verdict(name, base_name, delay, base["delay_mean_s"]["mean"])
            usual = base["spend_usd_per_day"]["mean"]
            if "none" not in (pair[0], study.baseline[0]) and abs(spend - usual) > OFF_BUDGET * max(usual, spend):
                unfair.append(
                    f"{name} spends ${rounded(spend)} a day and {base_name} ${rounded(usual)}: an unfair comparison."
                )
    best = min(pairs, key=lambda pair: pairs[pair]["delay_mean_s"]["mean"] or 0, default=None)
    title = ", ".join(f"{key} = {value}" for key, value in values.items())
    assumed = {topic: text for topic, text in point["assumed"].items() if known.get(topic) != text}
    return Point(
        title, assumed, (header, rows), verdicts, [f"With {title}: {u}" if title else u for u in unfair], best, values
    )


def _verdict(name: str, baseline: str, delay: dict[str, Any], usual_s: float | None) -> list[str]:
    if delay["diff"] is None or not usual_s:
        return []
    if delay["diff"] == 0 and not delay["diff_low"]:
        return [f"{name} and {baseline} give the same delay."]
    change = f"{abs(delay['diff']) / usual_s * 100:.1f} % {'faster' if delay['diff'] < 0 else 'slower'} than {baseline}"
    if delay["diff_low"] is None:
        return [f"{name} is {change} on this one seed, which gives no interval."]
    low, high = (delay[end] / usual_s * 100 for end in ("diff_low", "diff_high"))
    if low <= 0 <= high:
        return [f"{name} and {baseline}: no clear difference ({low:+.1f} to {high:+.1f} %); try more seeds."]
    return [f"{name} is {change} ({min(abs(low), abs(high)):.1f} to {max(abs(low), abs(high)):.1f})."]


def _by_week(study: Study, values: dict[str, Any], policy: str, rule: str) -> str:
    days = at(study.days, {**values, "policy": policy, "rule": rule})
    delay = (pl.col("delay_mean_s") * pl.col("requests")).sum() / pl.col("requests").sum()
    weeks = days.group_by((pl.col("day") - pl.col("day").min()) // 7).agg(delay=delay, days=pl.col("day").n_unique())
    means = weeks.filter(pl.col("days") >= 4)["delay"].drop_nans().to_list()
    return f"{rounded(min(means))}–{rounded(max(means))}" if len(means) > 1 else ""


def method(study: Study) -> str:
    seeds = len({run["seed"] for run in study.record["runs"]})
    text = f"Means of {seeds} seeds, with 95 % intervals; differences are paired by seed."
    text = (
        text if seeds > 1 else "One seed gives no interval."
    ) + " Alone is the delay with no other traffic, as in the paper."
    if any("demand.trace" in point["world"] for point in study.record["points"]):
        text += (
            " Seeds do not vary a trace's requests, so intervals cover layout and channel only: see the range by week."
        )
    return text


def warnings(study: Study, found: list[Point]) -> list[str]:
    """Each kind of warning once, with the runs that gave it."""
    kinds: dict[str, list[tuple[dict[str, Any], str]]] = {}
    for run in study.runs.iter_rows(named=True):
        for place, text in enumerate(run["warnings"]):
            kind = re.sub(r"\(.*?\) ?|\d[\d.,]*", "", text)
            repeats = sum(re.sub(r"\(.*?\) ?|\d[\d.,]*", "", other) == kind for other in run["warnings"][:place])
            kinds.setdefault(f"{kind}{repeats}", []).append((run, text))
    lines = [f"{study.missing} of {len(study.record['runs'])} runs failed or are not made yet."] * bool(study.missing)
    for given in kinds.values():
        (run, text), alike = given[0], len({text for _, text in given}) == 1
        names = ", ".join(dict.fromkeys(pair_name(study, r["policy"], r["rule"]) for r, _ in given))
        which = "".join(f", {key} = {run[key]}" for key in study.varied)
        example = (
            ""
            if alike
            else f"; the figures are of {pair_name(study, run['policy'], run['rule'])}, seed {run['seed']}{which}"
        )
        everywhere = alike and len(given) == len(study.runs)
        lines.append(text if everywhere else f"{text} [{len(given)} of {len(study.runs)} runs: {names}{example}]")
    return lines + [line for point in found for line in point.unfair]


def rentals(cells: pl.DataFrame) -> Grid:
    """What to rent where, as the mean over any seeds, from the largest lease down."""
    means = cells.group_by("cell", "name", maintain_order=True).agg(
        pl.col("lease_gb", "spend_usd_per_day", "hits", "load_peak").mean()
    )
    rows = means.sort("lease_gb", descending=True, maintain_order=True).rows()
    table = [
        [cell, name, rounded(gb), rounded(usd), f"{hits:,.0f}", f"{load:.2f}"]
        for cell, name, gb, usd, hits, load in rows
    ]
    return ["Cell", "Name", "GB", "$ a day", "Hits", "Peak load"], table


def best_rentals(study: Study, point: Point) -> tuple[str, Grid] | None:
    """A title and a table, where the cells are the user's own sites."""
    if not (point.best and "network.sites" in study.record["points"][0]["world"]):
        return None
    cells = at(study.cells, {**point.values, "policy": point.best[0], "rule": point.best[1]})
    return f"What {pair_name(study, *point.best)}, with the least delay, rents where", rentals(cells)
