"""The alias table against the rates that it is made from."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from scenarios.demand.arrivals import _alias_table, _pick


@pytest.mark.parametrize("seed", range(4))
def test_evenly_spread_draws_fall_on_each_area_and_file_by_its_rate(seed):
    rng = np.random.default_rng(seed)
    rates = rng.pareto(1, (6, 9)) * (rng.random((6, 9)) < 0.6)
    rates[seed] = 0  # an area that asks for nothing
    whole_mb, draws = rng.random(9), 1_000_000
    area, file, size_mb = _pick(_alias_table(sparse.csr_array(rates)), whole_mb, np.arange(draws) / draws)
    counts = np.zeros(rates.shape)
    np.add.at(counts, (area, file), 1)
    assert counts == approx(rates / rates.sum() * draws, abs=rates.size)  # each entry can round by one draw
    assert not counts[rates == 0].any()
    assert np.array_equal(size_mb, whole_mb[file])
