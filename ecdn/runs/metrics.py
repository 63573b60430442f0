"""Users' own metrics: functions of a run's counted requests."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

from ecdn.runs.plugins import Plugin
from emulator.support import blame
from emulator.support.errors import InputError, RunError, explain

F = TypeVar("F", bound=Callable[..., Any])
BEST = ("low", "high")


def metric(function: Any = None, *, best: str = "low", label: str | None = None) -> Any:
    """Marks a function of the requests with whether less or more is better, and with a label for tables and axes."""
    if best not in BEST:
        raise InputError(f'A metric\'s best must be "low" or "high", not {best!r:.60}.')
    if not (function is None or callable(function)):
        raise InputError('ecdn.metric takes its settings by name, as in @ecdn.metric(best="high").')

    def mark(marked: F) -> F:
        vars(marked).update(ecdn_best=best, ecdn_label=None if label is None else str(label))
        return marked

    return mark if function is None else mark(function)


def measured(metrics: Sequence[Plugin], requests: Path, counted_from_s: float) -> dict[str, float | None]:
    """With no requests, each is None, as ecdn's own figures are."""
    counted = pl.scan_parquet(requests, glob=False).filter(pl.col("time_s") >= counted_from_s).collect()
    return {plugin.name: _value(plugin, counted.clone()) if len(counted) else None for plugin in metrics}


def _value(plugin: Plugin, requests: pl.DataFrame) -> float:
    function = plugin.build({})
    try:
        value = function(requests)
    except (Exception, SystemExit) as error:
        raise RunError(f"Metric {plugin.name} failed:\n{explain(error)}") from None
    if isinstance(value, Real | np.bool_) and math.isfinite(value):
        return float(value)
    shown = repr(value) if value is None or isinstance(value, Real | str) else f"a {type(value).__name__}"
    raise RunError(f"Metric {plugin.name} returned {shown:.60}, and not a finite number.\n{blame.returns_of(function)}")
