"""Writes made-up nginx logs of five sites, with their places and prices, for docs/guides/orders.md."""

import gzip
from collections import OrderedDict
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

SITES = {  # the share of the requests, and the place
    "station": (0.4, "48.1402,11.5586"),
    "market": (0.25, "48.1351,11.5763"),
    "park": (0.15, "48.1520,11.5920"),
    "campus": (0.12, "48.1497,11.5679"),
    "zoo": (0.08, "48.1000,11.5540"),
}
CACHE_BYTES = 2e9  # of each site's LRU

rng, monday = np.random.default_rng(1), datetime(2025, 3, 3)
size = rng.lognormal(16, 1, 2000).astype(int).tolist()
for site, (share, _) in SITES.items():
    cache = OrderedDict()
    Path("logs", site).mkdir(parents=True, exist_ok=True)
    for week, name in enumerate(["access.log.1.gz", "access.log"]):
        lines = []
        for second in np.sort(rng.integers(0, 7 * 86_400, int(20_000 * share))).tolist():
            time, file = monday + timedelta(weeks=week, seconds=second), int(2000 ** rng.random())
            status = "HIT" if cache.pop(file, None) else "MISS"
            cache[file] = size[file]
            while sum(cache.values()) > CACHE_BYTES:
                cache.popitem(last=False)
            request = f'"GET /video/{file}.mp4 HTTP/1.1" 200 {size[file]} {status}'
            lines.append(f"10.0.0.{rng.integers(250)} [{time:%d/%b/%Y:%H:%M:%S} +0100] {request}\n")
        text = "".join(lines).encode()
        Path("logs", site, name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)

Path("sites.csv").write_text("\n".join(["id,lat,lon", *(f"{site},{place}" for site, (_, place) in SITES.items())]))
days = [[f"{monday + timedelta(days=day):%Y-%m-%d}", *rng.uniform(6, 14, len(SITES)).round(2)] for day in range(14)]
Path("prices.csv").write_text("\n".join(",".join(map(str, row)) for row in [["date", *SITES], *days]))
