"""`hybrid` beside its strongest rival and its own parts: python -m benchmarks policies."""

from typing import NamedTuple

import ecdn
from benchmarks.measure import DATA, header, row
from benchmarks.traces import KINDS, REAL, made_up

SHARES = (0.01, 0.05, 0.2)
SEEDS = 5
PARTS = ("pins", "reactive", "queues", "push_costs")
REACTIVE = [
    (name, {"shares": shares}) for name in ("lru", "sieve", "s3fifo", "gdsf") for shares in ("demand", "curves")
]
PLANNERS = [(name, {}) for name in ("dbdd", "scs", "fcb-nearest", "jcc")]


class Means(NamedTuple):
    delay_s: float
    cost_usd: float


def means(scenario, overrides, policy, settings, seeds):
    overrides = overrides | {f"policy.{policy}.{key}": value for key, value in settings.items()}
    runs = ecdn.compare(scenario, [policy], seeds=seeds, overrides=overrides).runs
    return Means(runs["delay_mean_s"].mean(), runs["cost_usd_per_day"].mean())


def best_rival(scenario, overrides, rivals, seeds):
    found = [(means(scenario, overrides, *rival, seeds), rival[0]) for rival in rivals]
    best, name = min(found)
    return best, f"`{name}`"


def trace_cases():
    """Each with one seed, which on a trace changes little but a radio network's layout."""
    yield from ((name, "cdn", trace) for name, trace in REAL.items() if DATA.exists())
    yield from ((name, "cdn", made_up(**kind)) for name, kind in KINDS.items())
    yield from ((name, "paper", trace) for name, trace in REAL.items() if DATA.exists())


def at_budget(trace, share):
    return trace | {"demand.file_mb": 2, "market.budget_share": share}


def against_best(scenario, overrides):
    theirs, rival = best_rival(scenario, overrides, [*REACTIVE, PLANNERS[0]], seeds=1)
    idle, ours = (means(scenario, overrides, policy, {}, 1) for policy in ("none", "hybrid"))
    kept = (idle.delay_s - ours.delay_s) / (idle.delay_s - theirs.delay_s)
    return f"{kept * 100:.1f} % of {rival}, {ours.cost_usd / theirs.cost_usd:.2f}"


def on_traces():
    header("Trace", "Network", *(f"Budget of {share * 100:.0f} %" for share in SHARES))
    for name, scenario, trace in trace_cases():
        row(name, f"`{scenario}`", *(against_best(scenario, at_budget(trace, share)) for share in SHARES))


def on_builtins():
    header("Scenario", "`hybrid`, s", "`dbdd-load`, s", "`dbdd`, s", "Best other rival", "Its delay, s")
    for scenario in ("paper", "busy", "hotspot", "hetnet"):
        delays = [f"{means(scenario, {}, name, {}, SEEDS).delay_s:#.4g}" for name in ("hybrid", "dbdd-load", "dbdd")]
        theirs, rival = best_rival(scenario, {}, REACTIVE + PLANNERS[1:], SEEDS)
        row(f"`{scenario}`", *delays, rival, f"{theirs.delay_s:#.4g}")


def parts():
    """The change in mean delay and in total cost with one part switched off, on one seed."""
    header("Case", *(f"No `{part}`" for part in PARTS))
    cases = [(name, "cdn", at_budget(trace, SHARES[1])) for name, trace in REAL.items() if DATA.exists()]
    cases.append(("Sparse and steady", "cdn", at_budget(made_up(**KINDS["Sparse and steady"]), SHARES[0])))
    for name, scenario, overrides in [*cases, ("Poisson", "hotspot", {})]:
        whole = means(scenario, overrides, "hybrid", {}, 1)
        without = [means(scenario, overrides, "hybrid", {part: False}, 1) for part in PARTS]
        changes = [
            f"{less.delay_s / whole.delay_s - 1:+.1%}, {less.cost_usd / whole.cost_usd - 1:+.1%}" for less in without
        ]
        row(f"{name} on `{scenario}`", *changes)


def main():
    on_traces()
    on_builtins()
    parts()
