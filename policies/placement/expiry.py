"""What expiry takes from the worth of a copy."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from emulator.interface.day import Day
from emulator.units import DAY_S, Floats


def while_fresh(day: Day) -> Day:
    """With only the requests that would find a copy at their fastest cell fresh: λT / (1 + λT) of them.

    A copy that lasts a day or more is taken to be fresh, since it can be renewed each night.
    """
    if day.ttl_s is None or day.stale_s is None:
        return day
    demand, lasts_days = day.demand, (day.ttl_s + day.stale_s) / DAY_S
    entries = sparse.vstack(demand.periods, format="coo")
    period, area = np.divmod(entries.row, day.areas)
    _, copy = np.unique(day.links.fastest[area].astype(np.int64) * len(lasts_days) + entries.col, return_inverse=True)
    requests_by_copy = np.bincount(copy, entries.data * demand.period_weight[period]).astype(float)
    entries.data = entries.data * _share(requests_by_copy[copy], lasts_days[entries.col])
    fresh = entries.tocsr()
    periods = tuple(fresh[first : first + day.areas] for first in range(0, fresh.shape[0], day.areas))
    return replace(day, demand=replace(demand, periods=periods))


def _share(requests_a_day: Floats, lasts_days: Floats) -> Floats:
    in_a_life = requests_a_day * np.minimum(lasts_days, 1)
    return np.where(lasts_days < 1, in_a_life / (1 + in_a_life), 1.0)
