"""Time and memory when one dimension grows tenfold, at constant density, reach and radio load."""

import json
import tempfile
from functools import partial
from pathlib import Path

import ecdn
from benchmarks.measure import command, header, row, settings, timed
from benchmarks.throughput import scenario

ROUNDS = 3
TOWN = "Areas and cells, 320 and 100 to 3,200 and 1,000"


def town(tenfold):
    """Each cell fetches its own misses. The macro cell is too weak to be chosen, so its load does not grow."""
    return {
        "days": 3,
        "network.grid": [64, 50] if tenfold else [20, 16],
        "network.area_m": 50,
        "network.cells": 1000 if tenfold else 100,
        "network.reach_m": 150,
        "radio.macro.power_dbm": 20,
        "backhaul.miss": "cell",
        "demand.files": 500,
        "demand.file_mb": 5,
        "demand.locality": 0.5,
        "demand.peak_requests_per_hour": 100_000 if tenfold else 10_000,
        "market.budget_share": 50 if tenfold else 5,
    }


def hetnet(macros):
    """Requests and the budget grow with the ground that is covered."""
    sizes = {"network.macros": 1, "network.cells": 4, "demand.peak_requests_per_hour": 860, "market.budget_share": 0.4}
    return {"days": 2} | {key: macros * size for key, size in sizes.items()}


PAIRS = {
    "Days, 100 to 1,000": ({"days": 100}, {"days": 1000}),
    "Requests, 2.4 to 24 million": (scenario(100_000), scenario(1_000_000)),
    "Files, 2,000 to 20,000": ({"days": 10, "demand.files": 2000}, {"days": 10, "demand.files": 20_000}),
    TOWN: (town(False), town(True)),
}


def overload(days):
    return {"days": days, "demand.profile": "flat", "demand.peak_requests_per_hour": 30_000}


def seconds_and_ratio(policy, sizes, builtin="paper", rule="planned"):
    """The sizes take turns, so that a slow spell of the machine falls on both. Each keeps its best."""
    runs = [partial(ecdn.run, builtin, policy, rule, overrides=overrides) for overrides in sizes]
    rounds = [[timed(run)[0] for run in runs] for _ in range(ROUNDS)]
    small, large = map(min, zip(*rounds, strict=True))
    return f"{small:.2f} to {large:.2f}", f"{large / small:.1f}"


def at_one_price(sizes):
    """The search for prices takes fewer rounds on a large day. With one price, each day is solved once."""
    price = ecdn.run(overrides=sizes[0]).days["price_s_per_usd"][0]
    return [overrides | {"policy.dbdd.v": 1e6, "policy.dbdd.q0": price * 1e6} for overrides in sizes]


def main():
    header("Ten times the", "Policy", "Seconds", "Ratio")
    for name, sizes in PAIRS.items():
        for policy in ("dbdd", "lru"):
            row(name, policy, *seconds_and_ratio(policy, sizes))
    row(TOWN, "dbdd at one price", *seconds_and_ratio("dbdd", at_one_price(PAIRS[TOWN])))
    for policy in ("dbdd", "lru"):
        timing = seconds_and_ratio(policy, (hetnet(7), hetnet(70)), "hetnet")
        row("Macro and small cells of `hetnet`, 35 to 350", policy, *timing)
    for name, sizes in {
        "Macro and small cells of `lte`, 35 to 350": (hetnet(7), hetnet(70)),
        "The same, 95 to 950": (hetnet(19), hetnet(190)),
        "Days of overload on `lte`, 1 to 10": (overload(1), overload(10)),
    }.items():
        row(name, "lru, least-harm", *seconds_and_ratio("lru", sizes, "lte", "least-harm"))
    viewers = [{"demand.peak_requests_per_hour": 30 * times, "backhaul.mbps": 8 * times} for times in (1, 10)]
    row("Viewers of `video`, 60 to 600", "lru", *seconds_and_ratio("lru", viewers, "video"))
    header("Run", "Requests", "Seconds", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        huge = ["--policy", "lru", "--rule", "least-delay", *settings(scenario(1_050_000)), "--days", 4]
        for name, words in {
            "`paper`, 100 days": ["--days", 100],
            "`paper`, 1,000 days": ["--days", 1000],
            "Four heavy days": huge,
            "The same with `--requests`, Parquet": [*huge, "--requests", Path(folder, "requests.parquet")],
        }.items():
            seconds, megabytes, printed = command("run", "--json", *words)
            row(name, f"{json.loads(printed)['requests']:,}", f"{seconds:.1f}", f"{megabytes:.0f}")
