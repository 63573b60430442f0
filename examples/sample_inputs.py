"""Writes made-up logs, sites, clients and prices into the current folder, for the example in docs/guides/orders.md."""

import gzip
from collections import OrderedDict
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

rng, monday = np.random.default_rng(1), datetime(2025, 3, 3)
size = rng.lognormal(16, 1, 2000).astype(int)
caches = [OrderedDict() for _ in range(3)]  # each site's LRU, of 2 GB
for age, name in (1, "access.log.1.gz"), (0, "access.log"):
    lines = []
    for second in np.sort(rng.integers(0, 7 * 86_400, 20_000)).tolist():
        time = monday + timedelta(days=7 * (1 - age), seconds=second)
        site, file = rng.choice(3, p=[0.6, 0.3, 0.1]), int(2000 ** rng.random())
        status = "HIT" if caches[site].pop(file, None) else "MISS"
        caches[site][file] = size[file]
        while sum(caches[site].values()) > 2e9:
            caches[site].popitem(last=False)
        request = f'"GET /video/{file}.mp4 HTTP/1.1" 200 {size[file]} {status}'
        lines.append(f"10.{site}.0.{rng.integers(250)} - - [{time:%d/%b/%Y:%H:%M:%S} +0100] {request}\n")
    text = "".join(lines).encode()
    Path(name).write_bytes(gzip.compress(text) if age else text)

sites = ["id,name,lat,lon", "ST,Station,48.1402,11.5586", "MK,Market,48.1351,11.5763", "PK,Park,48.1520,11.5920"]
Path("sites.csv").write_text("\n".join(sites))
Path("clients.csv").write_text("client,site\n10.0.0.0/16,ST\n10.1.0.0/16,MK\n10.2.0.0/16,PK\n")
days = [
    f"{monday + timedelta(days=d):%Y-%m-%d}," + ",".join(map(str, rng.uniform(6, 14, 3).round(2))) for d in range(14)
]
Path("prices.csv").write_text("\n".join(["date,ST,MK,PK", *days]))
