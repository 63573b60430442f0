"""Means over seeds, and differences and ratios paired by seed, with 95 % Student t intervals."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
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
    """The mean, with the relative width of its logarithms' interval, so that positive figures get a positive one."""
    values = [value for value in samples if value is not None]
    if min(values, default=0) <= 0:
        return estimate(values)
    mean = estimate(values).mean
    logs = estimate(list(map(math.log, values)))
    if mean is None or logs.mean is None or logs.high is None:
        return Estimate(mean, None, None)
    factor = math.exp(logs.high - logs.mean)
    return Estimate(mean, mean / factor, mean * factor)


@dataclass(frozen=True)
class Gap:
    """Between two figures, from their gap on each seed.

    Where a first batch chose the number of seeds, the spread is that batch's alone. This is Stein's two-stage method
    (1945), whose intervals cover 95 % whatever number was chosen.
    """

    mean: float
    spread: float  # the standard deviation over seeds
    degrees: int  # of freedom in that
    seeds: int
    size: float = 1.0  # of the figures, in the gap's own unit

    @property
    def estimate(self) -> Estimate:
        if not self.degrees:
            return Estimate(self.mean, None, None)
        half = _quantile(self.degrees) * self._error
        return Estimate(self.mean, self.mean - half, self.mean + half)

    @property
    def p_value(self) -> float:
        """Of the two figures being equal."""
        if not (self.degrees and self.mean):
            return 1.0
        return float(2 * stdtr(self.degrees, -abs(self.mean) / self._error)) if self._error else 0.0

    def is_within(self, percent: float) -> bool:
        """Its interval is, or with one seed its one value."""
        return all(abs(self._as_share(end)) <= percent / 100 for end in self.estimate if end is not None)

    def seeds_for(self, percent: float) -> int:
        """The seeds with which the interval reaches no more than this to either side."""
        if not (self.degrees and self.spread):
            return 0 if self.degrees else self.seeds
        return math.ceil(min(_quantile(self.degrees) * self.spread / self.size / math.log1p(percent / 100), 1e9) ** 2)

    def _as_share(self, end: float) -> float:
        return end / self.size if end else 0.0

    @property
    def _error(self) -> float:
        return self.spread / math.sqrt(self.seeds)


class Ratio(Gap):
    """A gap in logarithms."""

    @classmethod
    def of(cls, mine: BySeed, theirs: BySeed, first_batch: Collection[int] | None = None) -> "Ratio | None":
        """None unless all figures are above 0."""
        pairs = _paired(mine, theirs)
        if not pairs or min(map(min, pairs.values())) <= 0:
            return None
        return cls(*_moments({seed: math.log(one / other) for seed, (one, other) in pairs.items()}, first_batch))

    @property
    def estimate(self) -> Estimate:
        return Estimate(*(None if log is None else math.exp(log) for log in super().estimate))

    def _as_share(self, end: float) -> float:
        return end - 1


def gap(mine: BySeed, theirs: BySeed, first_batch: Collection[int] | None = None) -> Gap | None:
    """A ratio where there is one, and otherwise a difference."""
    if not (pairs := _paired(mine, theirs)):
        return None
    size = float(np.abs(list(pairs.values())).mean(axis=0).max())
    differences = {seed: one - other for seed, (one, other) in pairs.items()}
    return Ratio.of(mine, theirs, first_batch) or Gap(*_moments(differences, first_batch), size)


def _paired(mine: BySeed, theirs: BySeed) -> dict[int, tuple[float, float]]:
    both = {seed: (one, theirs.get(seed)) for seed, one in mine.items()}
    return {seed: (one, other) for seed, (one, other) in both.items() if one is not None and other is not None}


def _moments(gaps: Mapping[int, float], first_batch: Collection[int] | None) -> tuple[float, float, int, int]:
    batch = [value for seed, value in gaps.items() if first_batch is None or seed in first_batch]
    spread = float(np.std(batch, ddof=1)) if len(batch) > 1 else 0.0
    return sum(gaps.values()) / len(gaps), spread, max(len(batch) - 1, 0), len(gaps)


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
