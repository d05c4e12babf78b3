"""The weekly layer: the water value of the coming week, in fine steps (Lamontagne 2013).

It is one backward sweep of dynamic programming, whose terminal value is the seasonal cost-to-go.
Unlike the seasonal layer, it knows the week's prices, outages and ensemble forecast. As far as the
forecast reaches, it is sampling SDP on the members. From there on it uses the plan's own model of
the inflows: its flow classes or traces, or else scenarios drawn from the inflow model.

The seasonal value is only evaluated at some storages, so it may be on any surface.
"""

from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.hydrology.inflows import ExogenousState
from basin.hydrology.scenarios import Scenarios, reduce_ensemble, representatives
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.terms import RANK_FACTORS
from basin.plant.machines import FlowTurbine
from basin.plant.plant import Plant
from basin.time.calendar import HOUR, WEEK
from planners.dp.bellman import SearchBackup, Stages, sweep
from planners.dp.one_reservoir import backup_for, is_one_reservoir
from planners.dp.search import Search
from planners.dp.traces import TraceWeights, trace_stages
from planners.plan import Options, Plan
from planners.value.fitting import MOST_ON_A_GRID, choose_grid, grid_of, sample_fills, staged_value
from planners.value.function import StagedValue, StateWeights, ValueFunction
from planners.value.neural import shared_hidden_layer
from planners.value.spline import Spline

_PATHS = 200  # inflow scenarios that are drawn, before they are reduced
_MOST_POINTS = 1500


@dataclass(frozen=True, eq=False)
class WeekAhead:
    """All that is known of the coming week."""

    time_grid: Floats
    drivers: Floats  # [step, series]
    available: Floats  # [step, outlet]
    antecedent: Floats  # the rivers' antecedent flow state at its start
    forecast: Scenarios | None  # over the first steps, or all of them


@dataclass(frozen=True, eq=False)
class Week:
    """The weekly value function: a piece for the forecast's reach, and one for the rest."""

    pieces: tuple[StagedValue, ...]

    def covering(self, time: float) -> ValueFunction | None:
        return next((p for p in self.pieces if p.time_grid[0] <= time < p.time_grid[-1]), None)


def week_time_grid(plant: Plant, time: float) -> Floats:
    step = max(plant.step_s, HOUR)
    return plant.calendar.time_grid_from(time, round(WEEK / step), step)


def has_weekly_layer(plant: Plant, plan: Plan) -> bool:
    """As `[planning] weekly_layer` chooses, provided that steps are shorter than a week."""
    choice = plant.planning.weekly_layer
    wanted = _own_grid(plan) is not None if choice == "auto" else choice == "always"
    return wanted and not isinstance(plant.step, str)


def _own_grid(plan: Plan) -> Spline | None:
    """The seasonal plan's grid, if it has one small enough to sweep between two forecasts."""
    grid = grid_of(plan.value.surface)
    return grid if grid and len(grid.grid) <= _MOST_POINTS else None


def plan_week(plant: Plant, plan: Plan, ahead: WeekAhead) -> Week:
    """Solve backwards: first the part beyond the forecast, then the part that it covers."""
    planner, time_grid, forecast = _Planner(plant, plan), ahead.time_grid, ahead.forecast
    when = planner.search.model.conditions(time_grid, ahead.drivers)
    when = when._replace(available=np.array(ahead.available, dtype=float, order="C"))
    known, antecedent = forecast.flows.shape[1] if forecast else 0, ahead.antecedent
    if forecast:
        antecedent = plan.inflows.observe(antecedent, time_grid[: known + 1], forecast.flows)
    pieces: list[StagedValue] = []
    if known < len(when.seconds):
        rest = when.during(slice(known, None))
        pieces.append(planner.beyond(time_grid[known:], rest, antecedent))
    if forecast:
        later, end = pieces[0] if pieces else plan.value, float(time_grid[known])
        last = planner.terminal(later, later.coefficients(end, plan.inflows.state(antecedent, end)))
        covered = when.during(slice(known))
        pieces.insert(0, planner.along(forecast, time_grid[: known + 1], covered, last))
    return Week(tuple(pieces))


def _has_kinks(plant: Plant) -> bool:
    """Units and tables of power put kinks in the values. In short steps a cubic spline would ring
    beside them: more with each backup, until it is nonsense."""
    return any(one.unit or isinstance(one.power, FlowTurbine) for _, one in plant.outlets)


class _Planner:
    """Sweeps on the plan's own grid, or else on the default grid, or else on a scatter."""

    def __init__(self, plant: Plant, plan: Plan) -> None:
        self.plant, self.plan, self.grid = plant, plan, _own_grid(plan)
        if not self.grid and len(plant.reservoirs) <= MOST_ON_A_GRID:
            self.grid = choose_grid(plant, Options())
        if self.grid and _has_kinks(plant):
            self.grid = replace(self.grid, degree=1)
        self.fills = self.grid.grid if self.grid else sample_fills(plant, plan.options)
        self.search = Search(Model.memoryless(plant, plan.scales), plan.scales)
        self.rng = np.random.default_rng(plan.options.seed)

    def terminal(self, value: ValueFunction, coefficients: Floats) -> Floats:
        """The terminal value as [state, point], from a row of `value`'s for each state."""
        return np.array([value.surface.value(row, self.fills) for row in coefficients])

    def beyond(self, time_grid: Floats, when: Conditions, antecedent: Floats) -> StagedValue:
        """Where no forecast reaches: on the plan's flow classes or traces, or on drawn inflows."""
        value, inflows, solution = self.plan.value, self.plan.inflows, self.plan.solution
        end, count = time_grid[-1], self.plant.control.members
        if solution.classes:
            stages, classes = solution.classes.chain(inflows, time_grid, when, self.rng)
            state = ExogenousState(classes.outlooks[-1], solution.classes.at(inflows, end))
            last = self.terminal(value, value.coefficients(end, state))
            return self._solve(stages, time_grid, last, classes)
        if solution.traces and isinstance(value, StagedValue):  # each trace ends in its own value
            flows = solution.traces.during(time_grid)
            last = self.terminal(value, value.by_state(end))
            if is_one_reservoir(self.search):
                return self.along(Scenarios.equally_likely(flows), time_grid, when, last)
            kept, groups = representatives(flows @ inflows.shares, count)
            probability = np.array([len(group) / len(flows) for group in groups])
            return self.along(Scenarios(flows[kept], probability), time_grid, when, last[kept])
        starts = antecedent[np.arange(_PATHS) % len(antecedent)]
        drawn = inflows.simulate(starts, time_grid, self.rng)[0]
        paths = reduce_ensemble(drawn, inflows.shares, count)
        after = inflows.observe(antecedent.mean(axis=0, keepdims=True), time_grid, paths.flows)
        state = ExogenousState(inflows.size(paths.flows[:, -1]), after)
        last = self.terminal(value, value.coefficients(end, state))
        return self.along(paths, time_grid, when, last)

    def along(
        self, traces: Scenarios, time_grid: Floats, when: Conditions, last: Floats
    ) -> StagedValue:
        """Sampling SDP on `traces`, back from the terminal value `last`."""
        cases, flows, prior = self.plan.options.transitions, traces.flows, traces.probability
        log_flows = self.plan.inflows.size(np.concatenate([flows, flows[:, -1:]], 1)).T
        stages = trace_stages(when, flows, log_flows, prior, cases.weekly, self.rng)
        return self._solve(stages, time_grid, last, TraceWeights(log_flows, prior, cases.terminal))

    def _solve(
        self, stages: Stages, time_grid: Floats, last: Floats, hydrology: StateWeights
    ) -> StagedValue:
        if self.grid:
            values = sweep(backup_for(self.search, self.grid, stages), len(stages), last)
            if self.grid.degree > 1 and not np.ptp(values, axis=-1).max() < self._widest(last):
                self.grid = replace(self.grid, degree=1)
                return self._solve(stages, time_grid, last, hydrology)
            return staged_value(self.grid, time_grid, values, hydrology)
        network, fit = shared_hidden_layer(self.fills, last.mean(axis=0), self.rng)
        backup = SearchBackup(self.search, stages, network, self.fills, fit)
        return StagedValue(network, time_grid, fit(sweep(backup, len(stages), last)), hydrology)

    def _widest(self, last: Floats) -> float:
        """Values that differ by more than this from empty to full come of a spline's ringing."""
        factor = max((RANK_FACTORS[limit.rank] for limit in self.plant.limits), default=1.0)
        worth = factor * self.plan.scales.steepest * self.search.model.usable.sum()
        return float(10 * (np.ptp(last, axis=-1).max() + worth))
