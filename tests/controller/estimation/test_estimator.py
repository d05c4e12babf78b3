import numpy as np
import pytest

from basin.physics.model import Model
from basin.physics.simulator import Simulator
from basin.time.calendar import DAY, HOUR, Period
from controller.estimation.estimator import Estimator
from controller.scheduling.inputs import in_steps
from controller.snapshot import Reading, Snapshot
from controller.studies.emulator.sensors import measure
from tests.controller.benches import AREA_M2, START, cascade, hourly, lake, stored_at

PLANT = lake(tick=HOUR)


def watch(plant, plan, flows, storage, gates, spoil):
    """Each hour's estimate, with the true state. The gates stay as they are."""
    record, estimator = hourly(flows), Estimator(plant, plan)
    simulator = Simulator(plant, record, Period(START, START + 9 * DAY), storage)
    estimate, ticks, seen = None, [], []
    for hour in range(len(flows)):
        signals, now = spoil(hour, measure(simulator, record, ticks)), simulator.time
        readings = {name: Reading(now, value) for name, value in signals.items()}
        estimate = estimator.update(estimate, Snapshot(now, readings), None, np.empty(0))
        seen.append((estimate, simulator.state.copy()))
        ticks = [simulator.advance(np.array(gates, dtype=float))]
    return seen


def ungauged(blind=()):
    rng = np.random.default_rng(0)

    def spoil(hour, signals):
        signals["lake/level"] += rng.normal(0, 0.01)
        lost = {"river", "lake/level"} if hour in blind else {"river"}
        return {name: value for name, value in signals.items() if name not in lost}

    return spoil


def test_it_follows_the_rise_of_an_ungauged_flood(plan):
    flows = np.interp(np.arange(72), [24, 48], [1500, 12_000])
    seen = watch(PLANT, plan, flows, stored_at(100), [1500, 0], ungauged())
    inflow = np.array([estimate.inflow_m3s[0] for estimate, _ in seen])
    level_error = [abs(e.storage[0] - true.storage[0]) / AREA_M2 for e, true in seen]
    lag_h = (flows[29:48] - inflow[30:49]).mean() / (10_500 / 24)
    assert abs(lag_h) < 2 and max(level_error) < 0.05
    assert np.abs(inflow[54:] - 12_000).mean() < 0.01 * AREA_M2 / HOUR  # a centimetre in an hour


def test_it_carries_on_through_a_short_outage(plan):
    seen = watch(PLANT, plan, [4000] * 40, stored_at(100), [1000, 0], ungauged(range(30, 36)))
    estimate, true = seen[35]
    assert estimate.level_time[0] == START + 29 * HOUR
    assert estimate.storage[0] == pytest.approx(true.storage[0], abs=0.2 * 3000 * 6 * HOUR)
    assert seen[-1][0].storage[0] == pytest.approx(seen[-1][1].storage[0], abs=0.03 * AREA_M2)


def test_a_level_that_is_not_a_number_leaves_no_trace(plan):
    def spoil(hour, signals):
        return signals | {"lake/level": np.nan} if hour == 2 else signals

    estimate, true = watch(PLANT, plan, [2000] * 5, stored_at(100), [1000, 0], spoil)[-1]
    assert estimate.storage == pytest.approx(true.storage)


def test_an_unmetered_outlet_carries_the_rest_of_the_release(plan):
    def spoil(hour, signals):
        return {name: value for name, value in signals.items() if name != "lake/spillway/flow"}

    estimate, _ = watch(PLANT, plan, [2000] * 3, stored_at(100), [1000, 700], spoil)[-1]
    assert estimate.flows == pytest.approx([1000, 700])


def test_it_knows_the_water_under_way(cascade_plan):
    plant, storage = cascade(tick=HOUR), np.array([100e6, 40e6])
    estimate, _ = watch(
        plant, cascade_plan, [1500] * 25, storage, [100, 0, 0, 0, 0], lambda _, s: s
    )[-1]
    time_grid = estimate.time + 6 * HOUR * np.arange(4)
    at_weir = in_steps(Model.exact(plant), estimate.state, time_grid).in_transit[1]
    assert at_weir[:3] == pytest.approx(0.95 * 100 * HOUR * np.array([6, 3, 0]))
