"""Controllers that exist to be compared with: perfect foresight, and Kergus et al.'s governor."""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats
from basin.calendar import Period
from basin.errors import InputError
from basin.model import Model
from basin.plant import Gains, Plant
from basin.scenarios import Scenarios
from basin.seasons import Year
from basin.series import Record, tabulate
from controller.inner_loop import Pid
from controller.mpc.problem import Problem
from controller.mpc.solver import Solver
from controller.prospect import Prospect, steps_from
from controller.rungs import Rungs
from controller.schedule import Schedule
from controller.situation import Situation
from controller.vrft import tune
from planners.bellman import Progress
from planners.foresight import best_releases
from planners.one_lake import is_one_lake
from planners.plan import Plan
from planners.search import Search
from planners.spline import Spline
from planners.value import Surface

_GOVERNOR_STEPS = 15


def foresight(
    plant: Plant, plan: Plan, record: Record, period: Period, storage: Floats, progress: Progress
) -> tuple[Floats, bool]:
    """The best flows [step, outlet] with everything known, and whether they are by route.

    One lake is solved by dynamic programming, which finds the global optimum. A network, or a
    limit that spans steps, is solved as one long MPC problem.
    """
    edges = plant.calendar.edges(period, plant.step)
    rivers, drivers = (tabulate(record, names, edges) for names in (plant.rivers, plant.drivers))
    natural = rivers @ Model.memoryless(plant).natural_gains.T
    scales = replace(plan.scales, flood_m3s=np.maximum(plan.scales.flood_m3s, natural.max(axis=0)))
    search, model = Search(Model.memoryless(plant, scales), scales), Model.exact(plant, scales)
    ending = _ending(plant, plan, edges, rivers)
    has_memory = search.model.terms != model.terms or model.net.nodes["tail"].any()
    if is_one_lake(search) and not has_memory:
        when = search.model.conditions(edges, drivers)
        return best_releases(search, when, rivers, storage, ending, progress), True
    progress("Looking ahead", 0.0)
    free = np.full((len(rivers), len(plant.outlets)), np.nan)
    when, truth = model.conditions(edges, drivers), Scenarios.equally_likely(rivers[None])
    problem = Problem(model.at_rest(storage), when, truth, free, ending[0], ending[1][None])
    return Solver(plant, scales)(problem).flows[0], False


def _ending(plant: Plant, plan: Plan, edges: Floats, rivers: Floats) -> tuple[Surface, Floats]:
    """What is left is worth the credit that it will be scored by; with none, the plan's value."""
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
    wetness = plan.inflows.observe(None, edges, rivers[None])
    outlook = plan.inflows.outlook(wetness, edges[-1])
    return plan.value.surface, plan.value.coefficients(edges[-1], outlook)[0]


def governor_gains(
    plant: Plant, plan: Plan, record: Record, storage: Floats, progress: Progress
) -> list[Gains]:
    """VRFT on the mean year of the foresight solution for the training years.

    The fit is on release less inflow. On the release alone, the monsoon passes for the effect of
    the gates, and the gains come out with the wrong sign.
    """
    model, edges = Model.exact(plant), plant.calendar.edges(plan.train, plant.step)
    rivers, drivers = (tabulate(record, names, edges) for names in (plant.rivers, plant.drivers))
    if np.isnan(rivers).any() or np.isnan(drivers).any():
        raise InputError(
            f"The governor is tuned on the training years, {plant.calendar.describe(plan.train)}, "
            "and some series do not cover them. Plan on years that they all cover."
        )
    flows, by_route = foresight(plant, plan, record, plan.train, storage, progress)
    when = model.conditions(edges, drivers)
    run = model.roll_out(model.at_rest(storage), when, rivers[None], flows, by_route)
    year = Year(plant.calendar, plant.step)
    net = -np.diff(run.storage[0], axis=0) / np.diff(edges)[:, None]
    releases, storages = (
        np.tile(year.average(year.stage(edges), values, 0.1), (3, 1))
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

    def __call__(self, rungs: Rungs, situation: Situation) -> Schedule:
        if not situation.prospect.is_forecast:
            situation = self._on_expected_flows(rungs, situation)
        schedule = rungs.mpc(situation, terminal_value=False)
        flows, reference = schedule.flows.copy(), situation.state.storage.copy()
        for i, reservoir in enumerate(self._plant.reservoirs):
            own, gains = self._plant.outlets_of(reservoir), self.gains[i]
            planned = float(flows[0, own].sum())
            reference[i] += self._pids[i].error_for(gains, planned)
            error = float(reference[i] - situation.state.storage[i])
            self._pids[i] = self._pids[i].next(gains, error, -np.inf, np.inf)
            flows[0, own] *= self._pids[i].output_m3s / planned if planned else 0.0
        self.references.append(reference)
        return replace(schedule, flows=flows)

    def _on_expected_flows(self, rungs: Rungs, situation: Situation) -> Situation:
        """With no terminal value, a horizon of one step would only empty the lake."""
        edges = steps_from(self._plant, situation.estimate.time, _GOVERNOR_STEPS)
        flows = self._plan.inflows.simulate(situation.wetness, edges, None)[0]
        drivers = np.vstack([situation.drivers, self._plan.profile.over(edges[1:])])
        return replace(
            situation,
            prospect=Prospect(edges, Scenarios.equally_likely(flows), is_forecast=True),
            when=rungs.model.conditions(edges, drivers),
            drivers=drivers,
            fixed=np.repeat(situation.fixed, _GOVERNOR_STEPS, axis=0),
        )
