from datetime import date

import numpy as np
import pytest

from basin.physics.model import Model
from basin.physics.scales import measure_scales
from basin.physics.terms import Scales
from basin.plant.curves import Table
from basin.plant.goals import FromSeries, Limit, Objective, Place, Rank, Yearly
from basin.time.calendar import DAY, HOUR, Season
from tests.basin.builders import ENERGY, FULL, UTC, gate, lake, plant, turbine

FLOW, LEVEL = Place("flow", "lake"), Place("level", "lake")
MW_AT_HALF_FULL = 9.81e-3 * 0.9 * 55
SCALES = Scales(np.ones(1), np.ones(1), water_value=1.0, steepest=1.0)


def follow(site, releases, inflow=None, price=None):
    """From half full. By default the inflow equals the release, so that the level stays."""
    model, count = Model.exact(site, SCALES), len(releases)
    drivers = np.zeros((count, 0)) if price is None else np.full((count, 1), price)
    when = model.conditions(site.step_s * np.arange(count + 1), drivers)
    asked = np.zeros((count, len(site.outlets)))
    asked[:, 0] = releases
    rivers = np.reshape(releases if inflow is None else [inflow] * count, (1, count, 1))
    return model.roll_out(model.at_rest(np.array([FULL / 2])), when, rivers, asked, by_route=True)


@pytest.mark.parametrize(
    ("kind", "at", "settings", "expected"),
    [
        ("energy", Place("power"), {"scale": 1000.0}, MW_AT_HALF_FULL * 80 * 6 / 1000),
        ("revenue", Place("power", "lake"), {"rate": 30.0}, MW_AT_HALF_FULL * 80 * 6 * 30),
        ("benefit", Place("flow", "lake", "turbine"), {"rate": 2.0}, 2 * 80 * 6 * HOUR),
        ("excess", FLOW, {"threshold": 60.0, "scale": 10.0, "weight": 3.0}, -3 * 2**2 / 4),
        ("excess", FLOW, {"threshold": 90.0}, 0),
        ("deficit", LEVEL, {"threshold": 109.0, "exponent": 1.5}, -8 / 4),
        ("deficit", FLOW, {"threshold": 99.0, "season": Season(1, 9)}, 0),
        ("deficit", FLOW, {"threshold": Yearly((np.nan,) * 365)}, 0),
    ],
)
def test_what_six_hours_add_to_an_objective(kind, at, settings, expected):
    objectives = [Objective("goal", kind, at, "", **settings)]
    site = plant(lake(turbine()), objectives=objectives, step=6 * HOUR)
    assert follow(site, [80]).reward == pytest.approx([expected])


@pytest.mark.parametrize(("price", "turbined"), [(20, 80), (-20, 0)])
def test_at_a_negative_price_water_goes_round_the_turbine(price, turbined):
    revenue = Objective("revenue", "revenue", Place("power"), "", rate=FromSeries("price"))
    result = follow(plant(lake(turbine(), gate()), objectives=[revenue]), [80], price=price)
    assert result.reward == pytest.approx([MW_AT_HALF_FULL * turbined * 24 * price])
    assert result.left[0] == pytest.approx([FULL / 2])


@pytest.mark.parametrize(
    ("limit", "breaches"),
    [
        (Limit("l", "min", FLOW, 30.0), [20, 0, 0, 10]),
        (Limit("l", "max", FLOW, 30.0, season=Season(2, 3)), [0, 0, 15, 0]),
        (Limit("l", "rise", FLOW, 25 / DAY), [0, 15, 0, 0]),
        (Limit("l", "fall", FLOW, 10 / DAY), [0, 0, 0, 15]),
        (Limit("l", "steady", FLOW, 2.0, season=Season(1, 3)), [0, 0, 3, 28]),
        (Limit("l", "min", LEVEL, 104.5), np.array([0, 10, 55, 75]) * DAY),
        (Limit("l", "min", LEVEL, 104.5, by=2), np.array([0, 0, 55, 0]) * DAY),
        (Limit("l", "fall", LEVEL, 0.3 / DAY), [0, 0.2, 0.15, 0]),
    ],
)
def test_a_limit_measures_its_breach(limit, breaches):
    result = follow(plant(lake(gate()), limits=[limit]), [10, 50, 45, 20], inflow=0)
    assert result.raw[0, :, 1:].sum(axis=1) == pytest.approx(breaches)


def test_a_higher_rank_costs_more():
    sites = (plant(lake(gate()), limits=[Limit("l", "min", FLOW, 30.0, rank)]) for rank in Rank)
    money, licence, safety = (follow(site, [29]).reward[0] for site in sites)
    assert safety < licence < money < -SCALES.steepest * DAY


def test_a_level_to_reach_by_a_date_holds_once_in_a_leap_year():
    site = plant(lake(gate()), limits=[Limit("l", "min", LEVEL, 105.0, by=151)], step=HOUR)
    time_grid = UTC.time_grid(UTC.period(date(2024, 1, 1), date(2024, 12, 31)), HOUR)
    when = Model.exact(site).conditions(time_grid, np.zeros((len(time_grid) - 1, 0)))
    assert time_grid[1:][when.rate[:, 1] > 0].tolist() == [UTC.midnight(date(2024, 6, 2))]


def test_a_flood_table_sets_the_minimum_release_from_the_level_at_the_start():
    site = plant(lake(gate(), flood_table=Table((105.5, 107.5), (100.0, 300.0))))
    assert follow(site, [0, 0, 250], inflow=100).raw[0, :, 1] == pytest.approx([0, 150, 0])


def test_planners_take_the_stand_in_for_a_limit_that_spans_steps():
    ramp, band = Limit("l", "rise", FLOW, 1.0), Limit("l", "max", FLOW, 50.0, stand_in=True)
    site = plant(lake(gate()), limits=[ramp, band])
    assert [term.goal for term in Model.exact(site).terms] == [ENERGY, ramp]
    assert [term.goal for term in Model.memoryless(site).terms] == [ENERGY, band]


def test_scales_find_the_energy_in_a_cubic_metre():
    rivers = np.array([[20.0], [60.0]])
    scales = measure_scales(plant(lake(turbine())), DAY * np.arange(3), rivers, np.zeros((2, 0)))
    assert (scales.mean_m3s[0], scales.flood_m3s[0]) == (40, 60)
    assert scales.water_value == pytest.approx(9.81e-3 * 0.9 * 57.5 / HOUR, rel=0.01)
