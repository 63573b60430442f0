"""A parent's own log, in `ecdn check`. It has its children's fetches, which a replay would make a second time."""

from dataclasses import replace

import numpy as np
import polars as pl

from ecdn.operations.replays import Replayer
from ecdn.runs.job import Job
from emulator.network import NO_PARENT, small_cells
from emulator.units import Flags
from scenarios.readers.logs.cache_status import HIT

SAME_FETCH_S = 60.0  # a parent's line for the file that is this near to a child's miss is taken for its fetch
MOSTLY = 0.5


def children_in_parents_logs(replay: Replayer) -> Flags:
    """[cell]: whether most of its misses are lines of its parent's log."""
    world = replay.built.world
    found = np.zeros(world.cells, bool)
    if np.isnan(replay.built.logged_hit_ratios[np.array(world.backhaul.parents, int) - 1]).all():
        return found
    parent_of = np.array(world.backhaul.parent_of)
    lines = replay(np.zeros(world.cells)).requests.with_columns(station=pl.col("cell").cast(pl.Int64) + 1)
    misses = lines.filter(pl.col("status") != HIT)
    misses = misses.with_columns(station=parent_of[misses["station"]])
    at_parent = misses.join_asof(
        lines.select("time_s", "station", "file", is_there=True),
        on="time_s",
        by=["station", "file"],
        strategy="nearest",
        tolerance=SAME_FETCH_S,
        check_sortedness=False,
    )
    shares = at_parent.group_by("cell").agg(share=pl.col("is_there").fill_null(False).mean())
    found[shares.filter(pl.col("share") > MOSTLY)["cell"]] = True
    return found


def cut_off(replay: Replayer, children: Flags) -> Replayer:
    """With those cells fetching from the origin, so that each tier meets only its own log."""
    job, world, ids = replay.job, replay.built.world, replay.built.layout.cell_ids
    parent_of = np.where(children, NO_PARENT, np.array(world.backhaul.parent_of)[small_cells(world.cells)])
    named = ["" if parent == NO_PARENT else ids[parent - 1] for parent in parent_of]
    scenario = job.setup.scenario
    scenario = scenario.model_copy(update={"network": scenario.network.model_copy(update={"parent": named})})
    return Replayer(Job(replace(job.setup, scenario=scenario), job.policy, job.rule, job.seed))
