import numpy as np
import pytest

from basin.hydrology.inflows import fit_inflows
from basin.time.calendar import DAY, HOUR
from basin.time.seasons import Year
from tests.basin.builders import UTC, seasonal_log_flow, two_rivers


def fit(time_grid, flows, step=DAY):
    return fit_inflows(Year(UTC, step), time_grid, flows, np.ones(flows.shape[1]))


def recorded(*arguments):
    record = two_rivers(*arguments)
    return record["river"].time_grid, np.column_stack([series.values for series in record.values()])


def draw(model, count=100):
    antecedent = np.repeat(model.usual(), count, axis=0)
    return model.simulate(antecedent, model.year.time_grid, np.random.default_rng(0))[0]


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.fixture(scope="module")
def model():
    return fit(*recorded(20))


@pytest.fixture(scope="module")
def anomalies(model):
    return (np.log(draw(model, 300)) - seasonal_log_flow(model.year.time_grid)[:, None]) / 0.5


def test_seasons_are_kept(anomalies):
    assert np.abs(anomalies.reshape(300, 5, 73, 2).mean(axis=(0, 2))).max() < 0.25
    assert anomalies.std() == pytest.approx(1, abs=0.08)


def test_persistence_and_the_correlation_between_rivers_are_kept(anomalies):
    assert correlation(anomalies[:, 1:], anomalies[:, :-1]) == pytest.approx(0.8, abs=0.03)
    assert correlation(anomalies[..., 0], anomalies[..., 1]) == pytest.approx(0.6, abs=0.06)


def test_the_flood_tail_is_kept_and_reaches_beyond_the_record(model, anomalies):
    assert np.quantile(anomalies, 0.999) == pytest.approx(3.09, abs=0.3)
    assert draw(model, 300).max() > recorded(20)[1].max()


@pytest.mark.parametrize("side", [1.0, np.nan])
def test_a_wet_day_fades_as_it_should_even_with_a_gauge_out(model, side):
    time_grid = DAY * np.arange(100.0, 103)
    usual = np.exp(seasonal_log_flow(time_grid))
    antecedent = model.observe(model.usual(), time_grid[:2], usual[0] * np.exp([[[1.0, side]]]))
    following = model.next_flows(antecedent, time_grid[1], time_grid[2])
    assert np.log(following / usual[1]).mean() == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize("flow", [0.0, 12.0, -3.0])
def test_a_constant_flow_stays_constant(flow):
    time_grid, flows = recorded(2)
    assert draw(fit(time_grid, np.full_like(flows, flow)), 3) == pytest.approx(flow, abs=1e-6)


def test_a_net_inflow_may_be_negative():
    time_grid, flows = recorded(10)
    drawn = draw(fit(time_grid, flows - 30))
    assert (drawn < 0).mean() == pytest.approx((flows < 30).mean(), abs=0.05)
    assert drawn.mean() == pytest.approx(flows.mean() - 30, rel=0.1)


@pytest.mark.parametrize("step", [6 * HOUR, DAY, "week", "month"])
def test_one_year_with_a_gap_is_enough_at_any_step(step):
    time_grid, flows = recorded(1, step)
    flows[5] = np.nan
    assert draw(fit(time_grid, flows, step)).mean() == pytest.approx(np.nanmean(flows), rel=0.15)


def test_an_hour_brings_a_smaller_residual_than_a_day(model):
    hour, day = (np.log(model.next_flows(model.usual(), 0, end)).std() for end in (HOUR, DAY))
    assert day == pytest.approx(0.5 * np.sqrt(1 - 0.8**2), rel=0.15)
    assert hour == pytest.approx(day / np.sqrt(24), rel=0.25)
