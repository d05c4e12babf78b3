from dataclasses import replace

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Archive
from basin.time.calendar import DAY, Period
from controller.studies.verification import crps, verify
from tests.controller.benches import RECORD, START, lake, priced_plan


@pytest.mark.parametrize("count", [1, 2, 7])
def test_crps_is_the_integral_of_the_squared_error_of_the_distribution(count):
    rng = np.random.default_rng(count)
    members, truth, x = rng.normal(size=(count, 1)), rng.normal(size=1), np.arange(-6, 6, 1e-4)
    wanted = (((members <= x).mean(axis=0) - (truth <= x)) ** 2).sum() * 1e-4
    assert crps(members, truth)[0] == pytest.approx(wanted, abs=1e-3)


def test_bias_skill_and_reach_are_found_by_lead():
    """The first day's ensemble is calibrated and sharp. The second's is 900 m³/s too high."""
    plant, rng, issues = lake(), np.random.default_rng(0), []
    for start in START + DAY * np.arange(500):
        truth = RECORD["river"].means(start + DAY * np.arange(3))
        members = truth + np.array([0, 900]) + rng.normal(0, 30, 2) + rng.normal(0, 30, (9, 2))
        issues.append(Forecast(start, start, DAY, members))
    known = plant, priced_plan(plant, 1, 1), RECORD, Period(START, START + 500 * DAY)
    near, far = verify(*known, [Archive({"river": issues})])["river"]
    assert (near.first_day, near.count, far.last_day, far.count) == (1, 500, 2, 499)
    assert (near.bias, far.bias) == pytest.approx((0, 900), abs=5)
    assert (near.outside, near.expected_outside, far.outside) == pytest.approx(
        (0.2, 0.2, 1), abs=0.05
    )
    assert near.skill > 0.9 and far.skill < 0

    single = [replace(one, members=one.members[:1]) for one in issues]
    assert verify(*known, [Archive({"river": single})])["river"][0].outside is None
