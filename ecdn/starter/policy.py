"""A policy. Try: ecdn run scenario.toml --policy policy.py:MyPolicy"""

import ecdn


class MyPolicy:
    """Splits each day's budget evenly over the cells, and pins the most requested files at each."""

    def plan(self, day: ecdn.Day) -> ecdn.Plan:
        lease_mb = day.budget_usd / day.cells / day.usd_per_mb  # by cell
        ranking = day.demand.total().sum(axis=0).argsort()[::-1]
        needs_mb = day.size_mb[ranking].cumsum()
        return ecdn.Plan(lease_mb, pinned=[ranking[needs_mb <= room + 1e-7] for room in lease_mb], eviction="lru")
