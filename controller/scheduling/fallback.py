"""The fallback chain: `mpc`, `value`, `rule` and `hold`, tried in that order until one answers.

`mpc` solves the whole horizon. `value` searches one step on the water value, with no solver. `rule`
follows the guide curve, with no water value. `hold` keeps the last release, and cannot fail.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from basin.arrays import Floats, zeroed
from basin.physics.conditions import Conditions
from basin.physics.model import Model, Rollout
from basin.physics.packed import State
from basin.plant.plant import Plant
from basin.time.calendar import DAY, YEAR_DAYS
from controller.forecasting.hydrologic_state import expected_flows
from controller.scheduling.inputs import DecisionInputs
from controller.scheduling.mpc.audit import Audit
from controller.scheduling.mpc.layout import storage_limits
from controller.scheduling.mpc.problem import NoSolution, Problem, Solve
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
        self._audit = Audit(model, plan.scales)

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
        problem = self._problem(now, has_terminal_value)
        solved = self._solve(problem)
        try:
            flows, run = self._audit.confirmed(problem, solved)
        except NoSolution:
            if problem.warm is None:
                raise
            solved = self._solve(replace(problem, warm=None))  # the warm start may be to blame
            flows, run = self._audit.confirmed(problem, solved)
        return replace(
            self._schedule("mpc", now, flows, run, solved.water_value), warm=solved.iterate
        )

    def value(self, inputs: DecisionInputs) -> Schedule:
        """One step on the plan alone. It needs no solver."""
        now = inputs.cut(1)
        value, terminal = self._terminal_value(now)
        if not np.isfinite(terminal).all():
            raise NoSolution("the plan's values are not finite")
        return self.follow("value", now, self._searched(now, value, terminal))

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
        seasonal = replace(inputs, value_at=lambda _: self._plan.value)  # the weekly one may fail
        return self.follow("rule", seasonal, self.by_outlet(inputs.state, inputs.when, asked))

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
        return self.follow("rule", inputs, self.by_outlet(state, inputs.when, asked))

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

    def follow(self, source: Source, inputs: DecisionInputs, flows: Floats) -> Schedule:
        """The schedule of one step at given flows."""
        now = inputs.cut(1)
        flows = np.where(np.isnan(now.fixed[0]), flows, now.fixed[0])
        flows = np.broadcast_to(flows, (len(now.ensemble.scenarios.probability), 1, len(flows)))
        scenarios, (value, terminal) = now.ensemble.scenarios, self._terminal_value(now)
        run = self.model.roll_out(now.state, now.when, scenarios.flows, flows)
        fills = np.nan_to_num(self.model.fill(run.left))
        slope = scenarios.probability @ [
            value.surface.gradient(*pair) for pair in zip(terminal, fills, strict=True)
        ]
        return self._schedule(source, now, flows, run, slope / self.model.usable)

    def by_outlet(self, state: State, when: Conditions, releases: Floats) -> Floats:
        """Share each route's release among its outlets, as the simulator does."""
        model, instant = self.model, when.during(slice(1))._replace(seconds=np.array([1e-6]))
        margin = 1e-9 * model.usable + 1  # keeps empty and full from cutting or forcing flow
        storage = np.clip(state.storage, model.empty + margin, model.empty + model.usable - margin)
        dry = np.zeros((1, 1, len(self._plant.rivers)))
        run = model.roll_out(model.at_rest(storage), instant, dry, releases, by_route=True)
        return model.flows(run.readings[0, 0])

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

    def _problem(self, now: DecisionInputs, has_terminal_value: bool) -> Problem:
        time_grid, (value, terminal) = now.ensemble.time_grid, self._terminal_value(now)
        terminal = terminal * has_terminal_value
        guess = self._searched(now, value, terminal) if len(time_grid) == 2 else None
        scenarios = now.ensemble.scenarios
        problem = Problem(now.state, now.when, scenarios, now.fixed, value.surface, terminal, guess)
        if not (now.last and now.last.warm):
            return problem
        index, step = self._plant.calendar.index, self._plant.step
        since = index(time_grid[0], step) - index(now.last.time_grid[0], step)
        return replace(problem, warm=now.last.warm, steps_since_warm=max(since, 0))

    def _schedule(
        self, source: Source, now: DecisionInputs, flows: Floats, run: Rollout, water_value: Floats
    ) -> Schedule:
        givens = (self.model, now.ensemble, now.when, now.drivers)
        return schedule_of(source, *givens, flows, run, water_value)

    def _horizon(self, steps: int) -> int:
        if self._plant.control.horizon_s:
            steps = min(steps, max(round(self._plant.control.horizon_s / self._plant.step_s), 1))
        return steps if steps <= _EXACT_STEPS else steps - steps % _LONG_STEP

    def _terminal_value(self, now: DecisionInputs) -> tuple[ValueFunction, Floats]:
        """The terminal value: each member's cost-to-go, in the state in which it ends."""
        time_grid, inflows = now.ensemble.time_grid, self._plan.inflows
        antecedent = inflows.observe(now.antecedent, time_grid, now.ensemble.scenarios.flows)
        value = now.value_at(time_grid[-1])
        return value, value.coefficients(time_grid[-1], inflows.state(antecedent, time_grid[-1]))

    def _searched(self, now: DecisionInputs, value: ValueFunction, terminal: Floats) -> Floats:
        scenarios, routes = now.ensemble.scenarios, self.model.net.outlets["route"]
        rivers, probability = scenarios.flows[None, :, 0], scenarios.probability[None]
        realisations = Realisations(rivers, probability, terminal[None], np.empty((0, 0, 0)))
        fixed, free = now.fixed[0], np.isnan(now.fixed[0])
        on_route = routes[:, None] == np.arange(len(routes))
        lowest = zeroed(fixed) @ on_route
        highest = lowest + (self.model.largest_flows * now.when.available[0] * free) @ on_route
        _, releases, _ = self._search.best(
            value.surface,
            now.when,
            realisations,
            np.zeros(1, dtype=np.int64),
            now.state.storage[None],
            start=now.state,
            bounds=(lowest, highest),
            halvings=13,
        )
        others = now.when._replace(available=now.when.available * free)
        return np.where(free, self.by_outlet(now.state, others, releases[0] - lowest), fixed)


Fallback: TypeAlias = tuple[Source, Callable[[Schedulers, DecisionInputs], Schedule]]
FALLBACK_CHAIN: tuple[Fallback, ...] = (
    ("mpc", Schedulers.mpc),
    ("value", Schedulers.value),
    ("rule", Schedulers.rule),
)
