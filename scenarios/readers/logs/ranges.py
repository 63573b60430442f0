"""Range requests (206): the pieces in which a client asks for one file."""

import polars as pl

GAP_NS = 60 * 10**9  # from the end of one piece to the start of the next
# A download in this many pieces, spread over this long, was paced by a player and not by the network.
PLAYED_PIECES, PLAYED_S = 3, 30


def settle(frame: pl.DataFrame, nobody: pl.Series, join: bool, notes: list[str]) -> pl.DataFrame:
    """Find the runs of pieces of one client and file. Join each into one request, or only note the file's size."""
    if "client" in frame:
        in_runs = frame["partial"] & ~frame["client"].is_in(nobody.to_list()).fill_null(True)
    else:
        in_runs = pl.repeat(False, len(frame), eager=True)
    if join and (apart := frame["partial"].sum() - in_runs.sum()):  # type: ignore[operator]
        notes.append(f"{apart:,} range lines (206) name no client, so each counts as a request of its own.")
    if not in_runs.any():
        return frame
    runs = _runs(frame.with_row_index("row").filter(in_runs))
    if not join:
        whole = pl.zeros(len(frame), pl.Int64, eager=True).scatter(runs["row"], runs["bytes"])
        known = [pl.col("object_bytes")] if "object_bytes" in frame else []
        return frame.with_columns(object_bytes=pl.max_horizontal(whole, *known))

    if absorbed := runs["pieces"].sum() - len(runs):
        notes.append(f"{absorbed:,} range lines (206) were joined to the request that they continue.")
    played = runs.filter(pl.col("pieces") >= PLAYED_PIECES, pl.col("span_s") >= PLAYED_S)
    if len(played):
        notes.append(
            f"{len(played):,} downloads were joined from ranges that came over up to {played['span_s'].max()!s} s, as "
            'a player asks for them. Each is sent at once, which overstates its delay. Set demand.ranges = "apart".'
        )
    keep = (~in_runs).scatter(runs["row"], True)
    return frame.with_columns(frame["bytes"].clone().scatter(runs["row"], runs["bytes"])).filter(keep)


def _runs(pieces: pl.DataFrame) -> pl.DataFrame:
    """Each run's first `row`, and its `bytes`, `pieces` and `span_s`."""
    same, time = ["client", "file"], pl.col("time")
    last_end = (time + pl.col("duration").fill_null(0)).cum_max().over(same) if "duration" in pieces else time
    starts = pl.any_horizontal(pl.col(same).ne_missing(pl.col(same).shift()), time - last_end.shift() > GAP_NS)
    pieces = pieces.sort(same, maintain_order=True).with_columns(run=starts.fill_null(True).cum_sum())
    return pieces.group_by("run").agg(
        pl.col("row").min(), pl.col("bytes").sum(), pieces=pl.len(), span_s=(time.max() - time.min()) // 10**9
    )
