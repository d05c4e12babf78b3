import numpy as np
import pytest

from basin.hydrology.scenarios import reduce_ensemble, strata, stratum_means


def test_no_stratum_is_ever_empty():
    for size in range(1, 80):
        for count in range(1, 25):
            time_grid = strata(size, count)
            assert (time_grid[0], time_grid[-1], len(time_grid) - 1) == (0, size, min(size, count))
            assert (np.diff(time_grid) > 0).all()


def test_strata_keep_the_mean():
    flows = np.random.default_rng(0).lognormal(size=(1, 200, 2))
    probability, (means,) = stratum_means(flows.sum(axis=2), 5, flows)
    assert probability @ means[0] == pytest.approx(flows[0].mean(axis=0))


def test_a_reduced_ensemble_keeps_its_volume_and_a_short_rare_flood():
    flows = np.random.default_rng(0).uniform(80, 120, (40, 1, 1)) * np.ones((40, 30, 1))
    flows[7] = 70
    flows[7, 10] = 900
    reduced = reduce_ensemble(flows, np.ones(1), 5)
    assert len(reduced.flows) == 5
    assert reduced.mean.sum() == pytest.approx(flows.mean(axis=0).sum())
    assert (reduced.flows[-1].max(), reduced.probability[-1]) == pytest.approx((900, 1 / 40))
