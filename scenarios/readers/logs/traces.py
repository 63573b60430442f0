"""One or more trace files as one `Trace`."""

import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from emulator.support.errors import InputError
from emulator.units import Floats
from scenarios.demand.trace import Coded, Trace
from scenarios.limits import within
from scenarios.readers.logs import cache_status, ranges, text_logs, urls
from scenarios.readers.logs.ids import Ids
from scenarios.readers.logs.overlaps import without_repeats
from scenarios.readers.logs.requests import IDS, UNREADABLE, RequestFile
from scenarios.readers.logs.trace_file import Reading
from scenarios.readers.tables.lookalikes import lookalikes
from scenarios.readers.tables.source import Source
from scenarios.readers.tables.times import Swappable, Times

FEW = 0.01  # of the requests
PIECE = 1 << 16  # rows


class NoRequests(InputError):
    """The files were read, and hold none."""


def expand(patterns: Sequence[str]) -> list[Path]:
    found: dict[str, Path] = {}
    for pattern in patterns:
        for match in ([pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))) or [pattern]:
            inside = sorted(glob.glob(os.path.join(glob.escape(match), "*"))) if os.path.isdir(match) else []
            for name in inside or [match]:
                found.setdefault(os.path.realpath(name), Source(Path(name)).path)
    return list(found.values())


def read_trace(paths: Sequence[Path], reading: Reading) -> Trace:
    files = [
        RequestFile(Source(path, reading.encoding), reading, reading.hints, _site(path, reading.site_from))
        for path in paths
    ]
    if not reading.overlapping:
        _refuse_copies(files)
    ids = {role: Ids() for role in IDS}
    frames = {k: file.read(ids) for k, file in enumerate(files)}
    frame, offset_s, notes = _timed(frames, files, reading.overlapping)
    notes += [note for file in files for note in file.check()]
    skipped = dict(sum((file.skipped for file in files), Counter[str]()).most_common())
    if not len(frame):
        reasons = "".join(f"; {count:,} skipped as {reason}" for reason, count in skipped.items())
        raise NoRequests(f"{', '.join(path.name for path in paths[:5])}: no requests{reasons}.")
    within("requests in a trace", len(frame), "The trace")
    as_coded = len(files) == 1 and UNREADABLE not in skipped and frame["time"].is_sorted()
    if not as_coded:
        frame = frame.sort("time", maintain_order=True)
    frame = frame.with_columns(bytes=pl.col("bytes").fill_null(0) if "bytes" in frame else pl.lit(0, pl.Int64))
    if frame["partial"].any():
        frame = ranges.settle(frame, ids["client"].codes(pl.Series(["", "-"])), reading.join_ranges, notes)
    if (unsized := (frame["bytes"] == 0).sum()) == len(frame):
        notes.append("No request has a size, so every file is taken to be demand.file_mb.")
    elif unsized:
        notes.append(f"{unsized:,} requests have no size, or 0: each moves its file's size, or else the median.")
    coded = {}
    for role in (role for role in IDS if role in frame):
        codes = frame[role].fill_null(ids[role].codes(pl.Series([""]))[0]) if frame[role].has_nulls() else frame[role]
        column = Coded(codes.to_numpy(), ids[role].names())
        coded[role] = column if as_coded and not frame["partial"].any() else column.take(slice(None))
    notes += urls.cautions(coded["file"].names, coded["file"].code, any(file.log is text_logs.SQUID for file in files))
    origin_s = _midnight_s(frame["time"][0], offset_s)
    axes = next((axes for axes in (("lat", "lon"), ("x_m", "y_m")) if set(axes) <= set(frame.columns)), None)
    taken = _columns(files) | ({"site": f"the {reading.site_from}'s name"} if reading.site_from else {})
    has_status = bool(taken.keys() & {"cache", "lookup"}) and (frame["cache"] != cache_status.UNKNOWN).any()
    if "site" not in taken:  # its field never had a value
        coded.pop("site", None)
    if places := coded.get("site") or coded.get("area"):
        notes += lookalikes(places.names, "The trace's sites")
        if reading.site_from and len(places.names) == 1 and _look_like_sites(files):
            notes.append(
                f'With demand.site_from = "{reading.site_from}" all the logs are of one site, {places.names[0]!r:.60}. '
                "If they are of several, put each site's logs in a folder of its name, or rename them SITE.log."
            )
    elif not axes and _look_like_sites(files):
        notes.append(
            "The logs name no site, so their requests count as one site's. If each folder or file is a site's own, "
            'set demand.site_from to "folder" or "file".'
        )
    return Trace(
        origin_s=origin_s,
        offset_s=offset_s,
        time_s=_seconds(frame["time"], origin_s),
        grain_s=frame["grain_s"].to_numpy(),
        bytes=frame["bytes"].to_numpy(),
        ids=coded,
        position=np.array(frame.select(axes)) if axes else None,
        in_degrees=axes == ("lat", "lon"),
        object_bytes=frame["object_bytes"].fill_null(0).to_numpy() if "object_bytes" in frame else None,
        cache=frame["cache"].fill_null(cache_status.UNKNOWN).to_numpy() if has_status else None,
        offsets_s=frame["offset_s"].to_numpy() if "offset_s" in frame else None,
        format=", ".join(dict.fromkeys(file.format for file in files if file.rows)),
        columns=taken,
        unused=list(dict.fromkeys(name for file in files for name in file.meanings.unused)),
        skipped=skipped,
        notes=tuple(notes),
    )


def _site(path: Path, site_from: str | None) -> str | None:
    return {"folder": Path(os.path.abspath(path)).parent.name, "file": path.name.partition(".")[0]}.get(site_from or "")


def _look_like_sites(files: Sequence[RequestFile]) -> bool:
    """Whether they lie in several folders that are not named by dates, or cover much the same time."""
    folders = {re.sub(r"[\d_-]{6,}|^\d+$", "", _site(file.source.path, "folder") or "") for file in files}
    spans = sorted(file.span_ns for file in files if file.span_ns)
    shared = (2 * (min(end, stop) - start) > stop - start for (_, end), (start, stop) in pairwise(spans))
    return len(folders) > 1 or any(shared)


def _columns(files: Sequence[RequestFile]) -> dict[str, str]:
    meanings = dict.fromkeys(meaning for file in files for meaning in file.columns)
    return {m: " or ".join(dict.fromkeys(file.columns[m] for file in files if m in file.columns)) for m in meanings}


def _midnight_s(ns: int, offset_s: int) -> int:
    return (ns // 10**9 + offset_s) // 86_400 * 86_400 - offset_s


def _timed(
    frames: dict[int, pl.DataFrame | None], files: list[RequestFile], overlapping: bool
) -> tuple[pl.DataFrame, int, list[str]]:
    """All files' rows with times in nanoseconds, the earliest file first. Returns its offset and notes too."""
    times, swappable = dict[int, Times](), []
    for k, frame in frames.items():
        try:
            if frame is not None:
                times[k] = files[k].times(frame)
        except Swappable:
            swappable.append((k, frame))
    orders = {found.date_order for found in times.values()} - {None}  # one file's rows can settle another's
    order = orders.pop() if len(orders) == 1 else None
    times |= {k: files[k].times(frame, order) for k, frame in swappable if frame is not None}
    parts = []
    notes = [found.note for found in times.values() if found.note]
    for k, found in sorted(times.items()):
        frame = frames.pop(k)
        assert frame is not None
        if found.offsets_s is not None:
            frame = frame.with_columns(offset_s=found.offsets_s)
        frame = files[k].drop(frame.with_columns(time=found.ns), UNREADABLE, found.ns.is_null(), "time")
        if len(frame):
            grain_s = _grain_s(frame["time"].head(1000) + found.offset_s * 10**9, files[k].source.name, notes)
            first_stamp, _ = files[k].span_ns = frame.select(first=pl.min("time"), last=pl.max("time")).row(0)
            frame = frame.drop("line", "date", strict=False).with_columns(grain_s=pl.lit(grain_s, pl.UInt16))
            if files[k].meanings.stamped_at_end and "duration" in frame:
                frame = _from_start(frame, grain_s)
            parts.append((first_stamp, found.offset_s, frame))
    parts.sort(key=lambda part: part[0])
    if not parts:
        return pl.DataFrame(), 0, notes
    first_stamp, offset_s, _ = parts[0]
    by_file = [frame for _, _, frame in parts]
    whole = pl.concat(without_repeats(by_file) if overlapping else by_file, how="diagonal_relaxed")
    if repeated := sum(map(len, by_file)) - len(whole):
        notes.append(f"{repeated:,} requests are in more than one of the logs, and are counted once.")
    if "duration" in whole:
        whole = _within_first_day(whole, _midnight_s(first_stamp, offset_s) * 10**9, notes)
    return whole, offset_s, notes


def _from_start(frame: pl.DataFrame, grain_s: int) -> pl.DataFrame:
    """Take each reply's duration off its stamp. Rounded stamps stay rounded, so that a run still spreads them."""
    duration = pl.col("duration").fill_null(0)
    grain_ns = grain_s * 10**9
    return frame.with_columns(
        time=pl.col("time") - ((duration + grain_ns // 2) // grain_ns * grain_ns if grain_s else duration)
    )


def _within_first_day(frame: pl.DataFrame, midnight_ns: int, notes: list[str]) -> pl.DataFrame:
    """A log that was begun at midnight has a few replies that started before it. They must not add a day."""
    early = (frame["time"] < midnight_ns).sum()
    if not 0 < early <= FEW * len(frame):
        return frame
    notes.append(f"{early:,} requests began before the log's first midnight, and are taken to begin at it.")
    return frame.with_columns(pl.col("time").clip(midnight_ns))


def _grain_s(first_ns: pl.Series, name: str, notes: list[str]) -> int:
    """What a file rounds its times to, or 0. Its first rows tell, so that no later row changes an earlier one."""
    grains = {86_400: "day", 3600: "hour", 60: "minute"} if first_ns.is_duplicated().sum() >= 10 else {}
    grain_s = next((seconds for seconds in (*grains, 1) if (first_ns % (seconds * 10**9) == 0).all()), 0)
    if grain_s > 1:
        over = "that day's first hour, which overstates the load" if grain_s > 3600 else f"their {grains[grain_s]}"
        notes.append(f"{name} gives times only to the {grains[grain_s]}, so requests are spread at random over {over}.")
    return min(grain_s, 3600)


def _seconds(ns: pl.Series, origin_s: int) -> Floats:
    seconds = np.empty(len(ns))
    for start in range(0, len(ns), PIECE):  # in pieces, since fresh memory costs more than the sums
        piece = ns[start : start + PIECE].to_numpy()
        seconds[start : start + len(piece)] = (piece - origin_s * 10**9) / 1e9
    return seconds


def _refuse_copies(files: Sequence[RequestFile]) -> None:
    """A glob can catch a log beside its own packed copy."""
    alike: dict[tuple[bytes, str | None], list[RequestFile]] = {}
    for file in files:
        alike.setdefault((file.source.head[:4096], file.site), []).append(file)
    seen: dict[tuple[bytes, str | None], Path] = {}
    for file in (f for (head, _), group in alike.items() if len(group) > 1 and head.count(b"\n") > 2 for f in group):
        source = file.source
        digest = hashlib.sha256()
        for chunk in source.chunks():
            digest.update(chunk)
        if (first := seen.setdefault((digest.digest(), file.site), source.path)) != source.path:
            raise InputError(f"{first} and {source.path} are the same: their requests would count twice.")
