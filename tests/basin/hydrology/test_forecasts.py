import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Archive, Perfect, Synthetic
from basin.plant.network import Point
from basin.time.calendar import DAY, HOUR
from tests.basin.builders import gate, lake, plant, two_rivers, years

NAN = np.nan
SITE = plant(lake(gate(to="town")), Point("town", (("side", 1.0),)))


def hourly(*members, issued_at=0.0):
    return Forecast(issued_at, 0.0, HOUR, np.array(members, dtype=float))


def over(forecast, *hours):
    return forecast.over(HOUR * np.array(hours, dtype=float))


def test_a_forecast_off_the_grid_serves_steps_that_it_half_covers():
    forecast = hourly([10, 20, 40])
    np.testing.assert_allclose(over(forecast, -2, 0.5, 1.5, 3.5, 4), [[NAN, 15, 100 / 3, NAN]])
    assert forecast.flaws is None


def test_a_short_gap_is_bridged_and_a_long_one_ends_the_forecast():
    forecast = hourly([10, NAN, np.inf, 40, NAN, NAN, NAN, NAN, 90])
    np.testing.assert_allclose(over(forecast, *range(6)), [[10, 20, 30, 40, NAN]])
    assert forecast.end == 4 * HOUR
    assert "4 of 9 intervals" in forecast.flaws


def test_a_ragged_ensemble_lasts_while_half_its_members_do():
    forecast = hourly([1, 2, 3, 4], [3, 4, 5, NAN], [5, 6, NAN, NAN], [NAN] * 4)
    np.testing.assert_allclose(over(forecast, 0, 1, 2, 3), [[1, 2, 3], [3, 4, 5], [5, 6, 4]])
    assert forecast.end == 3 * HOUR


def test_a_forecast_of_nothing_covers_nothing():
    assert np.isnan(over(hourly([NAN, NAN]), 0, 1, 2)).all()


def test_an_archive_gives_the_latest_forecast_already_issued():
    first, second = hourly([1], issued_at=10), hourly([2], issued_at=20)
    archive = Archive({"river": [first, second]})
    assert [archive.at(time).get("river") for time in (9, 10, 19, 20)] == [
        None,
        first,
        first,
        second,
    ]


def test_a_perfect_forecast_ends_with_the_record():
    record = two_rivers(1)
    forecast = Perfect(SITE, record, ["river"], 7 * DAY, DAY).at(years(1).end - 2.5 * DAY)["river"]
    assert forecast.members[0] == pytest.approx(record["river"].values[-3:])


@pytest.fixture(scope="module")
def log_flows():
    """Synthetic forecasts and the truth, each as [issue, lead, river]."""
    record, days = two_rivers(12), np.arange(0, 4370, 3)
    synthetic = Synthetic(SITE, record, years(12), 3 * DAY, (0.9, 0.5))
    issues = [synthetic.at(years(12).start + day * DAY) for day in days]
    said = [np.transpose([issue[river].members[0] for river in SITE.rivers]) for issue in issues]
    flows = np.column_stack([record[river].values for river in SITE.rivers])
    return np.log(said), np.log(flows[days[:, None] + np.arange(3)])


@pytest.mark.parametrize(("lead", "r2"), [(0, 0.9), (1, 0.7), (2, 0.5)])
@pytest.mark.parametrize("river", [0, 1])
def test_synthetic_forecasts_have_the_skill_asked_for_and_no_bias(log_flows, lead, r2, river):
    said, true = (logs[:, lead, river] for logs in log_flows)
    assert np.corrcoef(said, true)[0, 1] ** 2 == pytest.approx(r2, abs=0.04)
    assert np.exp(said).mean() == pytest.approx(np.exp(true).mean(), rel=0.05)


def test_synthetic_errors_are_correlated_as_the_rivers_are(log_flows):
    said, true = (logs[:, 2] for logs in log_flows)
    assert np.corrcoef((said - true).T)[0, 1] == pytest.approx(np.corrcoef(true.T)[0, 1], abs=0.04)
