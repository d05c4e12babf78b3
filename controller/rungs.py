"""The ways to decide a step, from the best to the plainest: `mpc`, `value`, `rule` and `hold`."""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats, zeroed
from basin.calendar import DAY, YEAR_DAYS
from basin.conditions import Conditions
from basin.model import Model, Rollout
from basin.packed import State
from basin.plant import Plant
from controller.mpc.audit import Audit
from controller.mpc.layout import storage_limits
from controller.mpc.problem import NoSolution, Problem, Solve
from controller.prediction import expected_flows
from controller.schedule import Schedule, schedule_of
from controller.situation import Situation
from controller.snapshot import Source
from planners.plan import Plan
from planners.search import Futures, Search
from planners.value import ValueFunction

_EXACT_STEPS, _LONG_STEP = 32, 12
"""Longer horizons are cut to a multiple of `_LONG_STEP`, so that few programs are ever built."""


class Rungs:
    def __init__(self, plant: Plant, plan: Plan, solve: Solve) -> None:
        self._plant, self._plan, self._solve = plant, plan, solve
        self.model = model = Model.exact(plant, plan.scales)
        self._search = Search(model, plan.scales)
        self._audit = Audit(model, plan.scales)

    def mpc(self, situation: Situation, terminal_value: bool = True) -> Schedule:
        """The solver's plan, once the simulator has confirmed it."""
        now = situation.cut(self._horizon(len(situation.when.seconds)))
        problem = self._problem(now, terminal_value)
        solved = self._solve(problem)
        try:
            flows, run = self._audit.confirmed(problem, solved)
        except NoSolution:
            if problem.warm is None:
                raise
            solved = self._solve(replace(problem, warm=None))  # a poor optimum is often inherited
            flows, run = self._audit.confirmed(problem, solved)
        return replace(self._schedule("mpc", now, flows, run, solved.worth), warm=solved.iterate)

    def value(self, situation: Situation) -> Schedule:
        """One step on the plan alone. It needs no solver."""
        now = situation.cut(1)
        value, ending = self._ending(now)
        if not np.isfinite(ending).all():
            raise NoSolution("the plan's values are not finite")
        return self.follow("value", now, self._searched(now, value, ending))

    def rule(self, situation: Situation) -> Schedule:
        """Pass the inflow, and close on the guide curve over about a quarter of a drawdown."""
        plant, usual = self._plant, self._search.usual
        asked = np.zeros(len(plant.outlets))
        for lake, reservoir in enumerate(plant.reservoirs):
            own = plant.outlets_of(reservoir)
            total = max(float(usual[own].sum()), 1e-9)
            asked[own] = self._towards_guide(lake, situation, total) * usual[own] / total
        if not np.isfinite(asked).all():
            raise NoSolution("the guide curve or the inflow is unknown")
        seasonal = replace(situation, value_at=lambda _: self._plan.value)  # a week may fail
        return self.follow("rule", seasonal, self.by_outlet(situation.state, situation.when, asked))

    def policy(self, situation: Situation) -> Schedule:
        """The rule that a policy search found, followed as it stands."""
        policy, state = self._plan.solution.policy, situation.state
        if policy is None:
            raise NoSolution("the plan has no policy")
        stage = int(policy.year.stage(situation.prospect.edges[:2])[0])
        predicted = expected_flows(self._plan, situation.belief)
        last = np.nan_to_num(situation.estimate.rivers)
        asked = policy.releases(
            stage, state.storage, predicted, last, state.anchors, len(self._plant.outlets)
        )
        return self.follow("rule", situation, self.by_outlet(state, situation.when, asked))

    def hold(self, situation: Situation) -> Schedule:
        """The last release. It leans on neither the plan nor the forecast, so it cannot fail."""
        estimate, edges = situation.estimate, situation.prospect.edges[:2]
        lakes = len(estimate.storage)
        return Schedule(
            source="hold",
            edges=edges,
            flows=np.nan_to_num(situation.last_flows)[None],
            storage=np.tile(estimate.storage, (2, 1)),
            readings=np.full((1, len(self.model.outcome().readings)), np.nan),
            inflow=estimate.inflow_m3s[None, None],
            drivers=situation.drivers[:1],
            worth=np.full(lakes, np.nan),
        )

    def follow(self, source: Source, situation: Situation, flows: Floats) -> Schedule:
        """The schedule of one step at given flows."""
        now = situation.cut(1)
        flows = np.where(np.isnan(now.fixed[0]), flows, now.fixed[0])
        flows = np.broadcast_to(flows, (len(now.prospect.scenarios.chance), 1, len(flows)))
        scenarios, (value, ending) = now.prospect.scenarios, self._ending(now)
        run = self.model.roll_out(now.state, now.when, scenarios.flows, flows)
        fills = np.nan_to_num(self.model.fill(run.left))
        slope = scenarios.chance @ [
            value.surface.gradient(*pair) for pair in zip(ending, fills, strict=True)
        ]
        return self._schedule(source, now, flows, run, slope / self.model.usable)

    def by_outlet(self, state: State, when: Conditions, releases: Floats) -> Floats:
        """Share each route's release among its outlets, as the simulator does."""
        model, instant = self.model, when.during(slice(1))._replace(seconds=np.array([1e-6]))
        margin = 1e-9 * model.usable + 1  # neither an empty lake nor a full one has a say
        storage = np.clip(state.storage, model.empty + margin, model.empty + model.usable - margin)
        dry = np.zeros((1, 1, len(self._plant.rivers)))
        run = model.roll_out(model.at_rest(storage), instant, dry, releases, by_route=True)
        return model.flows(run.readings[0, 0])

    def _towards_guide(self, lake: int, now: Situation, usual_m3s: float) -> float:
        plant, reservoir, estimate = self._plant, self._plant.reservoirs[lake], now.estimate
        storage, inflow = estimate.storage[lake], estimate.inflow_m3s[lake]
        seconds = max(min(reservoir.usable_m3 / usual_m3s / 4, 14 * DAY), plant.step_s)
        day = int(plant.calendar.day_of_year(estimate.time + seconds)) % YEAR_DAYS
        target = self._plan.guide[day, lake]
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

    def _problem(self, now: Situation, terminal_value: bool) -> Problem:
        edges, (value, ending) = now.prospect.edges, self._ending(now)
        ending = ending * terminal_value
        guess = self._searched(now, value, ending) if len(edges) == 2 else None
        scenarios = now.prospect.scenarios
        problem = Problem(now.state, now.when, scenarios, now.fixed, value.surface, ending, guess)
        if not (now.last and now.last.warm):
            return problem
        index, step = self._plant.calendar.index, self._plant.step
        since = index(edges[0], step) - index(now.last.edges[0], step)
        return replace(problem, warm=now.last.warm, steps_since_warm=max(since, 0))

    def _schedule(
        self, source: Source, now: Situation, flows: Floats, run: Rollout, worth: Floats
    ) -> Schedule:
        givens = (self.model, now.prospect, now.when, now.drivers)
        return schedule_of(source, *givens, flows, run, worth)

    def _horizon(self, steps: int) -> int:
        if self._plant.control.horizon_s:
            steps = min(steps, max(round(self._plant.control.horizon_s / self._plant.step_s), 1))
        return steps if steps <= _EXACT_STEPS else steps - steps % _LONG_STEP

    def _ending(self, now: Situation) -> tuple[ValueFunction, Floats]:
        """The value of what each member leaves, in the hydrologic state that it leaves behind."""
        edges, inflows = now.prospect.edges, self._plan.inflows
        wetness = inflows.observe(now.wetness, edges, now.prospect.scenarios.flows)
        value = now.value_at(edges[-1])
        return value, value.coefficients(edges[-1], inflows.outlook(wetness, edges[-1]))

    def _searched(self, now: Situation, value: ValueFunction, ending: Floats) -> Floats:
        scenarios, routes = now.prospect.scenarios, self.model.net.outlets["route"]
        rivers, chance = scenarios.flows[None, :, 0], scenarios.chance[None]
        futures = Futures(rivers, chance, ending[None], np.empty((0, 0, 0)))
        fixed, free = now.fixed[0], np.isnan(now.fixed[0])
        on_route = routes[:, None] == np.arange(len(routes))
        lowest = zeroed(fixed) @ on_route
        highest = lowest + (self.model.largest_flows * now.when.available[0] * free) @ on_route
        _, releases, _ = self._search.best(
            value.surface.shape,
            now.when,
            futures,
            np.zeros(1, dtype=np.int64),
            now.state.storage[None],
            start=now.state,
            bounds=(lowest, highest),
            halvings=13,
        )
        others = now.when._replace(available=now.when.available * free)
        return np.where(free, self.by_outlet(now.state, others, releases[0] - lowest), fixed)
