"""Fixed budgets: each cell gets the same sum every day."""

from collections.abc import Callable
from typing import Any

import numpy as np

from emulator.interface.day import Day
from emulator.interface.plan import Plan
from emulator.units import Floats
from policies.budgets.pricing import first_guess, quoter, rounded_leases, search
from policies.budgets.shares import Shares, within_caps
from policies.budgets.whole_days import refuse_within_day
from policies.placement.placer import Fills, Placer


def best_shares(day: Day) -> Floats:
    """[cell]: how an elastic policy would split the budget on the mean day."""
    typical = day.typical()
    quote = quoter(typical, Placer(typical))
    upper = search(quote, day.budget_usd, quote(first_guess(typical))).upper
    usd = typical.rent_usd(upper.plan.lease_mb)
    return usd / usd.sum() if usd.any() else np.full(day.cells, 1 / day.cells)


class Allowance:
    """Equal shares, or those that `split` gives on the first day with a forecast, or those that `daily` gives each day.

    Change is carried over, and what a capped cell cannot spend goes to the others.
    """

    kept = ("daily",)
    kept_by_cell = ("shares", "change_usd")

    def __init__(self, split: Callable[[Day], Floats] | None = None, daily: Shares | None = None) -> None:
        self.split, self.daily = split, daily
        self.shares: Floats | None = None
        self.change_usd: Any = 0.0

    def plan(self, day: Day, placer: Fills) -> Plan:
        refuse_within_day(self, day)
        if self.split and self.shares is None and day.demand and day.budget_usd:
            self.shares = self.split(day)
        if self.daily:
            self.shares = self.daily(day)
        shares = np.full(day.cells, 1 / day.cells) if self.shares is None else self.shares
        cell_budget_usd = within_caps(day, self.change_usd + day.budget_usd * shares)
        lease_mb = np.minimum(np.maximum(cell_budget_usd, 0) / day.usd_per_mb, day.max_mb)
        if day.days_left == 0 or day.step_mb:  # with no tomorrow, or with large steps, the cells pool their change
            lease_mb = rounded_leases(day, lease_mb)
        elif day.file_mb:
            lease_mb = np.floor(lease_mb / day.file_mb + 1e-9) * day.file_mb
        if not (day.warmup or day.step_mb):  # change would swing a cache by a whole step from day to day
            self.change_usd = cell_budget_usd - day.rent_usd(lease_mb)
        return placer.fill(lease_mb)
