"""Budgets book a whole day at a time."""

from emulator.interface.day import Day


def refuse_within_day(budget: object, day: Day) -> None:
    if day.hour:
        raise ValueError(
            f"{type(budget).__name__} books a whole day, and this one is at hour {day.hour:g}. "
            "In revise(), keep the leases and call ecdn.Placer(day).fill(lease_mb)."
        )
