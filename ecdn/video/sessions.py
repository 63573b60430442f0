"""What the viewings come to."""

from itertools import pairwise
from statistics import fmean
from typing import Any

import polars as pl

from ecdn.video.viewer import Viewer

SESSIONS: Any = dict.fromkeys(("client", "video"), pl.Int64)
SESSIONS |= dict.fromkeys(("time_s", "startup_s", "stall_s", "bitrate_mean_kbps"), pl.Float64)
SESSIONS |= {"switches": pl.Int64, "handovers": pl.Int64, "gave_up": pl.Boolean, "played_s": pl.Float64}
PLAYBACK: Any = {"client": pl.Int64} | dict.fromkeys(("asked_s", "done_s", "bitrate_kbps", "buffer_s"), pl.Float64)
PLAYBACK |= {"station": pl.Int64}


def row_of(viewer: Viewer) -> tuple[Any, ...]:
    """As in SESSIONS."""
    segments = viewer.segments
    durations_s = list(map(viewer.ladder.duration_s, range(len(segments))))
    bitrate_kbps = fmean([segment.bitrate_kbps for segment in segments], durations_s) if segments else None
    switches = sum(one.bitrate_kbps != other.bitrate_kbps for one, other in pairwise(segments))
    handovers = sum(one.station != other.station for one, other in pairwise(segments))
    who = viewer.client, viewer.video, viewer.time_s
    return *who, viewer.startup_s, viewer.stall_s, bitrate_kbps, switches, handovers, viewer.gave_up, viewer.played_s


def playback_of(viewer: Viewer | None) -> pl.DataFrame:
    return pl.DataFrame([(viewer.client, *each) for each in viewer.segments] if viewer else [], PLAYBACK, orient="row")


def figures(sessions: pl.DataFrame) -> dict[str, Any]:
    stalled_s, played_s = float(sessions["stall_s"].sum()), float(sessions["played_s"].sum())
    return {
        "sessions": len(sessions),
        "startup_mean_s": sessions["startup_s"].mean(),
        "stall_ratio": stalled_s / (stalled_s + played_s) if played_s else None,
        "bitrate_mean_kbps": sessions["bitrate_mean_kbps"].mean(),
        "gave_up_ratio": sessions["gave_up"].mean(),
    }
