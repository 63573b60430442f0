"""One or more trace files as one `Trace`."""

import glob
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from emulator.errors import InputError
from emulator.model import Floats
from scenarios.limits import within
from scenarios.readers.ids import Ids
from scenarios.readers.requests import IDS, UNREADABLE, RequestFile
from scenarios.readers.source import Source, sha256
from scenarios.readers.times import TimeHints, to_times
from scenarios.trace import Coded, Trace

RANGE_GAP_NS = 60 * 10**9


def expand(patterns: Sequence[str]) -> list[Path]:
    found: dict[str, Path] = {}
    for pattern in patterns:
        matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))
        for match in matches or [pattern]:
            found.setdefault(os.path.realpath(match), Source(Path(match)).path)
    return list(found.values())


def read_trace(paths: Sequence[Path], columns: Sequence[str] | None, hints: TimeHints) -> Trace:
    _refuse_copies(paths)
    ids, notes = {role: Ids() for role in IDS}, []
    files = [RequestFile(Source(path), hints) for path in paths]
    frames = [file.read(columns, lambda role, names: ids[role].codes(names)) for file in files]
    timed = []
    for file in files:
        if (frame := frames.pop(0)) is not None:
            times = to_times(frame["time"], file.hints, file.separator, file.source.name)
            frame = file.drop(frame.with_columns(time=times.ns), UNREADABLE, times.ns.is_null())
            notes += [times.note] if times.note else []
            timed += [(frame["time"].min(), times.offset_s, frame.drop("line"))] if len(frame) else []
        notes += file.check()
    skipped = dict(sum((file.skipped for file in files), Counter[str]()).most_common())
    if not timed:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
        raise InputError(
            f"{', '.join(p.name for p in paths[:5])}: no requests" + (f" (skipped: {reasons})." if skipped else ".")
        )
    timed.sort(key=lambda part: part[0])  # type: ignore[arg-type, return-value]
    offset_s, frame = timed[0][1], pl.concat([part[2] for part in timed], how="diagonal_relaxed")
    del timed
    within("requests in a trace", len(frame), "The trace")
    as_coded = len(files) == 1 and UNREADABLE not in skipped and frame["time"].is_sorted()
    if not as_coded:
        frame = frame.sort("time", maintain_order=True)
    frame = frame.with_columns(bytes=pl.col("bytes").fill_null(0) if "bytes" in frame else pl.lit(0, pl.Int64))
    if frame["partial"].any():
        lines, frame = len(frame), _join_ranges(frame)
        notes += [f"{lines - len(frame):,} range lines (206) were joined to the request that they continue."] * (
            lines > len(frame)
        )
    if unsized := (frame["bytes"] == 0).sum():
        if unsized == len(frame):
            notes.append("No request has a size, so every file is taken to be demand.file_mb.")
        else:
            notes.append(f"{unsized:,} requests have no size, or 0: each moves its file's size, or else the median.")
    origin_s = (frame["time"][0] // 10**9 + offset_s) // 86_400 * 86_400 - offset_s
    coded = {}
    for role in (role for role in IDS if role in frame):
        codes = frame[role].fill_null(ids[role].codes(pl.Series([""]))[0]) if frame[role].has_nulls() else frame[role]
        coded[role] = Coded(codes.to_numpy(), ids[role].names())
        coded[role] = coded[role] if as_coded else coded[role].take(slice(None))
    return Trace(
        origin_s=origin_s,
        time_s=_seconds(frame["time"], origin_s),
        bytes=frame["bytes"].to_numpy(),
        ids=coded,
        position=np.array(frame.select("lat", "lon")) if {"lat", "lon"} <= set(frame.columns) else None,
        format=", ".join(dict.fromkeys(file.format for file in files if file.rows)),
        skipped=skipped,
        notes=tuple(notes),
    )


def _seconds(ns: pl.Series, origin_s: int) -> Floats:
    seconds = np.empty(len(ns))
    for start in range(0, len(ns), 1 << 16):  # in pieces, since fresh memory costs more than the sums
        piece = ns[start : start + (1 << 16)].to_numpy()
        seconds[start : start + len(piece)] = (piece - origin_s * 10**9) / 1e9
    return seconds


def _refuse_copies(paths: Sequence[Path]) -> None:
    seen: dict[str, Path] = {}
    for path in paths if len(paths) > 1 else ():
        if Source(path).head.count(b"\n") > 2 and seen.setdefault(sha256(path), path) != path:
            raise InputError(f"{seen[sha256(path)]} and {path} are the same: their requests would count twice.")


def _join_ranges(frame: pl.DataFrame) -> pl.DataFrame:
    """206 lines of one client and file, each within a minute of the last, are one request."""
    same = [role for role in ("client", "file") if role in frame]
    ranges = frame.with_row_index("row").filter("partial").sort(same, maintain_order=True)
    starts = pl.any_horizontal(pl.col(same).ne_missing(pl.col(same).shift()), pl.col("time").diff() > RANGE_GAP_NS)
    joined = ranges.group_by(request=starts.fill_null(True).cum_sum()).agg(pl.col("row").min(), pl.col("bytes").sum())
    keep = (~frame["partial"]).scatter(joined["row"], True)
    return frame.with_columns(frame["bytes"].clone().scatter(joined["row"], joined["bytes"])).filter(keep)
