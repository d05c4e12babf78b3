"""Ranks are strict, in every controller and in the guard."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.time.calendar import Period
from controller.memory import Memory
from controller.scheduling.fallback import FALLBACK_CHAIN
from controller.scheduling.mpc.solver import Solver
from controller.scheduling.safe_storage import SafeStorages
from controller.snapshot import Reading, Snapshot
from controller.step import Controller
from controller.studies.backtest import Backtest
from tests.controller.benches import START, priced_plan
from tests.controller.conflicts import Conflict


def plan_for(conflict, plant):
    mwh_per_m3 = conflict.mw / 3600
    return priced_plan(plant, 1.5 * mwh_per_m3, 0.5 * mwh_per_m3, conflict.record)


def decided(conflict, chain):
    """The first decision, on the true inflows and with nothing beyond the horizon."""
    plant, size = conflict.plant, conflict.size
    plan, values = (
        plan_for(conflict, plant),
        dict(zip(plant.rivers, size * conflict.inflow[0], strict=True)),
    )
    for lake, fill, flows in zip(plant.reservoirs, conflict.start, conflict.before, strict=True):
        values[f"{lake.name}/level"] = lake.level(fill * lake.usable_m3)
        values |= {
            f"{lake.name}/{o.name}/flow": size * q for o, q in zip(lake.outlets, flows, strict=True)
        }
    members = zip(plant.rivers, size * conflict.inflow.T, strict=True)
    forecasts = {name: Forecast(START, START, conflict.step_s, q[None]) for name, q in members}
    snapshot = Snapshot(START, {name: Reading(START, v) for name, v in values.items()}, forecasts)
    with patch.object(SafeStorages, "at", return_value=None):
        decision = Controller(plant, plan, Solver(plant, plan.scales), chain).step(
            Memory(), snapshot
        )
    assert not [alarm for alarm in decision.alarms if alarm.name.startswith("fallback")]
    return decision


def by_mpc(seed):
    """Its first step is what leaves the guard, unless that holds a safety ramp more strictly."""
    conflict = Conflict.drawn(seed, steps=5)
    memory = decided(conflict, FALLBACK_CHAIN).memory
    has_safety_ramp = any(one.rank == 3 and one.kind in ("rise", "fall") for one in conflict.limits)
    return conflict, np.vstack(
        [memory.schedule.flows[0] if has_safety_ramp else memory.asked, memory.schedule.flows[1:]]
    )


def in_one_step(first):
    def by(seed):
        conflict = Conflict.drawn(seed, steps=1)
        memory = decided(conflict, FALLBACK_CHAIN[first:]).memory
        has_safety_ramp = any(
            one.rank == 3 and one.kind in ("rise", "fall") for one in conflict.limits
        )
        return conflict, memory.schedule.flows if has_safety_ramp else memory.asked

    return by


def by_foresight(seed):
    conflict = Conflict.drawn(seed, steps=6)
    conflict.before[:, 1] = 0.0
    plant = conflict.plant
    stated = (
        replace(r, start_release_m3s=conflict.size * q)
        for r, q in zip(plant.reservoirs, conflict.before[:, 0], strict=True)
    )
    plant = replace(plant, nodes=(*stated, plant.nodes[-1]))
    period, storage = Period(START, START + 6 * conflict.step_s), conflict.start * conflict.usable
    trace = Backtest(plant, plan_for(conflict, plant), conflict.record, period, storage).run(
        "foresight"
    )
    return conflict, trace.model.flows(trace.readings)


def by_the_guard(seed):
    """Alone, on a schedule of random flows."""
    conflict = Conflict.drawn(seed, 1, one_of_each_rank=True, shapes=("one", "parallel"), lags=(0,))

    def careless(schedulers, inputs):
        schedule = schedulers.hold(inputs)
        flows = conflict.size * np.random.default_rng(seed).uniform(0, 2, schedule.flows.shape)
        return replace(schedule, flows=flows)

    return conflict, decided(conflict, [("hold", careless)]).memory.asked


CONTROLLERS = {
    "mpc": by_mpc,
    "mpc in one step": in_one_step(0),
    "value": in_one_step(1),
    "rule": in_one_step(2),
    "foresight": by_foresight,
    "guard": by_the_guard,
}


def mismatch(name, seed):
    conflict, flows = CONTROLLERS[name](seed)
    found, least = conflict.breaches(flows), conflict.least_breaches()
    return None if found == pytest.approx(least, rel=0.01, abs=2e-4) else (found, least), least


@pytest.mark.parametrize("name", CONTROLLERS)
def test_each_ranks_breach_is_that_of_a_lexicographic_linear_program(name):
    results = {seed: mismatch(name, seed) for seed in range(16)}
    assert {seed: wrong for seed, (wrong, _) in results.items() if wrong} == {}
    assert sum(least.max() > 1e-3 for _, least in results.values()) >= 4  # so many do conflict


def test_the_guard_opens_no_gate_for_a_rounding_error_in_power():
    """This plant's turbine is held above its cap on power by a limit of higher rank."""
    assert mismatch("rule", 1073)[0] is None
