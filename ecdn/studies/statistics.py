"""Means over seeds, and differences and ratios paired by seed, with 95 % Student t intervals."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import stdtr, stdtrit

ALPHA = 0.05
BySeed = Mapping[int, float | None]


class Estimate(NamedTuple):
    mean: float | None
    low: float | None  # None with one sample
    high: float | None


NO_ESTIMATE = Estimate(None, None, None)


def _quantile(degrees: int) -> float:
    return float(stdtrit(degrees, 1 - ALPHA / 2))


def estimate(samples: Sequence[float | None]) -> Estimate:
    values = np.array([value for value in samples if value is not None], float)
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else None, None, None)
    half = _quantile(len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    return Estimate(float(values.mean()), float(values.mean() - half), float(values.mean() + half))


def positive_estimate(samples: Sequence[float | None]) -> Estimate:
    """The mean, with the relative width of its logarithms' interval, so that no error bar goes below zero."""
    values = [value for value in samples if value]
    mean = estimate(values).mean
    logs = estimate(list(map(math.log, values)))
    if mean is None or logs.mean is None or logs.high is None:
        return Estimate(mean, None, None)
    factor = math.exp(logs.high - logs.mean)
    return Estimate(mean, mean / factor, mean * factor)


class Ratio(NamedTuple):
    """Of two figures, from the logarithms of their ratio on each seed."""

    log_mean: float
    log_spread: float  # the standard deviation over seeds
    degrees: int  # of freedom in that
    seeds: int

    @classmethod
    def of(cls, mine: BySeed, theirs: BySeed, first_batch: Collection[int] | None = None) -> "Ratio | None":
        """None unless all figures are above 0.

        Where a first batch chose the number of seeds, the spread is that batch's alone. This is Stein's two-stage
        method (1945), whose intervals cover 95 % whatever number was chosen.
        """
        logs = {}
        for seed, value in mine.items():
            if value is None or (other := theirs.get(seed)) is None:
                continue
            if min(value, other) <= 0:
                return None
            logs[seed] = math.log(value / other)
        if not logs:
            return None
        batch = [log for seed, log in logs.items() if first_batch is None or seed in first_batch]
        spread = float(np.std(batch, ddof=1)) if len(batch) > 1 else 0.0
        return cls(sum(logs.values()) / len(logs), spread, max(len(batch) - 1, 0), len(logs))

    @property
    def estimate(self) -> Estimate:
        if not self.degrees:
            return Estimate(math.exp(self.log_mean), None, None)
        half = _quantile(self.degrees) * self._error
        return Estimate(math.exp(self.log_mean), math.exp(self.log_mean - half), math.exp(self.log_mean + half))

    @property
    def p_value(self) -> float:
        """Of the two figures being equal."""
        if not (self.degrees and self.log_mean):
            return 1.0
        return float(2 * stdtr(self.degrees, -abs(self.log_mean) / self._error)) if self._error else 0.0

    def seeds_for(self, percent: float) -> int:
        """The seeds with which the interval reaches no more than this to either side of the ratio."""
        if not self.degrees:
            return self.seeds
        return math.ceil(min(_quantile(self.degrees) * self.log_spread / math.log1p(percent / 100), 1e9) ** 2)

    @property
    def _error(self) -> float:
        return self.log_spread / math.sqrt(self.seeds)


def clear_by_holm(p_values: Sequence[float]) -> list[bool]:
    """Which differences to believe, so that the chance of believing any false one is at most 5 % (Holm, 1979)."""
    clear = [False] * len(p_values)
    for rank, index in enumerate(np.argsort(p_values)):
        if p_values[index] > ALPHA / (len(p_values) - rank):
            break
        clear[index] = True
    return clear


def summarise(
    runs: pl.DataFrame,
    metrics: Sequence[str],
    varied: Sequence[str],
    baseline: tuple[str, str],
    first_batch: Collection[int] | None = None,
) -> pl.DataFrame:
    """A row for each policy, rule, varied value and metric. Pairing is within each varied value."""
    keys, rows = ["policy", "rule", *varied], []
    groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for run in runs.iter_rows(named=True):
        groups.setdefault(tuple(run[key] for key in keys), []).append(run)
    for labels, own in groups.items():
        base = groups.get((*baseline, *labels[2:]), [])
        for metric in metrics:
            mine, theirs = by_seed(own, metric), by_seed(base, metric)
            differences = estimate([value - theirs[seed] for seed, value in mine.items() if seed in theirs])
            ratio = Ratio.of(mine, theirs, first_batch)
            means = estimate(list(mine.values()))
            rows.append((*labels, metric, *means, *differences, *(ratio.estimate if ratio else NO_ESTIMATE)))
    names = "mean", "low", "high", "diff", "diff_low", "diff_high", "ratio", "ratio_low", "ratio_high"
    schema = {key: runs.schema[key] for key in keys} | {"metric": pl.String} | dict.fromkeys(names, pl.Float64)
    return pl.DataFrame(rows, schema=schema, orient="row")


def by_seed(runs: Sequence[Mapping[str, Any]], metric: str) -> dict[int, float]:
    return {run["seed"]: run[metric] for run in runs if run[metric] is not None}
