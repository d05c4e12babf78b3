from dataclasses import replace

import numpy as np
import pytest

from basin.physics.model import Model
from basin.physics.simulator import Simulator
from basin.physics.terms import reading_index
from basin.plant.curves import UPSTREAM, NeuralRating, Polynomial, Table, constant
from basin.plant.goals import Objective, Place
from basin.plant.machines import ScaledTurbine, Turbine
from basin.plant.network import Outage, Point, Reach, RunOfRiver
from basin.time.calendar import DAY, HOUR, Period
from basin.time.series import Series
from tests.basin.builders import FULL, gate, lake, plant, turbine


def simulate(site, asked, fill=0.5, river=0.0, by_route=False):
    """Run a day for each row of `asked`. Return a function that gives a reading's course."""
    period = Period(0, len(asked) * DAY)
    flow = Series(np.array([0, period.end]), np.array([river], dtype=float))
    storage = np.full(len(site.reservoirs), fill * FULL)
    simulator = Simulator(site, dict.fromkeys(site.rivers, flow), period, storage)
    readings = np.array([simulator.advance(np.array(row), by_route).readings for row in asked])
    return lambda *place: readings[:, reading_index(site, Place(*place))]


@pytest.mark.parametrize("by_route", [False, True])
def test_a_cascade_conserves_water(by_route):
    rng = np.random.default_rng(3)

    def reach(to):
        return Reach(to, rng.uniform(0.1, 5) * HOUR, rng.uniform(0, 0.2))

    small = {"full": FULL / 100, "evaporation": 1e-5}
    site = plant(
        lake(turbine(80, reach("weir")), gate(60, reach("low")), name="top", **small),
        RunOfRiver("weir", 70.0, (turbine(40, reach("low")),), (("side", 0.5),), reach("town")),
        lake(gate(90, reach("town"), forbidden=((0, 20),)), name="low", river=None, **small),
        Point("town", (("side", 0.5),)),
        step=HOUR,
    )
    time_grid = HOUR * np.arange(4201.0)
    record = {name: Series(time_grid, rng.lognormal(3.3, 1, 4200)) for name in site.rivers}
    simulator = Simulator(site, record, Period(0, time_grid[-1]), np.full(2, FULL / 200))
    on_its_way = simulator.state.in_transit.sum()
    ticks = [simulator.advance(rng.uniform(0, 70, 4), by_route) for _ in time_grid[1:]]

    entered = on_its_way + HOUR * sum(series.values.sum() for series in record.values())
    held = simulator.state.storage.sum() + simulator.state.in_transit.sum() - FULL / 100
    assert held + sum(tick.gone_m3 for tick in ticks) == pytest.approx(entered, rel=1e-9)
    assert np.sum([tick.spill for tick in ticks], axis=0).all()
    assert simulator.finished


def test_a_fractional_travel_time_splits_a_pulse_after_its_loss():
    site = plant(lake(gate(to=Reach("town", 1.25 * DAY, loss=0.2))), Point("town"))
    assert simulate(site, [[100], [0], [0], [0]])("flow", "town") == pytest.approx([0, 60, 20, 0])


def test_evaporation_takes_its_depth_off_the_level():
    read = simulate(plant(lake(gate(), evaporation=0.01 / DAY)), [[0], [0]])
    assert read("level", "lake") == pytest.approx([104.99, 104.98])


def test_a_reservoir_releases_no_more_than_it_has():
    read = simulate(plant(lake(gate())), [[500], [500]], fill=0.1, river=20)
    assert read("flow", "lake") == pytest.approx([120, 20])


def test_capacities_follow_the_level_and_may_be_shared():
    rising = replace(gate(name="a"), capacity=Table((100.0, 110.0), (0.0, 80.0)))
    read = simulate(plant(lake(rising, gate(name="b"), capacity=constant(70))), [[99, 99]])
    assert [read("flow", "lake", name)[0] for name in "ab"] == pytest.approx([40, 30])


def test_a_flow_in_a_forbidden_band_drops_to_its_lower_edge():
    site = plant(lake(gate(forbidden=((0, 10), (40, 60)))))
    read = simulate(site, [[5], [10], [50], [60], [70]])
    assert read("flow", "lake") == pytest.approx([0, 10, 40, 60, 70])


def test_by_route_the_next_outlet_takes_what_the_first_cannot():
    read = simulate(plant(lake(turbine(100), gate())), [[130, 0]], by_route=True)
    assert read("flow", "lake", "gate") == pytest.approx([30])


@pytest.mark.parametrize(("when_full", "turbined"), [("spill", 10), ("outlets", 100)])
def test_a_full_reservoir_passes_its_surplus(when_full, turbined):
    read = simulate(plant(lake(turbine(100), when_full=when_full)), [[10]], fill=0.9, river=400)
    assert read("flow", "lake") == pytest.approx([300])
    assert read("flow", "lake", "turbine") == pytest.approx([turbined])
    assert read("level", "lake") == pytest.approx([110])


def test_outages_take_their_share_of_a_step():
    spans = [(0.5, 1, 0.0), (2, 2.25, 0.0), (2.5, 2.75, 0.0), (3, 4, 0.4), (3, 4, 0.7)]
    outages = tuple(Outage(Period(a * DAY, b * DAY), left) for a, b, left in spans)
    read = simulate(plant(lake(gate(100, outages=outages))), [[100]] * 4)
    assert read("flow", "lake") == pytest.approx([50, 100, 50, 40])


@pytest.mark.parametrize(("head_at", "level"), [("mean", 104), ("end", 103)])
def test_power_follows_head_efficiency_and_the_tailwater_of_the_whole_release(head_at, level):
    power = Turbine(Polynomial((0.4, 0.01)), Table((0.0, 400.0), (50.0, 58.0)))
    read = simulate(plant(lake(gate(name="a", power=power), gate(), head_at=head_at)), [[80, 120]])
    head = level - 54
    assert read("power") == pytest.approx([9.81e-3 * (0.4 + 0.01 * head) * head * 80])


def test_a_reference_curve_is_scaled_by_head():
    power = ScaledTurbine(Polynomial((0.0, 0.2, -0.001)), 13.75, constant(50))
    read = simulate(plant(lake(gate(power=power))), [[60]], river=60)
    assert read("power") == pytest.approx([8 * (0.2 * 30 - 0.001 * 30**2)])


def test_a_run_of_river_plant_turbines_what_it_can_and_passes_all():
    weir = RunOfRiver("weir", 60.0, (turbine(40, "town"),), spill=Reach("town"))
    read = simulate(plant(lake(gate(to="weir")), weir, Point("town")), [[30, 0], [90, 0]])
    assert read("power") == pytest.approx(9.81e-3 * 0.9 * 10 * np.array([30, 40]))
    assert read("flow", "town") == pytest.approx([30, 90])


def test_a_neural_rating_is_a_layer_of_tanh_units():
    weights, bias = ((0.01, -0.02), (0.003, 0.004)), (0.1, -0.5)
    network = NeuralRating(("side", UPSTREAM), weights, bias, (2.0, 3.0), 7.0)
    site = plant(lake(gate(to="town")), Point("town", (("side", 2.0),), network))
    expected = 7 + np.tanh(np.array(weights) @ [60, 80] + bias) @ [2, 3]
    assert simulate(site, [[80]], river=30)("level", "town") == pytest.approx([expected])


def test_a_horizon_ends_with_the_water_in_transit_priced_and_stored():
    site = plant(
        lake(gate(to=Reach("town", 2 * DAY))),
        Point("town", spill=Reach("low", loss=0.1)),
        lake(gate(), name="low", river=None),
        objectives=[Objective("flood", "excess", Place("flow", "town"), "", threshold=70.0)],
    )
    model = Model.exact(site)
    when = model.conditions(np.array([0, DAY]), np.zeros((1, 0)))
    start = model.at_rest(np.array([FULL, 0]))
    result = model.roll_out(start, when, np.zeros((1, 1, 1)), np.array([100, 0]))
    assert result.reward == pytest.approx([-(30**2)])
    assert result.left[0] / DAY == pytest.approx([900, 90])
