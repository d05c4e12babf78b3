"""The weekly layer: the coming week in fine steps, ending in the seasonal value.

It knows the prices, the outages and the ensemble, which the seasonal layer does not. As far as
the forecast goes it is SSDP on the members. From there to the week's end it goes on with the
plan's own picture of the rivers: flow classes if it has them, or else traces.
"""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats
from basin.hydrology.inflows import ExogenousState
from basin.hydrology.scenarios import Scenarios, reduce_ensemble, representatives
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.plant.plant import Plant
from basin.time.calendar import HOUR, WEEK
from planners.dp.bellman import Stages, sweep
from planners.dp.one_reservoir import backup_for, is_one_reservoir
from planners.dp.search import Search
from planners.dp.traces import TraceWeights, trace_stages
from planners.plan import Plan
from planners.value.fitting import grid_of, staged_value
from planners.value.function import Hydrology, StagedValue, ValueFunction
from planners.value.spline import Spline

_PATHS = 200
_MOST_POINTS = 1500


@dataclass(frozen=True, eq=False)
class WeekAhead:
    """All that is known of the coming week."""

    time_grid: Floats
    drivers: Floats  # [step, series]
    available: Floats  # [step, outlet]
    antecedent: Floats
    forecast: Scenarios | None  # over the first steps, or all of them


@dataclass(frozen=True, eq=False)
class Week:
    pieces: tuple[StagedValue, ...]

    def covering(self, time: float) -> ValueFunction | None:
        return next((p for p in self.pieces if p.time_grid[0] <= time < p.time_grid[-1]), None)


def week_time_grid(plant: Plant, time: float) -> Floats:
    step = max(plant.step_s, HOUR)
    return plant.calendar.time_grid_from(time, round(WEEK / step), step)


def has_weekly_layer(plant: Plant, plan: Plan) -> bool:
    """It needs steps shorter than a week, and a grid that can be swept between forecasts."""
    surface = plan.value.surface
    on_grid = isinstance(surface, Spline) and len(surface.grid) <= _MOST_POINTS
    return on_grid and not isinstance(plant.step, str)


def plan_week(plant: Plant, plan: Plan, ahead: WeekAhead) -> Week:
    planner = _Planner(plant, plan)
    when = planner.search.model.conditions(ahead.time_grid, ahead.drivers)
    when = when._replace(available=np.array(ahead.available, dtype=float, order="C"))
    known = ahead.forecast.flows.shape[1] if ahead.forecast else 0
    antecedent = ahead.antecedent
    if ahead.forecast:
        antecedent = plan.inflows.observe(
            antecedent, ahead.time_grid[: known + 1], ahead.forecast.flows
        )
    pieces: list[StagedValue] = []
    if known < len(when.seconds):
        pieces.append(
            planner.beyond(ahead.time_grid[known:], when.during(slice(known, None)), antecedent)
        )
    if ahead.forecast:
        time_grid = ahead.time_grid[: known + 1]
        later = pieces[0] if pieces else plan.value
        last = later.coefficients(time_grid[-1], plan.inflows.state(antecedent, time_grid[-1]))
        pieces.insert(0, planner.along(ahead.forecast, time_grid, when.during(slice(known)), last))
    return Week(tuple(pieces))


class _Planner:
    def __init__(self, plant: Plant, plan: Plan) -> None:
        assert isinstance(plan.value.surface, Spline)
        self.plant, self.plan, self.surface = plant, plan, plan.value.surface
        self.search = Search(Model.memoryless(plant, plan.scales), plan.scales)
        self.rng = np.random.default_rng(plan.options.seed)

    def beyond(self, time_grid: Floats, when: Conditions, antecedent: Floats) -> StagedValue:
        plan, solution, count = self.plan, self.plan.solution, self.plant.control.members
        if solution.classes:
            stages, classes = solution.classes.chain(plan.inflows, time_grid, when, self.rng)
            typical = solution.classes.at(plan.inflows, time_grid[-1])
            state = ExogenousState(classes.outlooks[-1], typical)
            last = plan.value.coefficients(time_grid[-1], state)
            return self._solve(stages, time_grid, last, classes)
        if solution.traces and isinstance(plan.value, StagedValue):
            flows, last = solution.traces.during(time_grid), plan.value.by_state(time_grid[-1])
            if is_one_reservoir(self.search):
                return self.along(Scenarios.equally_likely(flows), time_grid, when, last)
            kept, groups = representatives(flows @ plan.inflows.shares, count)
            probability = np.array([len(group) / len(flows) for group in groups])
            return self.along(Scenarios(flows[kept], probability), time_grid, when, last[kept])
        starts = antecedent[np.arange(_PATHS) % len(antecedent)]
        drawn = plan.inflows.simulate(starts, time_grid, self.rng)[0]
        paths = reduce_ensemble(drawn, plan.inflows.shares, count)
        after = plan.inflows.observe(None, time_grid, paths.flows)
        state = ExogenousState(plan.inflows.size(paths.flows[:, -1]), after)
        last = plan.value.coefficients(time_grid[-1], state)
        return self.along(paths, time_grid, when, last)

    def along(
        self, traces: Scenarios, time_grid: Floats, when: Conditions, last: Floats
    ) -> StagedValue:
        cases = self.plan.options.transitions
        sizes = self.plan.inflows.size(np.concatenate([traces.flows, traces.flows[:, -1:]], 1)).T
        stages = trace_stages(when, traces.flows, sizes, traces.probability, cases.weekly, self.rng)
        return self._solve(
            stages, time_grid, last, TraceWeights(sizes, traces.probability, cases.terminal)
        )

    def _solve(
        self, stages: Stages, time_grid: Floats, last: Floats, hydrology: Hydrology
    ) -> StagedValue:
        grid = grid_of(self.surface)
        terminal = np.array([self.surface.value(row, grid.grid) for row in last])
        values = sweep(backup_for(self.search, grid, stages), len(stages), terminal)
        return staged_value(grid, time_grid, values, hydrology)
