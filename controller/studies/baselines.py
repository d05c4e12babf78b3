"""Baselines to compare a controller with: perfect foresight, and Kergus et al.'s governor."""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.scenarios import Scenarios
from basin.physics.model import Model
from basin.physics.simulator import Simulator
from basin.plant.plant import Gains, Plant
from basin.time.calendar import Period
from basin.time.seasons import Year
from basin.time.series import Record, tabulate
from controller.forecasting.scenarios import InflowScenarios, steps_from
from controller.inner_loop.pid import Pid
from controller.inner_loop.vrft import tune
from controller.scheduling.fallback import Schedulers
from controller.scheduling.inputs import DecisionInputs, in_steps
from controller.scheduling.mpc.problem import NoSolution, Problem
from controller.scheduling.mpc.solver import Solver
from controller.scheduling.ranks import Ranks
from controller.scheduling.schedule import Schedule
from planners.dp.deterministic import best_releases
from planners.dp.one_reservoir import is_one_reservoir
from planners.dp.search import Search
from planners.parallel import Progress
from planners.plan import Plan
from planners.value.function import Surface
from planners.value.spline import Spline

_GOVERNOR_STEPS, _MOST_FINE_STEPS = 15, 1500


def foresight(
    plant: Plant, plan: Plan, record: Record, period: Period, storage: Floats, progress: Progress
) -> tuple[Floats, bool]:
    """The best flows [step, outlet] with everything known, and whether they are by route.

    One reservoir is solved by dynamic programming, which finds the global optimum. A network, or a
    limit that spans steps, is solved as one long MPC problem. If a limit gives way, the answer is
    then put in rank order.
    """
    time_grid = plant.calendar.time_grid(period, plant.step)
    rivers, drivers = (
        tabulate(record, names, time_grid) for names in (plant.rivers, plant.drivers)
    )
    natural = rivers @ Model.memoryless(plant).natural_gains.T
    scales = replace(plan.scales, flood_m3s=np.maximum(plan.scales.flood_m3s, natural.max(axis=0)))
    search, model = Search(Model.memoryless(plant, scales), scales), Model.exact(plant, scales)
    terminal = _terminal_value(plant, plan, time_grid, rivers)
    state = model.at_rest(storage)
    if plant.has_memory:
        state = in_steps(model, Simulator(plant, record, period, storage).state, time_grid)
    free = np.full((len(rivers), len(plant.outlets)), np.nan)
    when, truth = model.conditions(time_grid, drivers), Scenarios.equally_likely(rivers[None])
    problem = Problem(state, when, truth, free, terminal[0], terminal[1][None], is_patient=True)
    solver, ranks = Solver(plant, scales), Ranks(model, scales)
    by_route = is_one_reservoir(search) and search.model.terms == model.terms and not model.tail
    try:
        if by_route:
            when = search.model.conditions(time_grid, drivers)
            flows = best_releases(search, when, rivers, storage, terminal, progress)[None]
        else:
            progress("Looking ahead", 0.0)
            flows = solver(problem).flows
        run = problem.simulated(model, flows, by_route)
        if ranking := ranks.ranking(problem, model.flows(run.readings), run, None):
            progress("Ranking the limits", 0.0)
            ranked = solver(replace(problem, ranking=ranking)).flows
            if not ranks.is_worse(problem, ranking, problem.simulated(model, ranked), run):
                return ranked[0], False
    except NoSolution as error:
        raise InputError(
            f"foresight found no schedule for {plant.calendar.describe(period)}: {error}. "
            "Try a shorter --period, or another --controller."
        ) from error
    return flows[0], by_route


def at_the_finest(plant: Plant, period: Period) -> Plant:
    """The plant in steps as near to its ticks as `foresight` can afford.

    A flow that holds for a whole step would break ramps at the first tick, and limits downstream
    between two steps. A steady limit is measured from a step, so it keeps the plant's own.
    """
    kinds = {limit.kind for limit in plant.limits}
    if not (plant.has_memory and kinds) or "steady" in kinds or isinstance(plant.step, str):
        return plant
    ticks = round(plant.step_s / plant.tick_s)
    steps = (n * plant.tick_s for n in range(1, ticks) if ticks % n == 0)
    affordable = (step for step in steps if (period.end - period.start) / step <= _MOST_FINE_STEPS)
    return replace(plant, step=next(affordable, plant.step))


def _terminal_value(
    plant: Plant, plan: Plan, time_grid: Floats, rivers: Floats
) -> tuple[Surface, Floats]:
    """The terminal value: the `stored` credit that the run is scored by, or else the plan's."""
    credit = np.zeros(len(plant.reservoirs))
    for objective in plant.objectives:
        stored = dict(objective.stored)
        credit += [
            objective.sign * objective.weight * stored.get(r.name, 0.0) * r.usable_m3
            for r in plant.reservoirs
        ]
    if credit.any() and len(credit) <= 6:
        plane = Spline((2,) * len(credit), 1)
        return plane, plane.grid @ credit
    antecedent = plan.inflows.observe(None, time_grid, rivers[None])
    state = plan.inflows.state(antecedent, time_grid[-1])
    return plan.value.surface, plan.value.coefficients(time_grid[-1], state)[0]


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
    flows, by_route = foresight(plant, plan, record, plan.train, storage, progress)
    when = model.conditions(time_grid, drivers)
    run = model.roll_out(model.at_rest(storage), when, rivers[None], flows, by_route)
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
            inputs = self._on_expected_flows(schedulers, inputs)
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
