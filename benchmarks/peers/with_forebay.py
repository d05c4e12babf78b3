"""Forebay's side: the calls that `run`, `plan` and the MPC's check make, from a plant file."""

import tempfile
import time
from pathlib import Path

import numpy as np

from basin.hydrology.forecast import Forecast
from basin.physics.model import Model, Rollout
from benchmarks.peers.cascade import DAY, EMPTY_M, FULL_M, USABLE_M3, Cascade, Floats
from benchmarks.peers.plant import FIRST_DAY, planned, trained, written
from controller.memory import Memory
from controller.scheduling.fallback import Schedulers
from controller.scheduling.inputs import DecisionInputs
from controller.scheduling.mpc.solver import Solver
from controller.scheduling.schedule import Schedule
from controller.snapshot import Reading, Snapshot
from controller.step import Controller, Decision
from planners.dp.bellman import Stages, sweep
from planners.dp.one_reservoir import backup_for
from planners.dp.search import Search
from planners.methods.policy_search.policy import blank_policy
from planners.policy.simulation import SamplePaths, batch_last
from planners.value.spline import Spline


class Decider:
    """A whole tick: estimate, solve, check on the simulator, explain and guard.

    With several `members`, the true inflows are spread by up to a quarter either way.
    """

    def __init__(self, reservoirs: int, step_s: float, steps: int, members: int = 1) -> None:
        self._river, self._steps = Cascade(reservoirs, step_s), steps
        with tempfile.TemporaryDirectory() as folder:
            site = written(self._river, Path(folder), members=members)
            self._plant, plan = site.plant, planned(self._river, site)
        self._spread = 1 + (np.arange(members) - (members - 1) / 2) / (2 * members)
        solver = Solver(self._plant, plan.scales)
        self._controller = Controller(self._plant, plan, solver, [("mpc", self._timed_mpc)])
        self._memory = Memory()

    def prepare(self, t: int, fills: Floats) -> None:
        plant, step_s, asked = self._plant, self._river.step_s, self._memory.asked
        now = plant.calendar.midnight(FIRST_DAY) + t * step_s
        inflows, prices = self._river.ahead(t, self._steps)
        forecasts = {"price": Forecast(now, now, step_s, prices[None])}
        signals = dict(zip(plant.rivers, self._river.inflows[t - 1], strict=True))
        for i, (reservoir, river) in enumerate(zip(plant.reservoirs, plant.rivers, strict=True)):
            forecasts[river] = Forecast(now, now, step_s, np.outer(self._spread, inflows[:, i]))
            signals[f"{reservoir.name}/level"] = EMPTY_M + (FULL_M - EMPTY_M) * fills[i]
            if asked is not None:
                signals[f"{reservoir.name}/release"] = asked[plant.outlets_of(reservoir)].sum()
        readings = {name: Reading(now, float(value)) for name, value in signals.items()}
        self._snapshot = Snapshot(now, readings, forecasts)

    def run(self) -> Decision:
        return self._controller.step(self._memory, self._snapshot)

    def _timed_mpc(self, schedulers: Schedulers, inputs: DecisionInputs) -> Schedule:
        """Posing the problem, solving it, and checking the plan on the simulator."""
        began, schedule = time.perf_counter(), schedulers.mpc(inputs)
        self.part_s = time.perf_counter() - began
        return schedule

    def answer(self, decision: Decision) -> list[Floats]:
        self._memory, schedule = decision.memory, decision.memory.schedule
        if not schedule or schedule.source != "mpc":
            raise SystemExit(f"The MPC gave no answer: {decision.alarms}")
        return [schedule.flows[:, 0::2], schedule.flows[:, 1::2]]


class Sweeper:
    def __init__(self, stages: int, storages: int, releases: int, samples: int) -> None:
        river = Cascade(1, DAY)
        with tempfile.TemporaryDirectory() as folder:
            site = written(river, Path(folder), gates=False)
            self._plant, self._scales = site.plant, trained(site).scales
        self._inflows, self._prices = river.weather(stages, samples), river.prices[:stages]
        self._storages, self._releases = storages, releases

    def run(self) -> Floats:
        (count, samples), grid = self._inflows.shape, Spline((self._storages,), 1)
        search = Search(Model.memoryless(self._plant, self._scales), self._scales)
        when = search.model.conditions(DAY * np.arange(count + 1), self._prices[:, None])
        probability = np.full((count, 1, samples), 1 / samples)
        stays = np.ones((count, 1, samples, 1))
        stages = Stages(when, self._inflows[:, None, :, None], probability, stays)
        backup = backup_for(search, grid, stages, self._releases)
        return sweep(backup, count, np.zeros((1, self._storages)))

    def answer(self, values: Floats) -> Floats:
        return values[0, 0]


class Simulator:
    """A policy tried on all the scenarios at once, as `plan --method policy-search` does."""

    def __init__(self, reservoirs: int, scenarios: int, steps: int) -> None:
        river = Cascade(reservoirs, DAY)
        with tempfile.TemporaryDirectory() as folder:
            training = trained(written(river, Path(folder), gates=False))
        model, flows = training.search.model, batch_last(river.scenarios(scenarios, steps))
        when = model.conditions(DAY * np.arange(steps + 1), river.prices[:steps, None])
        self._paths = SamplePaths(model, when, flows, np.zeros_like(flows))
        self._policy = blank_policy(training.search, training.year, when, flows[0, :, 0], (), False)
        self._policy.parameters[:, :, 0] = river.asked_m3s / self._policy.structure.unit_m3s

    def run(self) -> Floats:
        batch = self._paths.half_full()
        self._policy.follow(self._paths, batch, 0, self._paths.stages)
        return batch.storage

    def answer(self, final_storage: Floats) -> Floats:
        """A batch keeps no trajectory, so it is run again, a step at a time."""
        batch, path = self._paths.half_full(), []
        for t in range(self._paths.stages):
            self._policy.follow(self._paths, batch, t, t + 1)
            path.append(batch.storage.copy())
        assert np.array_equal(path[-1], final_storage)
        return np.transpose(path, (2, 0, 1)) / USABLE_M3


class Recorder:
    """The simulator that checks the MPC: it follows travel times, and keeps every reading."""

    def __init__(self, reservoirs: int, scenarios: int, steps: int) -> None:
        river = Cascade(reservoirs, DAY)
        with tempfile.TemporaryDirectory() as folder:
            self._model = model = Model.exact(written(river, Path(folder), gates=False).plant)
        self._when = model.conditions(DAY * np.arange(steps + 1), river.prices[:steps, None])
        self._inflows, self._asked = river.scenarios(scenarios, steps), river.asked_m3s

    def run(self) -> Rollout:
        start = self._model.at_rest(self._model.usable / 2)
        return self._model.roll_out(start, self._when, self._inflows, self._asked)

    def answer(self, run: Rollout) -> Floats:
        return run.storage[:, 1:] / USABLE_M3
