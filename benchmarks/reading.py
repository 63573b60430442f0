"""Reading large traces, beside `polars.read_csv`."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import command, header, row, timed
from scenarios.readers.times import TimeHints
from scenarios.readers.traces import read_trace


def requests(count, files):
    """Ten days in which every file is asked for, and a few very often."""
    rng = np.random.default_rng(1)
    file = rng.permutation(np.append(np.arange(files), (files ** rng.random(count - files)).astype(int) - 1))
    time = 1_760_054_400 + np.sort(rng.integers(0, 10 * 86_400, count))
    frame = pl.DataFrame({"time": time, "client": rng.integers(0, 50_000, count), "url": file})
    return frame.with_columns(
        client=pl.format("10.0.{}.{}", pl.col("client") // 256, pl.col("client") % 256),
        url=pl.format("/video/{}.mp4", "url"),
        bytes=rng.lognormal(10, 1, files).astype(int)[file] + 1,
    )


def write(table, log, lines):
    frame = requests(10_000_000, 1_000_000)
    frame.write_csv(table)
    time = pl.from_epoch("time").dt.strftime("%d/%b/%Y:%H:%M:%S +0000")
    line = pl.format('{} - - [{}] "GET {} HTTP/1.1" 200 {} "-" "player/1.0 (Linux)"', "client", time, "url", "bytes")
    frame.head(lines).select(line).write_csv(log, include_header=False, quote_style="never")


def main():
    with tempfile.TemporaryDirectory() as folder:
        table, log, lines = Path(folder, "trace.csv"), Path(folder, "access.log"), 3_000_000
        write(table, log, lines)
        polars_s = timed(lambda: len(pl.read_csv(table)), 3)[0]
        ours_s, files = timed(lambda: read_trace([table], None, TimeHints()).files, 3)
        log_s = timed(lambda: read_trace([log], None, TimeHints()).files, 2)[0]
        header("Reading", "Seconds", "Measure")
        row("`polars.read_csv`, 10 million requests", f"{polars_s:.2f}", "")
        row(f"ecdn, the same CSV, {files:,} files", f"{ours_s:.2f}", f"{ours_s / polars_s:.1f} times Polars")
        row("ecdn, Combined Log Format", f"{log_s:.2f}", f"{lines / log_s:,.0f} lines a second")
        header("Run on that CSV", "Seconds", "Peak MB")
        for policy in ("lru", "dbdd"):
            seconds, megabytes, _ = command("run", "--trace", table, "--policy", policy)
            row(f"`{policy}`", f"{seconds:.1f}", f"{megabytes:.0f}")
