"""Our two policies against the paper's and the reactive ones: python -m benchmarks policies"""

import polars as pl

import ecdn
from benchmarks.measure import DATA, header, row

FILMS = {"demand.trace": DATA / "movietweetings-2013.dat.gz", "demand.columns": ["client", "file", "-", "time"]}
CASES = {
    "Boston": ("paper", {"demand.trace": DATA / "boston-1995.csv.gz"}),
    "Calgary": ("paper", {"demand.trace": DATA / "calgary-1994.log.gz"}),
    "`churn`": ("churn", {}),
    "Film ratings": ("paper", FILMS),
}


def main():
    header("Scenario", "`dbdd`, s", "`dbdd-load`, s", "Change, % (95 % interval)", "Spend, ratio")
    for scenario in ("busy", "paper", "spot", "hotspot"):
        summary = ecdn.compare(scenario, ["dbdd", "dbdd-load"]).summary
        theirs, ours = summary.filter(metric="delay_mean_s").to_dicts()
        change = [100 * ours[key] / theirs["mean"] for key in ("diff", "diff_low", "diff_high")]
        spend = summary.filter(metric="spend_usd_per_day")["mean"]
        delays = (f"{run['mean']:.2f}" for run in (theirs, ours))
        row(f"`{scenario}`", *delays, "{:+.1f} ({:+.1f} to {:+.1f})".format(*change), f"{spend[1] / spend[0]:.3f}")
    policies, off = ["hybrid", "dbdd", "lru", "lfu"], pl.col("spend_usd_per_day") / pl.col("budget_usd_per_day") - 1
    header("Demand", "Budget", *(f"`{policy}`" for policy in policies), "Against the best other", "Worst spend error")
    for name, (scenario, overrides) in CASES.items():
        if overrides and not DATA.exists():
            continue
        runs = ecdn.compare(
            scenario, policies, vary={"market.budget_share": [0.01, 0.05, 0.2]}, overrides=overrides
        ).runs
        for (share,), part in runs.group_by("market.budget_share", maintain_order=True):
            delays = [part.filter(policy=policy)["delay_mean_s"].mean() for policy in policies]
            lead, worst = delays[0] / min(delays[1:]) - 1, part.select(off.abs().max()).item()
            row(
                name,
                f"{share * 100:.0f} %",
                *(f"{d:#.3g}" for d in delays),
                f"{lead * 100:+.1f} %",
                f"{worst * 100:.1f} %",
            )
