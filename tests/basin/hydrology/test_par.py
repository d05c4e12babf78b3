import json
from datetime import date

import numpy as np
import pytest
from scipy import stats

from adapters.storage.codec import decode, encode
from basin.hydrology.par import Par
from basin.time.calendar import DAY, Calendar
from basin.time.seasons import Year
from tests.basin.builders import expected_next

UTC = Calendar()
WEEKS = Year(UTC, "week")
MARGINALS = [None, "log", "wilson-hilferty", "kumaraswamy"]


def rng(seed=0):
    return np.random.default_rng(seed)


def time_grid_of(year, years):
    return UTC.time_grid(UTC.period(date(1981, 1, 1), date(1980 + years, 12, 31)), year.step)


def scores(steps, persistence=0.7, together=0.6):
    x = rng(1).multivariate_normal([0, 0], [[1, together], [together, 1]], steps)
    for step in range(1, steps):
        x[step] = persistence * x[step - 1] + np.sqrt(1 - persistence**2) * x[step]
    return x


def usual(year):
    return 3 + np.sin(2 * np.pi * year.days[:-1] / 365)


def lognormal(year, years):
    time_grid = time_grid_of(year, years)
    return time_grid, np.exp(
        usual(year)[year.stage(time_grid), None] + 0.6 * scores(len(time_grid) - 1)
    )


def kennebec(shared):
    path = shared / "data/kennebec/flows.csv"
    daily = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))
    time_grid = time_grid_of(WEEKS, 28)
    days = ((time_grid - time_grid[0]) / DAY).astype(int)
    return time_grid, np.add.reduceat(daily, days[:-1]) / np.diff(days)[:, None]


def statistics(flows):
    """Of each run, as [run, week, river or pair]."""
    weekly = flows.reshape(len(flows), -1, 52, flows.shape[2])
    z = stats.zscore(weekly, axis=1)
    before = np.roll(z.reshape(flows.shape), 1, axis=1).reshape(z.shape)
    one, other = np.triu_indices(flows.shape[2], 1)
    return {
        "mean": weekly.mean(axis=1),
        "spread": weekly.std(axis=1),
        "lag-one": (z * before).mean(axis=1),
        "cross": (z[..., one] * z[..., other]).mean(axis=1),
    }


def assert_within_sampling_error(time_grid, flows, marginal):
    generated = Par.fit(WEEKS, time_grid, flows, marginal).generate(200, len(flows) // 52, rng())
    assert generated.min() >= 0
    record, replicas, whole = (
        statistics(sample)
        for sample in (flows[None], generated, generated.reshape(1, -1, flows.shape[1]))
    )
    for name, seen in record.items():
        low, high = np.quantile(replicas[name], [0.025, 0.975], axis=0)
        assert np.mean((low <= seen) & (seen <= high)) > 0.9, name
    assert whole["mean"] == pytest.approx(record["mean"], rel=0.08)
    assert whole["mean"].mean() == pytest.approx(record["mean"].mean(), rel=0.01)
    assert whole["spread"].mean() == pytest.approx(record["spread"].mean(), rel=0.02)
    for name in ("lag-one", "cross"):
        assert whole[name].mean() == pytest.approx(record[name].mean(), abs=0.03), name


@pytest.mark.parametrize("marginal", MARGINALS)
def test_weekly_statistics_match_a_real_record(shared, marginal):
    assert_within_sampling_error(*kennebec(shared), marginal)


@pytest.mark.parametrize("marginal", MARGINALS)
def test_weekly_statistics_match_a_synthetic_record(marginal):
    assert_within_sampling_error(*lognormal(WEEKS, 30), marginal)


def test_a_long_record_gives_the_lognormal_closed_form():
    year = Year(UTC, "month")
    par = Par.fit(year, *lognormal(year, 3000), "log")
    assert par.persistence == pytest.approx(0.7, abs=0.05)
    x = np.array([[-1.0, 0.0], [1.5, 0.5]])
    exact = np.exp(usual(year)[0] + 0.6 * 0.7 * x + 0.6**2 * (1 - 0.7**2) / 2)
    assert expected_next(par, 0, np.exp(usual(year)[-1] + 0.6 * x)) == pytest.approx(
        exact, rel=0.05
    )
    unknown = expected_next(par, 0, np.full(2, np.nan))
    assert unknown == pytest.approx(np.exp(usual(year)[0] + 0.6**2 / 2), rel=0.05)


def test_each_river_gets_the_transform_that_made_it():
    x = scores(52 * 60)
    flows = np.column_stack([np.exp(x[:, 0]), stats.gamma(1).ppf(stats.norm.cdf(x[:, 1]))])
    assert Par.fit(WEEKS, time_grid_of(WEEKS, 60), flows).marginals == ("log", "wilson-hilferty")


def test_the_first_year_is_like_any_other():
    year = Year(UTC, "month")
    flows = Par.fit(year, *lognormal(year, 30)).generate(20_000, 3, rng())
    first, later = flows[:, 0], flows[:, 24]
    assert stats.ks_2samp(first.sum(axis=1), later.sum(axis=1)).pvalue > 0.01
    assert np.corrcoef(first.T) == pytest.approx(np.corrcoef(later.T), abs=0.03)


@pytest.mark.parametrize(("step", "years"), [(DAY, 4), ("week", 1), ("week", 5), ("month", 2)])
def test_a_short_record_with_gaps_keeps_its_mean_and_spread(step, years):
    year = Year(UTC, step)
    time_grid, flows = lognormal(year, years)
    flows[3::11] = np.nan
    generated = Par.fit(year, time_grid, flows).generate(300, 1, rng())
    assert generated.shape == (300, year.stages, 2)
    assert generated.mean(axis=(0, 1)) == pytest.approx(np.nanmean(flows, axis=0), rel=0.08)
    assert generated.std(axis=(0, 1)) == pytest.approx(np.nanstd(flows, axis=0), rel=0.15)


@pytest.mark.parametrize("marginal", MARGINALS)
def test_negative_constant_proportional_and_dry_rivers(marginal):
    time_grid, flows = lognormal(WEEKS, 20)
    river, other = flows.T
    flows = np.column_stack(
        [river, 0.3 * river, other - 30, 0 * river + 7, 0 * river, np.maximum(other - 20, 0)]
    )
    par = Par.fit(WEEKS, time_grid, flows, marginal)
    generated = par.generate(1000, 1, rng())
    assert generated[..., 1] == pytest.approx(0.3 * generated[..., 0], rel=1e-3, abs=1e-3)
    assert generated[..., 2].min() < 0 <= generated[..., 5].min()
    assert np.allclose(generated[..., 3:5], [7, 0])
    assert generated.mean(axis=(0, 1)) == pytest.approx(flows.mean(axis=0), abs=0.6)
    expected = expected_next(par, 30, generated[:, 29])
    assert expected.mean(axis=0) == pytest.approx(generated[:, 30].mean(axis=0), abs=1)


def test_a_river_with_no_flows_is_refused():
    time_grid, flows = lognormal(WEEKS, 2)
    flows[:, 1] = np.nan
    with pytest.raises(ValueError, match="no flows"):
        Par.fit(WEEKS, time_grid, flows)


def test_a_stored_generator_draws_the_same_flows():
    par = Par.fit(WEEKS, *lognormal(WEEKS, 5))
    stored = decode(json.loads(json.dumps(encode(par, np.ndarray.tolist))), np.array)
    assert np.array_equal(stored.generate(2, 2, rng()), par.generate(2, 2, rng()))
