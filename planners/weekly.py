"""The weekly layer: the water value of the coming week, in fine steps (Lamontagne 2013).

It is one backward sweep of dynamic programming, whose terminal value is the seasonal cost-to-go.
Unlike the seasonal layer, it knows the week's prices, outages and ensemble forecast. As far as the
forecast reaches, it is sampling SDP on the members. From there on it uses the plan's own model of
the inflows: its flow classes or traces, or else scenarios drawn from the inflow model.

Where the site gives a price outlook, the week ends in the value over that instead.
"""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats
from basin.hydrology.inflows import ExogenousState
from basin.hydrology.scenarios import Scenarios, reduce_ensemble, representatives
from basin.physics.conditions import Conditions
from basin.plant.plant import Plant
from basin.prices import USUAL, PriceLevel
from basin.time.calendar import HOUR, WEEK
from planners.dp.one_reservoir import is_one_reservoir
from planners.dp.traces import TraceWeights, trace_stages
from planners.plan import Plan
from planners.price_outlook import PriceOutlook, plan_outlook
from planners.sweeper import Sweeper, own_grid
from planners.value.fitting import MOST_ON_A_GRID
from planners.value.function import StagedValue, ValueFunction

_PATHS = 200  # inflow scenarios that are drawn, before they are reduced


@dataclass(frozen=True, eq=False)
class WeekAhead:
    """All that is known of the coming week. It has no steps if only its outlook is wanted."""

    time_grid: Floats
    drivers: Floats  # [step, series]
    available: Floats  # [step, outlet]
    antecedent: Floats  # the rivers' antecedent flow state at its start
    forecast: Scenarios | None  # over the first steps, or all of them
    prices: PriceLevel = USUAL  # at its end
    outlook: PriceOutlook | None = None

    @property
    def end(self) -> float:
        return max(
            float(self.time_grid[-1]), self.outlook.time_grid[-1] if self.outlook else -np.inf
        )


@dataclass(frozen=True, eq=False)
class Week:
    """The weekly value function: pieces for the forecast's reach, the rest, and the outlook."""

    pieces: tuple[StagedValue, ...]

    def covering(self, time: float) -> ValueFunction | None:
        return next((p for p in self.pieces if p.time_grid[0] <= time < p.time_grid[-1]), None)


def week_time_grid(plant: Plant, time: float) -> Floats:
    step = max(plant.step_s, HOUR)
    return plant.calendar.time_grid_from(time, round(WEEK / step), step)


def has_weekly_layer(plant: Plant, plan: Plan) -> bool:
    """As `[planning] weekly_layer` chooses, provided that steps are shorter than a week."""
    choice = plant.planning.weekly_layer
    has_few_cuts = bool(plan.solution.bracket) and len(plant.reservoirs) <= MOST_ON_A_GRID
    wanted = bool(own_grid(plan) or has_few_cuts) if choice == "auto" else choice == "always"
    return wanted and not isinstance(plant.step, str)


def plan_week(plant: Plant, plan: Plan, ahead: WeekAhead) -> Week:
    """Solve backwards: the outlook, the part beyond the forecast, and the part that it covers."""
    time_grid, forecast = ahead.time_grid, ahead.forecast
    pieces = [plan_outlook(plant, plan, ahead.outlook)] if ahead.outlook else []
    if len(time_grid) == 1:
        return Week(tuple(pieces))
    later = Week(tuple(pieces)).covering(time_grid[-1]) or plan.value
    planner = _Planner(plant, plan, later, ahead.prices)
    when = planner.sweeper.search.model.conditions(time_grid, ahead.drivers)
    when = when._replace(available=np.array(ahead.available, dtype=float, order="C"))
    known, antecedent = forecast.flows.shape[1] if forecast else 0, ahead.antecedent
    if forecast:
        antecedent = plan.inflows.observe(antecedent, time_grid[: known + 1], forecast.flows)
    if known < len(when.seconds):
        later = planner.beyond(time_grid[known:], when.during(slice(known, None)), antecedent)
        pieces.insert(0, later)
    if forecast:
        end = float(time_grid[known])
        state = plan.inflows.state(antecedent, end, ahead.prices)
        last = planner.sweeper.terminal(later, later.coefficients(end, state))
        covered = when.during(slice(known))
        pieces.insert(0, planner.along(forecast, time_grid[: known + 1], covered, last))
    return Week(tuple(pieces))


class _Planner:
    """The week ends in `later`, at the level `prices`."""

    def __init__(self, plant: Plant, plan: Plan, later: ValueFunction, prices: PriceLevel) -> None:
        self.plant, self.plan, self.later, self.prices = plant, plan, later, prices
        self.sweeper = Sweeper(plant, plan)

    def beyond(self, time_grid: Floats, when: Conditions, antecedent: Floats) -> StagedValue:
        """Where no forecast reaches: on the plan's flow classes or traces, or on drawn inflows."""
        value, inflows, solution = self.later, self.plan.inflows, self.plan.solution
        end, count, sweeper = time_grid[-1], self.plant.control.members, self.sweeper

        def terminal(outlook: Floats, antecedent: Floats) -> Floats:
            state = ExogenousState(outlook, antecedent, self.prices)
            return sweeper.terminal(value, value.coefficients(end, state))

        if solution.classes:
            stages, classes = solution.classes.chain(inflows, time_grid, when, sweeper.rng)
            last = terminal(classes.outlooks[-1], solution.classes.at(inflows, end))
            return sweeper.fitted(time_grid, sweeper.values(stages, last), classes)
        if solution.traces and value is self.plan.value and isinstance(value, StagedValue):
            flows = solution.traces.during(time_grid)  # each ends in its own value
            last = sweeper.terminal(value, value.by_state(end, self.prices))
            if is_one_reservoir(sweeper.search):
                return self.along(Scenarios.equally_likely(flows), time_grid, when, last)
            kept, groups = representatives(flows @ inflows.shares, count)
            probability = np.array([len(group) / len(flows) for group in groups])
            return self.along(Scenarios(flows[kept], probability), time_grid, when, last[kept])
        starts = antecedent[np.arange(_PATHS) % len(antecedent)]
        drawn = inflows.simulate(starts, time_grid, sweeper.rng)[0]
        paths = reduce_ensemble(drawn, inflows.shares, count)
        after = inflows.observe(antecedent.mean(axis=0, keepdims=True), time_grid, paths.flows)
        return self.along(paths, time_grid, when, terminal(inflows.size(paths.flows[:, -1]), after))

    def along(
        self, traces: Scenarios, time_grid: Floats, when: Conditions, last: Floats
    ) -> StagedValue:
        """Sampling SDP on `traces`, back from the terminal value `last`."""
        cases, flows, prior = self.plan.options.transitions, traces.flows, traces.probability
        log_flows = self.plan.inflows.size(np.concatenate([flows, flows[:, -1:]], 1)).T
        stages = trace_stages(when, flows, log_flows, prior, cases.weekly, self.sweeper.rng)
        hydrology = TraceWeights(log_flows, prior, cases.terminal)
        return self.sweeper.fitted(time_grid, self.sweeper.values(stages, last), hydrology)
