from dataclasses import replace
from types import SimpleNamespace

import pytest

from adapters.config import load
from adapters.storage.planfile import load_plan
from adapters.web.console.history import MEGAWATTS, MOST_ROWS, RELEASE, History
from controller.memory import Memory
from controller.scheduling.fallback import FALLBACK_CHAIN
from controller.scheduling.mpc.problem import no_solver
from controller.snapshot import Reading, Snapshot
from controller.step import Controller
from tests.live.rig import seconds

START, SPACING_S = seconds("2020-06-01T00:00:00+00:00"), 4 * 3600


@pytest.fixture
def noted(brisk):
    """A history of a plant with a tick of a second, and a way to add a tick to it."""
    controller = Controller(
        *load_plan(brisk.plan, load(brisk.plant).plant), no_solver, FALLBACK_CHAIN[2:]
    )
    history = History(controller.model)
    snapshot = Snapshot(START, {"lake/level": Reading(START, 115.0)})
    memory = controller.step(Memory(), snapshot).memory

    def note(after_s, flow):
        estimate = memory.estimate
        estimate = replace(
            estimate,
            time=START + after_s,
            flows=estimate.flows.copy(),
            release_m3s=estimate.release_m3s.copy(),
        )
        estimate.flows[:], estimate.release_m3s[:] = (flow, 0.0), flow
        decision = SimpleNamespace(memory=replace(memory, estimate=estimate))
        history.note(SimpleNamespace(decision=decision, snapshot=snapshot))

    return history, note


def test_ticks_are_averaged_and_power_follows_from_flow_and_head(noted):
    history, note = noted
    for second, flow in enumerate((60.0, 90.0, 150.0), 1):
        note(second, flow)
    (row,) = history.rows()
    assert row.means[RELEASE] == pytest.approx([100.0])
    assert row.means[MEGAWATTS] == pytest.approx([9.81e-3 * 0.9 * (115 - 60) * 100], rel=1e-3)


def test_it_is_bounded_and_forgets_a_future_that_the_clock_has_left(noted):
    history, note = noted
    for i in range(2 * MOST_ROWS):
        note(i * SPACING_S, 80.0)
    assert len(history.rows()) == MOST_ROWS
    note(0, 80.0)
    assert [row.time for row in history.rows()] == [START]
