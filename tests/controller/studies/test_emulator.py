from math import exp, nan

import numpy as np
import pytest

from basin.errors import InputError
from basin.hydrology.forecasters import Perfect
from basin.time.calendar import DAY, HOUR, Period
from controller.studies.emulator.faults import Fault, Gate, Script, Sensor
from controller.studies.emulator.plant import PlantEmulator
from controller.studies.emulator.watchdog import Setpoint
from tests.controller.benches import START, hourly, lake, stored_at

PLANT, RECORD = lake(tick=HOUR), hourly([1500])


def emulator(*faults, gate=None, sensor=None, seed=0):
    script = Script({"lake/turbines": gate or Gate()}, {"lake/level": sensor or Sensor()}, faults)
    perfect = Perfect(PLANT, RECORD, PLANT.rivers, 5 * DAY, DAY)
    period = Period(START, START + 30 * DAY)
    return PlantEmulator(PLANT, RECORD, period, stored_at(100), perfect, script, seed)


def flows(plant, *asked):
    """The turbines' flow in each tick. None sends no setpoint."""
    passed = []
    for flow in asked:
        if flow is not None:
            plant.watchdog.offer(
                "lake", Setpoint(0, plant.now + 2 * HOUR, flow, {"turbines": flow})
            )
        passed.append(plant.advance().tick.flows[0])
    return passed


def told(plant, signal):
    return [report.value for report in plant.report() if report.signal == signal]


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        (Gate(), [100, 1100, 1120]),
        (Gate(lag_s=HOUR), [100, 100 + 1000 / np.e, 1120 - (20 + 1000 / np.e) * (1 - exp(-1))]),
        (Gate(rate_limit=400 / HOUR), [100, 300, 700]),
        (Gate(rate_limit=2000 / HOUR), [100, 850, 1119.9]),
        (Gate(dead_band_m3s=50), [100, 1100, 1100]),
        (Gate(bias=-0.1), [90, 990, 1008]),
    ],
)
def test_gates(gate, expected):
    assert flows(emulator(gate=gate), 100, 1100, 1120) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "at", "size", "flow", "signal", "value"),
    [
        ("trip", "lake/turbines", None, 0, "lake/turbines/available", 0),
        ("trip", "lake/turbines", 0.75, 600, "lake/turbines/available", 0.25),
        ("stuck", "lake/turbines", None, 500, "lake/turbines/available", 1),
        ("local", "lake", None, 1500, "lake/remote", 0),
        ("local", "lake", 70, 70, "lake/remote", 0),
    ],
)
def test_a_fault_of_the_works_begins_and_ends(kind, at, size, flow, signal, value):
    plant = emulator(Fault(kind, at, START + HOUR, START + 2 * HOUR, size))
    assert flows(plant, 500) == [500] and told(plant, signal) == [value]
    assert flows(plant, 900, 900) == [flow, 900] and told(plant, signal) == [1]


def test_a_setpoint_lapses_once_and_the_plant_passes_its_inflow(caplog):
    plant = emulator()
    assert flows(plant, 500, None, None, None, 700) == [500, 500, 1500, 1500, 700]
    assert plant.watchdog.lapses == 1 and "lapsed" in caplog.text


@pytest.mark.parametrize("flow", [-1, 2500, nan])
def test_a_setpoint_out_of_bounds_is_refused(flow):
    plant = emulator()
    assert flows(plant, 500, flow) == [500, 500] and plant.watchdog.refusals == 1


@pytest.mark.parametrize("forecast", [True, False])
def test_an_injected_flood_brings_its_volume_and_may_be_foreseen(forecast):
    plant = emulator()
    flows(plant, 0)
    plant.inject("flood", duration_s=2 * DAY, size=3000, after_s=DAY, forecast=forecast)
    issue = plant.forecasts()["river"]
    assert (issue.members - 1500).sum() * issue.step_s == pytest.approx(forecast * 3000 * DAY)
    assert issue.issued_at == START + forecast * HOUR
    added = np.array([plant.advance().tick.rivers[0] - 1500 for _ in range(96)])
    assert added.sum() * HOUR == pytest.approx(3000 * DAY) and not added[:24].any()
    assert plant.faults.not_over(plant.now) == []


def test_an_injected_fault_lasts_until_it_is_ended():
    plant = emulator()
    fault = plant.inject("dead")
    assert told(plant, "lake/level") == [] and plant.faults.not_over(plant.now) == [fault]
    plant.faults.end(fault)
    assert told(plant, "lake/level") == [100]
    with pytest.raises(InputError, match="Did you mean 'lake/spillway'"):
        plant.inject("stuck", "lake/spilway")


def test_a_retained_reading_is_the_sensors_last_word():
    plant = emulator(Fault("retained", "river", START))
    assert [r.retained for r in plant.report() if r.signal == "river"] == [True]
    flows(plant, 0)
    assert told(plant, "river") == []


def test_noise_and_waves_have_their_size_and_follow_the_seed():
    def levels(sensor, seed=0):
        plant = emulator(sensor=sensor, seed=seed)
        return np.array([(told(plant, "lake/level")[0], flows(plant, 1500))[0] for _ in range(240)])

    noisy = levels(Sensor(noise=0.02))
    assert noisy.std() == pytest.approx(0.02, rel=0.15)
    assert (noisy == levels(Sensor(noise=0.02))).all()
    assert (noisy != levels(Sensor(noise=0.02), seed=1)).all()
    waves = levels(Sensor(wave_height=0.1, wave_period_s=DAY))
    assert np.ptp(waves) == pytest.approx(0.1, rel=0.02)
