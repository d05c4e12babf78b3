from dataclasses import replace

import numpy as np
import pytest

from basin.errors import InputError
from basin.plant.goals import Objective, Place
from basin.plant.network import RunOfRiver
from basin.plant.plant import Planning
from basin.time.calendar import DAY, HOUR, Period, Season
from basin.time.series import Series
from planners.plan import Options
from planners.seasonal import make_plan, replan
from planners.training import Training
from tests.basin.builders import FULL, gate, lake, plant, turbine, two_rivers, years

RECORD = two_rivers(3)
BIG = 10 * FULL
MWH_PER_M3_M = 9.81e-3 * 0.9 / HOUR


def water_value(site, plan, day, fill=0.5):
    """What one more m³ is worth in each lake, with the rivers as usual."""
    time = day * DAY
    coefficients = plan.value.coefficients(time, plan.inflows.state(plan.inflows.usual(), time))
    slopes = plan.value.surface.gradient(coefficients[0], np.full(len(site.reservoirs), fill))
    return slopes / [reservoir.usable_m3 for reservoir in site.reservoirs]


def plan_for(site, record=RECORD, **options):
    return make_plan(Training(site, record, years(2)), Options(**options))


@pytest.mark.parametrize(
    ("step", "options"),
    [
        (DAY, {"classes": 3}),
        ("week", {"classes": 1}),
        ("week", {"method": "ssdp"}),
        ("month", {"classes": 25}),
        ("month", {"interpolation": "spline", "points": 9}),
        (HOUR, {"method": "ssdp", "points": 21}),
    ],
    ids=str,
)
def test_water_above_a_fixed_head_is_worth_the_energy_in_it(step, options):
    weir = RunOfRiver("weir", 80.0, (turbine(5000),))
    site = plant(lake(gate(5000, "weir")), weir, step=step)
    plan = plan_for(site, **options)
    assert plan.solution.convergence.reached
    assert water_value(site, plan, 200) == pytest.approx([30 * MWH_PER_M3_M], rel=0.02)


@pytest.mark.parametrize("method", ["sdp", "ssdp"])
def test_water_is_worth_every_head_below_it(method):
    site = plant(
        lake(turbine(400, "low"), name="top", full=BIG),
        lake(turbine(800), name="low", river="side", full=BIG),
        step="month",
    )
    plan = plan_for(site, method=method, points=5, classes=2)
    top, low = water_value(site, plan, 200, fill=0.9) / MWH_PER_M3_M
    assert 55 < low < 70
    assert 55 < top - low < 70


def test_a_storage_lake_spreads_a_shortage_evenly():
    """With no inflow for the 120 days of demand, each is short by 100 − storage / 120."""
    dry = Season(245, 364)
    demand = Objective("demand", "deficit", Place("flow", "lake"), "", threshold=100.0, season=dry)
    site = plant(lake(gate(), full=BIG), objectives=[demand], step="week")
    time_grid = RECORD["river"].time_grid
    wet = ~dry.holds(site.calendar.day_of_year(time_grid[:-1]))
    plan = plan_for(site, {"river": Series(time_grid, 200.0 * wet)}, method="ssdp")
    assert water_value(site, plan, 245) * DAY == pytest.approx([2 * (100 - 5000 / 120)], rel=0.02)
    assert plan.guide[240, 0] > 0.9 * BIG
    assert plan.guide[360, 0] < 0.2 * BIG


def test_a_plan_learns_nothing_from_after_its_training_period_unless_asked_to():
    site = plant(lake(turbine()), step="month")
    plan, now = plan_for(site), years(3).end
    assert replan(site, plan, two_rivers(4), now) is None
    learning = replace(site, planning=Planning(learn=True))
    assert replan(learning, plan, two_rivers(4), now).train == years(3)


def test_less_than_a_year_and_an_unknown_method_are_refused():
    site = plant(lake(turbine()))
    with pytest.raises(InputError, match="shorter than a year"):
        Training(site, RECORD, Period(years(1).start, years(1).start + 300 * DAY))
    with pytest.raises(InputError, match="sdp, ssdp"):
        plan_for(site, method="guess")
