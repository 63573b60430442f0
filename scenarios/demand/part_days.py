"""A trace that starts or ends within a day, which is billed and counted as a whole one."""

import numpy as np

from emulator.units import DAY_S, HOUR_S
from scenarios.demand.trace import Trace

NOTABLE = 0.03  # of the requests that the counted days would have if they were whole
FEWEST_LACKING = 20  # requests, so that the quiet hours of a sparse log are not taken for its end


def on_part_days(trace: Trace, warmup_days: int, days: int) -> list[str]:
    """The trace's other days tell how many requests the missing hours would have had."""
    if trace.days == 1:
        return []
    time_s, last_day = trace.time_s, trace.days - 1
    second, last = np.searchsorted(time_s, [DAY_S, last_day * DAY_S])
    counted = int(np.diff(np.searchsorted(time_s, [warmup_days * DAY_S, days * DAY_S]))[0])
    warnings = []
    if not warmup_days:
        lacking = np.count_nonzero(time_s[second:] % DAY_S < time_s[0]) / last_day
        warnings += _warning(f"starts at {_clock(time_s[0])}", lacking, counted, "Set warmup_days = 1")
    if days == trace.days:
        lacking = np.count_nonzero(time_s[:last] % DAY_S > time_s[-1] % DAY_S) / last_day
        advice = f"Set days = {last_day}" if last_day > warmup_days else "Give whole days of logs"
        warnings += _warning(f"ends at {_clock(time_s[-1])}", lacking, counted, advice)
    return warnings


def _warning(edge: str, lacking: float, counted: int, advice: str) -> list[str]:
    share = lacking / (lacking + counted) if lacking >= FEWEST_LACKING else 0.0
    if share < NOTABLE:
        return []
    return [
        f"The trace {edge}, but that day is billed and counted whole. So the requests and bytes of a day, and what a "
        f"cache saves, come out about {share * 100:.0f} % too low beside the rent. {advice}."
    ]


def _clock(time_s: float) -> str:
    hour, second = divmod(int(time_s % DAY_S), int(HOUR_S))
    return f"{hour:02}:{second // 60:02}"
