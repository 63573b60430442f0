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
    lasts_days, fastest = (day.ttl_s + day.stale_s) / DAY_S, day.links.fastest
    shares_cell = sparse.csr_array((np.ones(day.areas), (fastest, np.arange(day.areas))))
    at_cell = shares_cell @ day.demand.total()

    def fresh(period: sparse.csr_array) -> sparse.csr_array:
        entries = period.tocoo()
        if not entries.nnz:
            return period
        share = _share(at_cell[fastest[entries.row], entries.col], lasts_days[entries.col])
        return sparse.csr_array((entries.data * share, (entries.row, entries.col)), period.shape)

    return replace(day, demand=replace(day.demand, periods=tuple(map(fresh, day.demand.periods))))


def _share(requests_a_day: Floats, lasts_days: Floats) -> Floats:
    in_a_life = requests_a_day * np.minimum(lasts_days, 1)
    return np.where(lasts_days < 1, in_a_life / (1 + in_a_life), 1.0)
