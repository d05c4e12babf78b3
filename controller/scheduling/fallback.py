"""The fallback chain: `mpc`, `value`, `rule` and `hold`, tried in that order until one answers.

`mpc` solves the whole horizon. `value` searches one step on the water value, with no solver. `rule`
follows the guide curve, with no water value. `hold` keeps the last release, and cannot fail.

The first three each make an ordinary schedule. If that breaks a limit, they make another in rank
order: `mpc` by goal programming, and for a single step all three by search. The units keep to
their commitment, unless leaving it breaks the limits less.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from basin.arrays import Floats, zeroed
from basin.physics.conditions import Conditions
from basin.physics.model import Model, Rollout
from basin.physics.packed import State
from basin.physics.start import instant
from basin.plant.plant import Plant
from basin.time.calendar import DAY, YEAR_DAYS
from controller.forecasting.hydrologic_state import expected_flows
from controller.scheduling.caution import with_caution
from controller.scheduling.inputs import DecisionInputs
from controller.scheduling.mpc.audit import Audit
from controller.scheduling.mpc.layout import storage_limits
from controller.scheduling.mpc.problem import NoSolution, Problem, Ranking, Solve, Solved
from controller.scheduling.outlook import with_tail
from controller.scheduling.ranked_search import distance
from controller.scheduling.ranks import Ranks
from controller.scheduling.safe_storage import SafeStorage, SafeStorages
from controller.scheduling.schedule import Schedule, schedule_of
from controller.snapshot import Alarm, Severity, Source
from planners.dp.search import Realisations, Search
from planners.plan import Plan
from planners.value.function import ValueFunction

_EXACT_STEPS, _LONG_STEP = 32, 12
"""Longer horizons are cut to a multiple of `_LONG_STEP`, so that few programs are ever built."""


class Schedulers:
    def __init__(self, plant: Plant, plan: Plan, solve: Solve) -> None:
        self._plant, self._plan, self._solve = plant, plan, solve
        self.model = model = Model.exact(plant, plan.scales)
        self._search = Search(model, plan.scales)
        self._by_goal = Search(model.with_outlets_apart(), plan.scales)
        self._audit, self._ranks = Audit(model, plan.scales), Ranks(model, plan.scales)
        self._safe = SafeStorages(model, plan)

    def first_of(
        self, chain: Sequence["Fallback"], inputs: DecisionInputs
    ) -> tuple[Schedule, list[Alarm]]:
        """Go down the fallback chain until one gives a schedule. Each failure is an alarm."""
        alarms: list[Alarm] = []
        for source, scheduler in chain:
            try:
                return scheduler(self, inputs), alarms
            except Exception as error:  # whatever went wrong, the dam still needs an answer
                cause = str(error) or type(error).__name__
                message = f"The {source} controller gave no answer: {cause}."
                severity: Severity = "warning" if source == "mpc" else "critical"
                alarms.append(Alarm(f"fallback.{source}", severity, message))
        return self.hold(inputs), alarms

    def mpc(self, inputs: DecisionInputs, has_terminal_value: bool = True) -> Schedule:
        """The solver's plan, once the simulator has confirmed it."""
        now = inputs.cut(self._horizon(len(inputs.when.seconds)))
        problem, (solved, flows, run) = with_caution(
            self._plant.control.caution, self.problem(now, has_terminal_value), self._solved
        )
        schedule = self._in_rank_order("mpc", now, problem, flows, run, solved.water_value)
        return replace(schedule, warm=solved.iterate)

    def _solved(self, problem: Problem) -> tuple[tuple[Solved, Floats, Rollout], Floats]:
        if len(problem.when.seconds) == 1 and not self._plant.is_large:
            problem = replace(problem, guess=self._searched(problem))
        solved = self._solve(problem)
        try:
            flows, run = self._audit.confirmed(problem, solved)
        except NoSolution:
            if problem.warm is None:
                raise
            solved = self._solve(replace(problem, warm=None))  # the warm start may be to blame
            flows, run = self._audit.confirmed(problem, solved)
        return (solved, flows, run), problem.outcomes(self.model, run)

    def value(self, inputs: DecisionInputs) -> Schedule:
        """One step on the plan alone. It needs no solver."""
        now = inputs.cut(1)
        problem = self.problem(now)
        if not np.isfinite(problem.terminal).all():
            raise NoSolution("the plan's values are not finite")

        def searched(problem: Problem) -> tuple[tuple[Floats, Rollout, Floats], Floats]:
            found = self._run(problem, self._searched(problem))
            return found, problem.outcomes(self.model, found[1])

        problem, found = with_caution(self._plant.control.caution, problem, searched)
        return self._in_rank_order("value", now, problem, *found)

    def rule(self, inputs: DecisionInputs) -> Schedule:
        """Pass the inflow, and reach the guide curve in a quarter of the time to draw down."""
        plant, usual = self._plant, self._search.usual
        asked = np.zeros(len(plant.outlets))
        for index, reservoir in enumerate(plant.reservoirs):
            own = plant.outlets_of(reservoir)
            total = max(float(usual[own].sum()), 1e-9)
            asked[own] = self._towards_guide(index, inputs, total) * usual[own] / total
        if not np.isfinite(asked).all():
            raise NoSolution("the guide curve or the inflow is unknown")
        now = replace(inputs.cut(1), value_at=lambda _: self._plan.value)  # the weekly one may fail
        problem = self.problem(now := replace(now, ranges=None))
        flows = _by_outlet(self.model, now.state, now.when, asked)
        return self._in_rank_order("rule", now, problem, *self._run(problem, flows))

    def policy(self, inputs: DecisionInputs) -> Schedule:
        """The rule that a policy search found, followed as it stands."""
        policy, state = self._plan.solution.policy, inputs.state
        if policy is None:
            raise NoSolution("the plan has no policy")
        stage = int(policy.year.stage(inputs.ensemble.time_grid[:2])[0])
        predicted = expected_flows(self._plan, inputs.belief)
        last = np.nan_to_num(inputs.estimate.rivers)
        asked = policy.releases(
            stage, state.storage, predicted, last, state.anchors, len(self._plant.outlets)
        )
        now = inputs.cut(1)
        problem, flows = self.problem(now), _by_outlet(self.model, state, now.when, asked)
        return self._schedule("rule", now, problem, *self._run(problem, flows))

    def hold(self, inputs: DecisionInputs) -> Schedule:
        """The last release. It leans on neither the plan nor the forecast, so it cannot fail."""
        estimate, time_grid = inputs.estimate, inputs.ensemble.time_grid[:2]
        reservoirs = len(estimate.storage)
        return Schedule(
            source="hold",
            time_grid=time_grid,
            flows=np.nan_to_num(inputs.last_flows)[None],
            storage=np.tile(estimate.storage, (2, 1)),
            readings=np.full((1, len(self.model.outcome().readings)), np.nan),
            inflow=estimate.inflow_m3s[None, None],
            drivers=inputs.drivers[:1],
            water_value=np.full(reservoirs, np.nan),
        )

    def _in_rank_order(
        self,
        source: Source,
        now: DecisionInputs,
        problem: Problem,
        flows: Floats,
        run: Rollout,
        water_value: Floats,
    ) -> Schedule:
        """The schedule of `flows`, or a better one if they break a limit."""
        ranks, safe = self._ranks, self.safe_storage(now)
        if not (ranking := ranks.ranking(problem, flows, run, safe)):
            schedule = self._schedule(source, now, problem, flows, run, water_value)
            return replace(schedule, conceded=ranks.nothing_conceded)
        flows, run = self._ranked(source, problem, ranking, run)
        if problem.ranges and ranks.breaches(problem, ranking, run, rounded=True).any():
            free = replace(problem, ranges=None)
            start = np.maximum(flows, 0.0)
            other = self._ranked(
                source,
                free,
                replace(ranking, flows=start),
                free.simulated(self.model.unbanded, start),
            )
            if ranks.is_worse(problem, ranking, run, other[1]):
                problem, (flows, run) = free, other
        return replace(
            self._schedule(source, now, problem, flows, run, water_value),
            conceded=ranks.conceded(problem, flows, run),
            averts=ranks.averted(problem, ranking, run),
        )

    def safe_storage(self, now: DecisionInputs) -> SafeStorage | None:
        return self._safe.at(
            now.ensemble.time_grid[-1], now.state.in_transit, now.ensemble.scenarios
        )

    def _ranked(
        self, source: Source, problem: Problem, ranking: Ranking, run: Rollout
    ) -> tuple[Floats, Rollout]:
        ranks, flows = self._ranks, ranking.flows
        if flows.shape[1] == 1:
            cost = (
                partial(self._off_the_rule, flows[0, 0])
                if source == "rule"
                else partial(self._loss, problem)
            )
            flows = np.broadcast_to(ranks.best(problem, ranking, cost), flows.shape)
        else:
            ranked = replace(problem, ranking=ranking, warm=None)
            solved = self._solve(ranked)
            if not ranks.is_worse(
                problem, ranking, better := self._audit.simulated(ranked, solved), run
            ):
                flows, run = solved.flows, better
            flows = ranks.checked(problem, ranking, flows, run)
        return flows, problem.simulated(self.model.unbanded, flows)

    def _loss(self, problem: Problem, flows: Floats, run: Rollout) -> Floats:
        """[candidate]: the objectives and the terminal value, with their sign turned."""
        terminal = problem.surface.value(
            np.tile(problem.terminal, (len(flows), 1)), self.model.fill(run.left)
        )
        gain = (run.reward + terminal).reshape(len(flows), -1) @ problem.weights
        per_m3s = self._plan.scales.water_value * problem.when.seconds[0]
        return np.asarray((gain[0] - gain) / per_m3s + 1e-5 * distance(self.model, flows, flows[0]))

    def _off_the_rule(self, asked: Floats, flows: Floats, _run: Rollout) -> Floats:
        """[candidate]: each release stays near the rule's, through other outlets if need be."""
        owners = self.model.outlet_nodes[:, None] == self.model.reservoir_nodes
        return np.asarray(
            3 * np.abs((flows - asked) @ owners).sum(axis=1) + distance(self.model, flows, asked)
        )

    def _run(self, problem: Problem, flows: Floats) -> tuple[Floats, Rollout, Floats]:
        """One step at given flows: those for each member, their simulation, and the water value."""
        flows = np.where(np.isnan(problem.fixed[0]), flows, problem.fixed[0])
        flows = np.broadcast_to(flows, (len(problem.terminal), 1, len(flows)))
        run = problem.simulated(self.model, flows)
        fills = np.nan_to_num(self.model.fill(run.left))
        slopes = [
            problem.surface.gradient(*pair) for pair in zip(problem.terminal, fills, strict=True)
        ]
        return flows, run, problem.weights @ slopes / self.model.usable

    def _towards_guide(self, index: int, now: DecisionInputs, usual_m3s: float) -> float:
        plant, reservoir, estimate = self._plant, self._plant.reservoirs[index], now.estimate
        storage, inflow = estimate.storage[index], estimate.inflow_m3s[index]
        seconds = max(min(reservoir.usable_m3 / usual_m3s / 4, 14 * DAY), plant.step_s)
        day = int(plant.calendar.day_of_year(estimate.time + seconds)) % YEAR_DAYS
        target = self._plan.guide[day, index]
        if reservoir.guide:
            target = reservoir.storage(reservoir.guide.daily[day])
        release = max(inflow + (storage - target) / seconds, 0.0)
        if not (reservoir.guide or any(goal.kind == "excess" for goal in plant.objectives)):
            surplus = inflow - (reservoir.full_m3 - storage) / plant.step_s
            release = min(release, max(usual_m3s, surplus))  # nothing is gained by spilling early
        for k in storage_limits(self.model, reservoir):
            if now.when.rate[0, k]:
                on_limit = inflow + (storage - now.when.threshold[0, k]) / plant.step_s
                release = (max if self.model.terms[k].sense > 0 else min)(release, on_limit)
        return float(max(release, 0.0))

    def problem(self, now: DecisionInputs, has_terminal_value: bool = True) -> Problem:
        time_grid, (value, terminal) = now.ensemble.time_grid, self._terminal_value(now)
        whole = with_tail(self.model, now.when, now.state.anchors, now.outlook)
        when = whole.during(slice(len(now.fixed))) if self.model.tail else whole
        known = now.state, when, now.ensemble.scenarios, now.fixed
        problem = Problem(
            *known, value.surface, terminal * has_terminal_value, whole=whole, ranges=now.ranges
        )
        if not (now.last and now.last.warm):
            return problem
        index, step = self._plant.calendar.index, self._plant.step
        since = index(time_grid[0], step) - index(now.last.time_grid[0], step)
        return replace(problem, warm=now.last.warm, steps_since_warm=max(since, 0))

    def _schedule(
        self,
        source: Source,
        now: DecisionInputs,
        problem: Problem,
        flows: Floats,
        run: Rollout,
        water_value: Floats,
    ) -> Schedule:
        givens = (self.model, now.ensemble, problem.whole or problem.when, now.drivers)
        return schedule_of(source, *givens, flows, run, water_value, now.estimate.rivers)

    def _horizon(self, steps: int) -> int:
        if self._plant.control.horizon_s:
            steps = min(steps, max(round(self._plant.control.horizon_s / self._plant.step_s), 1))
        return steps if steps <= _EXACT_STEPS else steps - steps % _LONG_STEP

    def _terminal_value(self, now: DecisionInputs) -> tuple[ValueFunction, Floats]:
        """The terminal value: each member's cost-to-go, in the state in which it ends."""
        time_grid, inflows = now.ensemble.time_grid, self._plan.inflows
        antecedent = inflows.observe(now.antecedent, time_grid, now.ensemble.scenarios.flows)
        value, end = now.value_at(time_grid[-1]), time_grid[-1]
        return value, value.coefficients(end, inflows.state(antecedent, end, now.prices.level(end)))

    def _searched(self, problem: Problem) -> Floats:
        """[outlet]: the best first step by the planners' release search."""
        model, scenarios, when = self._by_goal.model, problem.scenarios, problem.when
        rivers, probability, routes = (
            scenarios.flows[None, :, 0],
            problem.weights[None],
            model.net.outlets["route"],
        )
        realisations = Realisations(
            rivers, probability, problem.terminal[None], np.empty((0, 0, 0))
        )
        fixed, free = problem.fixed[0], np.isnan(problem.fixed[0])
        on_route = routes[:, None] == np.arange(len(routes))
        least, most = (
            -model.pump_capacities * when.available[0],
            model.largest_flows * when.available[0],
        )
        if problem.ranges:
            least, most = (end[0] for end in problem.within(model, most))
            when = when._replace(available=when.available * ((most != 0) | (least != 0) | ~free))
        set_by_others = zeroed(fixed) @ on_route
        lowest, highest = (set_by_others + (end * free) @ on_route for end in (least, most))
        _, releases, _ = self._by_goal.best(
            problem.surface,
            when,
            realisations,
            np.zeros(1, dtype=np.int64),
            problem.state.storage[None],
            start=problem.state,
            bounds=(lowest, highest),
            halvings=13,
        )
        others = when._replace(available=when.available * free)
        flows = _by_outlet(model, problem.state, others, releases[0] - set_by_others)
        return np.where(free, np.clip(flows, least, most) if problem.ranges else flows, fixed)


def _by_outlet(model: Model, state: State, when: Conditions, releases: Floats) -> Floats:
    """Share each route's release among its outlets, as the simulator does."""
    margin = 1e-9 * model.usable + 1  # keeps empty and full from cutting or forcing flow
    storage = np.clip(state.storage, model.empty + margin, model.empty + model.usable - margin)
    dry = np.zeros((1, 1, len(model.plant.rivers)))
    run = model.roll_out(model.at_rest(storage), instant(when), dry, releases, by_route=True)
    return model.flows(run.readings[0, 0])


Fallback: TypeAlias = tuple[Source, Callable[[Schedulers, DecisionInputs], Schedule]]
FALLBACK_CHAIN: tuple[Fallback, ...] = (
    ("mpc", Schedulers.mpc),
    ("value", Schedulers.value),
    ("rule", Schedulers.rule),
)
