from dataclasses import replace

import pytest

from basin.plant.fingerprint import fingerprint
from basin.plant.goals import Limit, Place
from basin.plant.network import Outage
from basin.time.calendar import HOUR, Period
from tests.basin.builders import ENERGY, lake, plant, turbine

BASE = plant(lake(turbine()))


@pytest.mark.parametrize(
    ("other", "parts"),
    [
        (BASE.weighted({"energy": 2.0}), set()),
        (replace(BASE, limits=(Limit("fish", "min", Place("flow", "lake"), 5.0),)), set()),
        (plant(lake(turbine(outages=(Outage(Period(0, 1)),)))), set()),
        (plant(lake(turbine(100 + 1e-12))), set()),
        (plant(lake(turbine(101))), {"lake"}),
        (plant(lake(turbine(), evaporation=1e-8)), {"lake"}),
        (replace(BASE, step=HOUR), {"step"}),
        (replace(BASE, objectives=(replace(ENERGY, scale=1e3),)), {"objectives.energy"}),
    ],
)
def test_only_changes_that_outdate_a_plan_show_and_each_by_its_name(other, parts):
    before = fingerprint(BASE)
    assert {name for name, digest in fingerprint(other).items() if digest != before[name]} == parts
