from dataclasses import replace

import numpy as np
import pytest

from basin.plant.plant import Gains
from basin.time.calendar import HOUR
from controller.inner_loop.pid import Pid, trimmed
from controller.studies.backtest import Rig
from tests.controller.benches import Loop, hourly, lake, release, stored_at

PLANT = lake(tick=HOUR)


@pytest.fixture(scope="module")
def steady(plan):
    """A plan that expects the river to stay as it is, and plans to pass about that much."""
    inflows = plan.inflows
    persistent = np.zeros_like(inflows.slopes)
    persistent[:, :, 0, 0] = 1.0
    flat = {name: np.full_like(inflows.mean, v) for name, v in [("mean", 7.3), ("spread", 0.3)]}
    still = replace(inflows, slopes=persistent, residuals=0 * inflows.residuals, **flat)
    return replace(plan, inflows=still)


def test_the_integral_does_not_wind_up_against_the_band():
    gains, pid = Gains(-0.2, -0.05), Pid()
    for _ in range(200):
        pid = pid.next(gains, -100.0, -5, 5)
    assert pid.output_m3s == 5
    assert pid.next(gains, 10.0, -5, 5).output_m3s == pytest.approx(-(0.2 + 0.05) * 10)


def test_a_trim_never_opens_a_shut_outlet():
    assert trimmed(np.array([95.0, 0]), 10, np.array([100.0, 500])).tolist() == [100, 0]


def test_it_halves_the_storage_error_from_gates_that_pass_too_much(steady):
    def error_m3(trims):
        rig, errors = Rig(gates=lambda asked: 1.05 * asked), []
        loop = Loop(PLANT, steady, stored_at(105), rig=rig, trims=trims)
        for _ in range(4):
            planned = loop.run(24)[0].memory.schedule.storage[1, 0]
            errors.append(abs(loop.simulator.state.storage[0] - planned))
        return np.mean(errors)

    off, on = error_m3(False), error_m3(True)
    assert off == pytest.approx(0.05 * 1500 * 86400, rel=0.3)
    assert on < off / 2


def test_in_an_unforeseen_flood_it_stays_inside_its_band(steady):
    loop = Loop(PLANT, steady, stored_at(105), hourly([1500] * 3 + [12_000]))
    releases = np.array([release(decision) for decision in loop.run(24)])
    assert releases.max() == pytest.approx(1.1 * releases[0])


def test_a_centimetre_of_noise_does_not_keep_the_gates_moving(steady):
    rng = np.random.default_rng(0)
    rig = Rig(sensors=lambda s: s | {"lake/level": s["lake/level"] + rng.normal(0, 0.01)})
    decisions = Loop(PLANT, steady, stored_at(105), rig=rig).run(8 * 24)
    moves = np.diff(np.reshape([release(decision) for decision in decisions], (8, 24)))
    assert (moves != 0).mean() < 0.1
