"""Fixed costs beside the last release: a first run with no compiled code, long light runs, and many sites."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
import polars as pl

import ecdn
from benchmarks.measure import DATA, header, row
from benchmarks.released import ROOT, released, source

ROUNDS = 3
RUN = "start = time.process_time(); ecdn.run(**given); answer = time.process_time() - start"


def first_cpu_s(folder, words):
    """Of a command and its workers, with an empty folder for compiled code."""
    with tempfile.TemporaryDirectory() as cache:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        environment = {**os.environ, "PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-m", "ecdn", *words]
        subprocess.run(command, cwd=cache, env=environment, capture_output=True, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def many_sites(path, sites=3000, requests=20_000):
    rng = np.random.default_rng(1)
    columns = {"time": 1_740_960_000 + np.sort(rng.integers(0, 3 * 86_400, requests))}
    columns |= {"url": (2000 ** rng.random(requests)).astype(int), "site": rng.integers(0, sites, requests)}
    pl.DataFrame(columns).write_csv(path)
    return path


def ours_s(given):
    exec(RUN, names := {"ecdn": ecdn, "time": time, "given": given})
    return names["answer"]


def side_by_side(name, ours, theirs, rounds):
    """They take turns, and each keeps its best."""
    now_s, then_s = map(min, zip(*((ours(), theirs()) for _ in range(rounds)), strict=True))
    row(name, f"{now_s:.1f}", f"{then_s:.1f}", f"{now_s / then_s:.2f}")


def main():
    header("CPU seconds", "Now", "The last release", "Ratio")
    with source() as old:
        for words in ["run", "--days", "2"], ["compare", "--jobs", "1"]:
            name = f"`ecdn {' '.join(words)}`, with no compiled code"
            side_by_side(name, lambda w=words: first_cpu_s(ROOT, w), lambda w=words: first_cpu_s(old, w), rounds=2)
    with tempfile.TemporaryDirectory() as folder, released() as release:
        traces = {"3,000 wired sites and 20,000 requests": many_sites(f"{folder}/sites.csv")}
        if DATA.exists():
            traces |= {"Boston": f"{DATA}/boston-1995.csv.gz", "iQiyi": f"{DATA}/iqiyi-2015.csv.gz"}
        runs = {"A year of `paper`": {"overrides": {"days": 365}}}
        for name, trace in traces.items():
            runs[f"`hybrid` on {name}"] = {"scenario": "cdn", "policy": "hybrid", "overrides": {"demand.trace": trace}}
        for name, given in runs.items():
            side_by_side(name, lambda g=given: ours_s(g), lambda g=given: release(RUN, given=g), ROUNDS)
