"""`hybrid` beside its strongest rival and its own parts: python -m benchmarks policies. It takes about an hour."""

from typing import NamedTuple

import ecdn
from benchmarks.measure import DATA, header, row
from benchmarks.traces import REAL
from policies.catalogue import GROUPS

SHARES = (0.01, 0.05, 0.2)
SEEDS = 5
PARTS = ("pins", "reactive", "queues", "push_costs")
REACTIVE = [
    (name, {"shares": shares})
    for name in GROUPS["Reactive caches, with leases as fcb"]
    for shares in ("equal", "demand")
]
PLANNERS = [(name, {}) for name in ("dbdd-load", *GROUPS["The paper's"], *GROUPS["Other planners"])]


class Means(NamedTuple):
    delay_s: float
    cost_usd: float


def means(scenario, overrides, policy, settings, seeds):
    overrides = overrides | {f"policy.{policy}.{key}": value for key, value in settings.items()}
    runs = ecdn.compare(scenario, [policy], seeds=seeds, overrides=overrides).runs
    return Means(runs["delay_mean_s"].mean(), runs["cost_usd_per_day"].mean())


def best_rival(scenario, overrides, rivals=(*REACTIVE, *PLANNERS)):
    """Every rival runs one seed, and the best two of those run them all."""
    ranked = sorted(rivals, key=lambda rival: means(scenario, overrides, *rival, 1))
    finalists = [(means(scenario, overrides, *rival, SEEDS), rival) for rival in ranked[:2]]
    best, (name, settings) = min(finalists, key=lambda finalist: finalist[0])
    return best, f"`{name}`" + " by demand" * (settings.get("shares") == "demand")


def trace_cases():
    for scenario in ("cdn", "paper"):
        for name, trace in REAL.items():
            for share in SHARES:
                yield name, scenario, trace | {"demand.file_mb": 2, "market.budget_share": share}


def on_traces():
    header("Trace", "Network", "Budget", "Best rival", "Its delay, s", "`hybrid`, s", "Saving kept", "Cost, ratio")
    for name, scenario, overrides in trace_cases():
        theirs, rival = best_rival(scenario, overrides)
        idle, ours = (means(scenario, overrides, policy, {}, SEEDS) for policy in ("none", "hybrid"))
        kept = (idle.delay_s - ours.delay_s) / (idle.delay_s - theirs.delay_s)
        budget = f"{overrides['market.budget_share'] * 100:.0f} %"
        delays = f"{theirs.delay_s:#.4g}", f"{ours.delay_s:#.4g}"
        row(name, f"`{scenario}`", budget, rival, *delays, f"{kept:.1%}", f"{ours.cost_usd / theirs.cost_usd:.3f}")


def on_builtins():
    header("Scenario", "`hybrid`, s", "`dbdd-load`, s", "`dbdd`, s", "Best other rival", "Its delay, s")
    for scenario in ("paper", "busy", "hotspot", "hetnet"):
        delays = [f"{means(scenario, {}, name, {}, SEEDS).delay_s:#.4g}" for name in ("hybrid", "dbdd-load", "dbdd")]
        others = [rival for rival in REACTIVE + PLANNERS if rival[0] not in ("dbdd", "dbdd-load")]
        theirs, rival = best_rival(scenario, {}, others)
        row(f"`{scenario}`", *delays, rival, f"{theirs.delay_s:#.4g}")


def parts():
    """The change in mean delay and in total cost with one part switched off, on one seed."""
    header("Case", *(f"No `{part}`" for part in PARTS))
    cases = [case for case in trace_cases() if case[2]["market.budget_share"] == SHARES[1]] if DATA.exists() else []
    for name, scenario, overrides in [*cases, *(("Poisson", scenario, {}) for scenario in ("hotspot", "hetnet"))]:
        whole = means(scenario, overrides, "hybrid", {}, 1)
        without = [means(scenario, overrides, "hybrid", {part: False}, 1) for part in PARTS]
        changes = [
            f"{less.delay_s / whole.delay_s - 1:+.1%}, {less.cost_usd / whole.cost_usd - 1:+.1%}" for less in without
        ]
        row(f"{name} on `{scenario}`", *changes)


def main():
    if DATA.exists():
        on_traces()
    on_builtins()
    parts()
