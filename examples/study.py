"""What delay does each budget buy? A study in Python: python examples/study.py"""

import polars as pl

import ecdn

study = ecdn.compare(
    "hotspot",
    policies=["dbdd", "lru"],
    rules=["least-delay"],
    seeds=3,
    vary={"market.budget_share": [0.1, 0.3, 1.0]},
    baseline="lru",
    overrides={"days": 3},
)
delay = study.summary.filter(pl.col("metric") == "delay_mean_s")
print(delay.select("policy", "market.budget_share", "mean", "diff", "diff_low", "diff_high"))
