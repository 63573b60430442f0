"""The traces that policies are compared on: four real ones, and made-up ones of eight kinds."""

import numpy as np
import polars as pl

from benchmarks.measure import DATA

REAL = {
    "Boston": {"demand.trace": DATA / "boston-1995.csv.gz"},
    "Calgary": {"demand.trace": DATA / "calgary-1994.log.gz"},
    "iQiyi": {"demand.trace": DATA / "iqiyi-2015.csv.gz"},
    "Film ratings": {
        "demand.trace": DATA / "movietweetings-2013.dat.gz",
        "demand.columns": ["client", "file", "-", "time"],
    },
}
DAY_S, MONDAY_S = 86_400, 1_740_960_000
PIECES = 12  # of a title, that a session can go through
WEEKEND = 3  # times the weekdays' requests, and with a taste of its own
# The second half is set aside: it must play no part in hybrid's design.
KINDS = {
    "Sparse and steady": {"a_day": 300, "days": 42, "files": 3000},
    "Dense and fleeting": {"a_day": 10_000, "days": 21, "files": 4000, "life_days": 3},
    "Sparse, in sessions": {"a_day": 400, "days": 28, "files": 600, "sessions": True, "sites": 2},
    "Dense and weekly": {"a_day": 6000, "days": 21, "files": 8000, "weekly": True, "sites": 3, "spread": 1},
    "Dense and steady": {"a_day": 15_000, "days": 14, "files": 20_000, "sites": 3, "spread": 1},
    "Sparse and fleeting": {"a_day": 500, "days": 42, "files": 1500, "life_days": 5, "spread": 0.5},
    "Dense, in sessions": {"a_day": 3000, "days": 14, "files": 2000, "sessions": True, "life_days": 10, "sites": 4},
    "Sparse and weekly": {"a_day": 250, "days": 42, "files": 2000, "weekly": True},
}


def made_up(a_day, days, files, life_days=None, sessions=False, weekly=False, sites=1, spread=0, seed=1):
    """Zipf requests. `spread` is that of the sizes' logarithms, and a file fades to a twentieth over its life."""
    rng = np.random.default_rng(seed)
    weights = [rng.permutation(np.arange(1, files + 1) ** -0.85) for _ in range(2)]
    born = rng.uniform(-(life_days or 0), days, files)
    size_bytes = (2e6 * rng.lognormal(0, spread, files)).astype(int)
    site_shares = 1 / np.arange(1, sites + 1)
    times_s, titles = [], []
    for hour in range(days * 24):
        is_weekend = weekly and hour // 24 % 7 >= 5
        chances = weights[0] + 2 * weights[1] * is_weekend
        if life_days:
            age = hour / 24 - born
            chances = chances * (age >= 0) * 20 ** -(np.maximum(age, 0) / life_days)
        count = rng.poisson(a_day / 24 * (1 - 0.7 * np.cos((hour - 4) * np.pi / 12)) * (WEEKEND if is_weekend else 1))
        times_s.append((hour + rng.random(count)) * 3600)
        titles.append(rng.choice(files, count, p=chances / chances.sum()))
    time_s, title = np.concatenate(times_s), np.concatenate(titles)
    site = rng.choice(sites, len(title), p=site_shares / site_shares.sum())
    length = np.minimum(rng.geometric(0.2, len(title)), PIECES) if sessions else np.ones(len(title), int)
    visit = np.repeat(np.arange(len(title)), length)
    piece = np.arange(len(visit)) - (length.cumsum() - length)[visit]
    columns = {"time": MONDAY_S + time_s[visit] + 60 * piece, "file": title[visit] * PIECES + piece}
    frame = pl.DataFrame(columns | {"bytes": size_bytes[title[visit]], "area": site[visit]})
    return {"demand.trace": frame.filter(pl.col("time") < MONDAY_S + days * DAY_S).sort("time")}
