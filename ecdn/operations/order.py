"""A day's order, and its files."""

import json
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from ecdn.operations.state import State
from ecdn.text import reversibly_for_spreadsheet
from ecdn.writing import write_whole

LISTS = ("leases", "pins", "push", "drop")


@dataclass(frozen=True)
class Order:
    """`pins`, `push` and `drop` have `site`, `file` and `size_mb`. The last two are changes from the order before."""

    date: date
    policy: str
    spend_usd: float
    budget_usd: float
    lease_gb: float
    push_gb: float
    leases: pl.DataFrame = field(repr=False)  # `site`, `lease_gb`, `spend_usd`
    pins: pl.DataFrame = field(repr=False)
    push: pl.DataFrame = field(repr=False)
    drop: pl.DataFrame = field(repr=False)
    assumed: dict[str, str] = field(repr=False)
    warnings: list[str]
    eviction: str | None = None  # the cache that runs the room that the pins leave
    ignored_requests: int = 0  # of this call's logs

    @classmethod
    def of(cls, state: State, warnings: list[str]) -> "Order":
        assert state.through
        return cls(
            date=state.through + timedelta(days=1),
            policy=state.policy,
            spend_usd=float(state.leases["spend_usd"].sum()),
            budget_usd=state.budget_usd,
            lease_gb=float(state.leases["lease_gb"].sum()),
            push_gb=float(state.push["size_mb"].sum()) / 1000,
            leases=state.leases,
            pins=state.listed(state.pinned),
            push=state.push,
            drop=state.drop,
            assumed=state.assumed,
            warnings=warnings,
            eviction=state.eviction,
            ignored_requests=state.ignored_requests,
        )

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in LISTS} | {"date": str(self.date)}

    def write(self, folder: Path) -> None:
        self.write_lists(folder)
        self.write_summary(folder)

    def write_lists(self, folder: Path) -> None:
        (folder / "order.json").unlink(missing_ok=True)
        for name in LISTS:
            write_whole(folder / f"{name}.csv", reversibly_for_spreadsheet(getattr(self, name)).write_csv)
            write_whole(folder / f"{name}.parquet", getattr(self, name).write_parquet)

    def write_summary(self, folder: Path) -> None:
        """It comes last, so its date says that the lists are that day's."""
        write_whole(folder / "order.json", lambda file: file.write(json.dumps(self.as_json(), indent=2).encode()))
