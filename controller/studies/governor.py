"""Kergus et al.'s governor, as a baseline: an MPC that moves the reference of a PID loop."""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.scenarios import Scenarios
from basin.physics.model import Model
from basin.plant.plant import Gains, Plant
from basin.time.seasons import Year
from basin.time.series import Record, tabulate
from controller.forecasting.scenarios import InflowScenarios, steps_from
from controller.inner_loop.pid import Pid
from controller.inner_loop.vrft import tune
from controller.scheduling.fallback import Schedulers
from controller.scheduling.inputs import DecisionInputs
from controller.scheduling.schedule import Schedule
from controller.studies.foresight import foresight
from planners.parallel import Progress
from planners.plan import Plan

_GOVERNOR_STEPS = 15


def governor_gains(
    plant: Plant, plan: Plan, record: Record, storage: Floats, progress: Progress
) -> list[Gains]:
    """VRFT on the mean year of the foresight solution for the training years.

    The fit is on release less inflow. On the release alone, the monsoon passes for the effect of
    the gates, and the gains come out with the wrong sign.
    """
    model, time_grid = Model.exact(plant), plant.calendar.time_grid(plan.train, plant.step)
    rivers, drivers = (
        tabulate(record, names, time_grid) for names in (plant.rivers, plant.drivers)
    )
    if np.isnan(rivers).any() or np.isnan(drivers).any():
        raise InputError(
            f"The governor is tuned on the training years, {plant.calendar.describe(plan.train)}, "
            "and some series do not cover them. Plan on years that they all cover."
        )
    best = foresight(plant, plan, record, plan.train, storage, progress, is_rough=True)
    when = model.conditions(time_grid, drivers)
    run = model.roll_out(model.at_rest(storage), when, rivers[None], best.flows, best.by_route)
    year = Year(plant.calendar, plant.step)
    net = -np.diff(run.storage[0], axis=0) / np.diff(time_grid)[:, None]
    releases, storages = (
        np.tile(year.average(year.stage(time_grid), values, 0.1), (3, 1))
        for values in (net, run.storage[0, :-1])
    )
    pairs = zip(releases.T, storages.T, strict=True)
    return [tune(release, stored, plant.step_s).gains for release, stored in pairs]


class Governor:
    """An MPC with no terminal value that moves the storage reference of a PID loop (eq. 14–15).

    The loop's linear model maps references to releases one to one. So the problem is solved in
    releases, which scales better, and the model is inverted to give the reference.
    """

    def __init__(self, plant: Plant, plan: Plan, gains: list[Gains]) -> None:
        self._plant, self._plan, self.gains = plant, plan, gains
        self._pids = [Pid() for _ in gains]
        self.references: list[Floats] = []

    def __call__(self, schedulers: Schedulers, inputs: DecisionInputs) -> Schedule:
        if not inputs.ensemble.is_forecast:
            inputs = self._on_expected_flows(schedulers, inputs.cut(1))
        schedule = schedulers.mpc(inputs, has_terminal_value=False)
        flows, reference = schedule.flows.copy(), inputs.state.storage.copy()
        for i, reservoir in enumerate(self._plant.reservoirs):
            own, gains = self._plant.outlets_of(reservoir), self.gains[i]
            planned = float(flows[0, own].sum())
            reference[i] += self._pids[i].error_for(gains, planned)
            error = float(reference[i] - inputs.state.storage[i])
            self._pids[i] = self._pids[i].next(gains, error, -np.inf, np.inf)
            flows[0, own] *= self._pids[i].output_m3s / planned if planned else 0.0
        self.references.append(reference)
        return replace(schedule, flows=flows)

    def _on_expected_flows(self, schedulers: Schedulers, inputs: DecisionInputs) -> DecisionInputs:
        """With no terminal value, a horizon of one step would only empty the reservoir."""
        time_grid = steps_from(self._plant, inputs.estimate.time, _GOVERNOR_STEPS)
        flows = self._plan.inflows.simulate(inputs.antecedent, time_grid, None)[0]
        drivers = np.vstack([inputs.drivers, self._plan.profile.over(time_grid[1:])])
        return replace(
            inputs,
            ensemble=InflowScenarios(time_grid, Scenarios.equally_likely(flows), is_forecast=True),
            when=schedulers.model.conditions(time_grid, drivers),
            drivers=drivers,
            outlook=None,
            fixed=np.repeat(inputs.fixed, _GOVERNOR_STEPS, axis=0),
        )
