from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from basin.time.calendar import DAY
from controller.studies.backtest import Backtest
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training
from tests.controller.benches import RECORD, TRAIN, UTC, lake, stored_at

PLANT, D = lake(), 8


@pytest.fixture(scope="module")
def learnt():
    return make_plan(Training(PLANT, RECORD, TRAIN), Options(points=21, classes=3))


@pytest.mark.parametrize(
    ("kind", "year"),
    [("full", 2004), ("value", 2004), ("rule", 2004), ("governor", 2004), ("full", 2002)],
)
def test_flows_from_a_step_on_change_no_decision_up_to_it(learnt, kind, year):
    """A quarter begins before step D. In 2002 its rerun would train on the changed flows."""
    period, river = UTC.period(date(year, 6, 27), date(year, 7, 12)), RECORD["river"]
    wetter = np.where(river.time_grid[:-1] >= period.start + D * DAY, 4.0, 1.0) * river.values
    same, changed = (
        Backtest(PLANT, learnt, record, period, stored_at(112)).run(kind)
        for record in (RECORD, {"river": replace(river, values=wetter)})
    )
    assert set(same.sources) == {kind if kind in ("value", "rule") else "mpc"}
    assert np.array_equal(same.setpoints[: D + 1], changed.setpoints[: D + 1])
    assert np.abs(same.setpoints[D + 1 :] - changed.setpoints[D + 1 :]).max() > 100
