"""Billing by use, caches that let files go by themselves, and the policy elastic."""

import math
import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from support import ENGINES, SMALL, logged, planning, real, trace, write

import ecdn
from benchmarks.traces import made_up
from ecdn.operations.elasticity import saving
from emulator.caches import Lru
from policies.caches.hazards import WIDTHS_S, indices

BY_USE = {"market.billing": "use"}
HOUR_S = 3600


@pytest.mark.parametrize("engine", ENGINES)
def test_the_bill_is_the_integral_of_the_bytes_held(engine):
    """A pin of 1 MB is there all day. In 5 MB more, b (2 MB) comes at 06:00, and c (4 MB) evicts it at 18:00."""
    asked = trace(
        time=[0.5, 6 * HOUR_S + 0.5, 18 * HOUR_S + 0.5], file=list("abc"), bytes=[10**6, 2 * 10**6, 4 * 10**6]
    )
    prices = {"market.usd_per_gb_day": 1000, "demand.forecast": "oracle"}
    result, _ = logged(
        asked | prices | BY_USE, planning(lambda day: ecdn.Plan(6, [[0]], "lru")), "planned", engine, "cdn"
    )
    mean_mb = 1 + 2 * 12 / 24 + 4 * (6 * HOUR_S - 0.5) / 86_400
    assert (result.summary.spend_usd_per_day, result.cells["lease_gb"].item() * 1000) == approx((mean_mb, mean_mb))


class Timed(Lru):
    def __init__(self, time_s=60):
        super().__init__()
        self.time_s = time_s

    def keep_s(self, request):
        return self.time_s


def test_one_time_to_keep_gives_the_hit_ratio_and_the_room_of_the_formula():
    poisson = {
        "days": 20,
        "demand.files": 1,
        "demand.profile": "flat",
        "demand.noise": 0,
        "demand.peak_requests_per_hour": 60,
    }
    result = ecdn.run("cdn", Timed, overrides=poisson | BY_USE | {"market.budget_share": 1})
    held = 1 - math.exp(-1)
    assert (result.summary.hit_ratio, result.cells["lease_gb"].item() / 0.002) == approx((held, held), abs=0.015)


def test_a_cache_can_reconsider_each_hour():
    class Relenting(Timed):
        def reconsider(self, time_s):
            return dict.fromkeys(self.uses, time_s + 1800)

    asked = trace(time=[3590.5, 3590.6, 5300.5, 5500.5], file=list("abab")) | {"market.budget_share": 1}
    assert logged(asked, Relenting, scenario="cdn")[1]["hit"].to_list() == [False, False, True, False]


@pytest.mark.parametrize("answer", ["-1", "float('nan')", "None", "'60'"])
def test_a_time_to_keep_that_is_none_is_refused_with_its_line(cli, answer):
    write(
        "mine.py",
        f"from emulator.caches import Lru\nclass Mine(Lru):\n    def keep_s(self, request):\n        return {answer}\n",
    )
    status, _, err = cli("run", "--days", 1, "--policy", "mine.py:Mine")
    assert status == 1 and "in keep_s()" in err and 'mine.py", line 4' in err


def test_the_index_of_a_constant_hazard_is_that_hazard():
    exposed_s = np.full((1, len(WIDTHS_S)), 1e12)
    assert indices(exposed_s * 1e-4, exposed_s)[0, :12] == approx(1e-4, rel=1e-3)


def test_elastic_is_the_same_on_both_engines_and_blind_to_the_future():
    keys = BY_USE | {"market.budget_gb": 0.05, "freshness.ttl_s": 9000, "freshness.revalidate": False}
    whole = made_up(600, 4, 300, sites=2, spread=1)["demand.trace"]
    is_late = pl.col("time") > whole["time"][0] + 2.5 * 86_400
    other = whole.with_columns(file=pl.when(is_late).then(pl.col("file") + 1).otherwise("file"))
    (one, compiled), (_, simpy) = (
        logged(keys | {"demand.trace": whole}, "elastic", engine=e, scenario="cdn") for e in ENGINES
    )
    assert_frame_equal(compiled, simpy, rel_tol=0, abs_tol=1e-9)
    changed, _ = logged(keys | {"demand.trace": other}, "elastic", scenario="cdn")
    assert changed.timeline.head(36).equals(one.timeline.head(36)) and not changed.timeline.equals(one.timeline)


def test_elastic_keeps_its_budget_and_misses_less_than_a_fixed_cache():
    keys = {"demand.trace": real("boston-1995.csv.gz"), "market.budget_share": 0.01, "policy.gdsf.shares": "curves"}
    ours, gdsf = (
        ecdn.run("cdn", "elastic", overrides=keys | BY_USE).summary,
        ecdn.run("cdn", "gdsf", overrides=keys).summary,
    )
    assert ours.hit_ratio > gdsf.hit_ratio and 0.92 <= ours.spend_usd_per_day / ours.budget_usd_per_day <= 1.02


@pytest.mark.parametrize(
    "early_leaving",
    [{"network.max_gb": [0.01, 0.01, 0.01, 1]}, {"freshness.ttl_s": 600, "freshness.revalidate": False}],
)
def test_elastic_spends_its_budget_though_files_leave_before_their_time(early_leaving):
    demand = {"days": 5, "demand.peak_requests_per_hour": 1000, "demand.files": 500, "demand.file_mb": 5}
    summary = ecdn.run("wired", "elastic", overrides=BY_USE | demand | early_leaving | {"warmup_days": 1}).summary
    assert 0.92 <= summary.spend_usd_per_day / summary.budget_usd_per_day <= 1.02


def test_elastic_needs_billing_by_use():
    with pytest.raises(ecdn.InputError, match='needs market\\.billing = "use"'):
        ecdn.run(policy="elastic")


def test_a_paced_budget_settles_on_what_was_really_billed():
    class HalfPushed:
        backlog = ecdn.Backlog()

        def plan(self, day):
            plan = self.backlog.plan(day, ecdn.Placer(day))
            return ecdn.Plan(plan.lease_mb * 1.0, [files[::2] for files in plan.pinned[0]])

    result = ecdn.run(policy=HalfPushed(), overrides=SMALL | BY_USE | {"days": 20, "market.budget_share": 0.5})
    assert result.summary.spend_usd_per_day == approx(result.summary.budget_usd_per_day, rel=0.1)


def test_size_says_what_elasticity_saves():
    steady = {"days": 3, "demand.files": 50, "demand.noise": 0, "demand.peak_requests_per_hour": 100}
    assert "saves nothing" in ecdn.size("cdn", ["dbdd"], "hit_ratio=0.5", 1, steady, jobs=1).elasticity
    hours = pl.DataFrame({"time": np.arange(0.5, 4 * 86_400, 30)}).filter(pl.col("time") % 86_400 < 6 * HOUR_S)
    in_bursts = {"demand.trace": hours.with_columns(file=pl.int_range(len(hours)) % 20 + pl.col("time") // 86_400 * 20)}
    found = ecdn.size("cdn", ["elastic"], "hit_ratio=0.9", 1, in_bursts | BY_USE | {"demand.time_unit": "s"}, jobs=1)
    assert found.elasticity.startswith("The best fixed cache") and "needs over" in found.elasticity


def test_the_saving_is_the_rent_that_the_best_fixed_cache_needs_beyond_ours():
    def misses(rival, usd):
        return {"gdsf": 1.25, "s3fifo": 1.5, "scs": 2}[rival] / usd

    said = re.match(
        r"Elasticity saves (\d+) %: the best fixed cache \(gdsf\) needs \$1.2", saving("ours", 1, 1, misses)
    )
    assert int(said[1]) == approx(20, abs=1)  # the search ends within 1.3 % of the rent
    assert "saves nothing" in saving("ours", 1, 1.24, misses)
