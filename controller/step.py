"""The one step function that backtest, simulation and live service all call, once a tick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from controller.estimation.drivers import Drivers, present_drivers
from controller.estimation.estimator import Estimator
from controller.estimation.outflow import Outflow, actual_outflow, standing_flows
from controller.estimation.switching import held, switched
from controller.forecasting.hydrologic_state import recorded, updated_belief
from controller.forecasting.prices import present_level, seen_prices
from controller.forecasting.scenarios import InflowScenarios, inflow_scenarios
from controller.memory import Memory
from controller.operator.alarms import expected_breaches, shortfalls
from controller.operator.explain import explain
from controller.operator.preview import Preview, preview
from controller.safety.bumpless import LoopState
from controller.safety.feasible_range import guard_inputs, present_conditions
from controller.safety.interlocks import Interlocks, interlocks, requests, wanted
from controller.scheduling.commitment.layer import (
    CommitmentLayer,
    Request,
    commitment_basis,
    committed,
    expected_inflows,
    has_commitment_layer,
    has_strayed,
)
from controller.scheduling.commitment.milp import Task
from controller.scheduling.fallback import FALLBACK_CHAIN, Fallback, Schedulers
from controller.scheduling.inputs import (
    DecisionInputs,
    decision_inputs,
    within,
    working,
)
from controller.scheduling.mpc.layout import Layout
from controller.scheduling.mpc.problem import Solve
from controller.scheduling.planning_layers import (
    WeeklyLayer,
    has_changed,
    in_force,
    schedule_basis,
    steps_with_no_forecast,
    week_basis,
    week_due,
)
from controller.shaping import Shaped, Shaping
from controller.snapshot import Alarm, Answer, Override, Snapshot
from planners.plan import Plan


@dataclass(frozen=True, eq=False)
class Decision:
    answers: tuple[Answer, ...]
    alarms: tuple[Alarm, ...]  # all that are active
    memory: Memory  # for the next tick
    is_new: bool  # whether the schedule was made at this tick


class Controller:
    """It keeps no state: a decision depends on the memory and the snapshot alone."""

    def __init__(
        self,
        plant: Plant,
        plan: Plan,
        solve: Solve,
        chain: Sequence[Fallback] = FALLBACK_CHAIN,
        trims: bool = True,
        in_transit: Floats | None = None,
    ) -> None:
        """`in_transit` is the water on its way at the very start, if a record gives it."""
        self.plant, self.plan, self._chain, self._trims = plant, plan, chain, trims
        self.schedulers, self._estimator = (
            Schedulers(plant, plan, solve),
            Estimator(plant, plan, in_transit),
        )
        self.model = self.schedulers.model
        self._usual = Layout(self.model, plan.scales).node_m3s
        self._usual_flows = self._usual[self.model.outlet_nodes]
        self._drawn_steps = steps_with_no_forecast(plant, plan) if chain[0][0] == "mpc" else 1
        self._no_ceilings = np.full(len(plant.outlets), np.inf)

    def step(
        self,
        last: Memory,
        snapshot: Snapshot,
        weekly: WeeklyLayer | None = None,
        commit: CommitmentLayer | None = None,
    ) -> Decision:
        """One tick: estimate, forecast, schedule, trim, override, guard."""
        plant, plan, snapshot = self.plant, self.plan, snapshot.without_lapsed_overrides()

        # Estimate the storages, the hydrologic state, the level of prices and the true outflow.
        standing = standing_flows(plant, snapshot, last.asked)
        drivers = self._drivers(last, snapshot)
        estimate = self._estimator.update(last.estimate, snapshot, standing, drivers.values)
        since, now = last.estimate.time if last.estimate else None, snapshot.time
        history = recorded(plant, plan.inflows, last.history, since, now, estimate.rivers)
        belief = updated_belief(plan, last.belief, since, now, estimate.rivers)
        last = last.going_on(plant, snapshot, standing)
        memory = replace(last, estimate=estimate, history=history, belief=belief)
        prices = seen_prices(plan, last.prices, now, drivers)
        memory = replace(memory, published=drivers.published, prices=prices)
        outflow = actual_outflow(self.model, snapshot, estimate, standing, working(plant, snapshot))
        memory = replace(
            memory, switched=switched(self.model, snapshot, outflow, last.switched, since)
        )
        known = self._usual_flows, last.interlocks, last.wanted_since
        locks = interlocks(self.model, snapshot, estimate, outflow, *known)

        # Forecast and schedule, unless the last schedule still holds.
        ceilings = locks.ceilings if locks else self._no_ceilings
        when = present_conditions(self.model, snapshot, drivers)
        basis = schedule_basis(plant, plan, snapshot, estimate, when.available[0], ceilings)
        terms = in_force(self.model, drivers, when)
        fell_back = not last.schedule or last.schedule.source != self._chain[0][0]
        if is_new := fell_back or basis != last.basis or has_changed(last.in_force, terms):
            ensemble = inflow_scenarios(plant, plan, snapshot, history, belief, self._drawn_steps)
            inputs = self._inputs(memory, snapshot, ensemble, outflow, drivers)
            memory = replace(memory, basis=basis, in_force=terms)
            memory = self._schedule(memory, snapshot, inputs, drivers, ceilings, weekly, commit)

        # Trim, override and guard the setpoints.
        elapsed_s = plant.tick_s if since is None or since >= now else now - since
        shaping = self._shaping(memory, snapshot, drivers, when, elapsed_s, outflow, locks)
        drafts = [
            shaping.draft(r, last.loop_states.get(r.name, LoopState())) for r in plant.reservoirs
        ]
        for draft in drafts:
            shaping.trim(draft, is_new, self._trims)
            shaping.override(draft)
            shaping.transfer(draft)
            shaping.steady(draft)
        shaped, alarms = shaping.guard(drafts)

        return self._decision(memory, shaping, shaped, alarms, last.wanted_since, is_new)

    def preview(
        self, memory: Memory, snapshot: Snapshot, reservoir: Reservoir, override: Override
    ) -> Preview:
        """What an override would do from the tick after the one that left `memory`."""
        plant, estimate = self.plant, memory.estimate
        assert estimate is not None
        ensemble = inflow_scenarios(plant, self.plan, snapshot, memory.history, memory.belief)
        standing = standing_flows(plant, snapshot, memory.asked)
        outflow = actual_outflow(self.model, snapshot, estimate, standing, working(plant, snapshot))
        given = replace(snapshot, overrides={**snapshot.overrides, reservoir.name: override})
        drivers = self._drivers(memory, snapshot)
        when = present_conditions(self.model, given, drivers)
        limits = self._shaping(memory, given, drivers, when, plant.tick_s, outflow, None).inputs
        inputs = self._inputs(memory, snapshot, ensemble, outflow, drivers)
        return preview(
            self.model, self.plan, snapshot, drivers, inputs, limits, reservoir, override
        )

    def _schedule(
        self,
        memory: Memory,
        snapshot: Snapshot,
        inputs: DecisionInputs,
        drivers: Drivers,
        ceilings: Floats,
        weekly: WeeklyLayer | None,
        commit: CommitmentLayer | None,
    ) -> Memory:
        """The memory with a new schedule in it."""
        plant, plan, now = self.plant, self.plan, snapshot.time
        ensemble, skill = inputs.ensemble, memory.history.skill
        if ensemble.plain is not None:
            step = plant.calendar.index(now, plant.step)
            skill = skill.noting(step, ensemble.plain, plant.step_s)
        basis = week_basis(plant, plan, snapshot)
        due = week_due(inputs, drivers) if basis and basis != memory.week_basis else None
        if basis and weekly and (week := weekly(due)):
            inputs = replace(inputs, value_at=lambda t: week.covering(t) or plan.value)
        if commit and has_commitment_layer(plant):
            memory, inputs = self._commit(memory, snapshot, inputs, drivers, commit)

        # The first schedule shows which interlocked outlets are wanted. The second does without.
        schedule, alarms = self.schedulers.first_of(self._chain, inputs)
        opening = wanted(plant, schedule, self._usual_flows, ceilings)
        if (schedule.flows[0] > ceilings).any():
            within(self.model, snapshot, inputs, ceilings)
            schedule, alarms = self.schedulers.first_of(self._chain, replace(inputs, last=schedule))

        reasons = explain(self.model, schedule, inputs.state, inputs.when, drivers.goals())
        alarms += [
            *expected_breaches(plant, schedule),
            *shortfalls(self.model, schedule, inputs.when),
            *(commit.alarms if commit else ()),
        ]
        return replace(
            memory,
            history=replace(memory.history, skill=skill),
            schedule=replace(schedule, reasons=reasons),
            week_basis=basis,
            schedule_alarms=(*ensemble.alarms, *alarms),
            wanted_since={name: memory.wanted_since.get(name, now) for name in opening},
        )

    def _commit(
        self,
        memory: Memory,
        snapshot: Snapshot,
        inputs: DecisionInputs,
        drivers: Drivers,
        commit: CommitmentLayer,
    ) -> tuple[Memory, DecisionInputs]:
        """Ask for a commitment if one is due, and hold the schedule to the latest."""
        model, plant, plan = self.model, self.plant, self.plan
        standing = held(model, inputs.last_flows, memory.switched, snapshot.time)
        # The guard sees out the last ticks of a least time, so it need not cost a whole step.
        standing.switched_s[:] += min(2 * plant.tick_s, plant.step_s / 2)

        def request() -> Request:
            known = inputs.estimate, inputs.antecedent, expected_inflows(plant, plan, inputs)
            ahead = decision_inputs(
                model, plan, snapshot, *known, inputs.last_flows, drivers, memory.prices
            )
            ahead = replace(ahead, value_at=inputs.value_at)
            task = Task(
                self.schedulers.problem(ahead), standing, self.schedulers.safe_storage(ahead)
            )
            return Request(ahead.ensemble.time_grid, ahead.drivers, task)

        basis = commitment_basis(plant, plan, snapshot, working(plant, snapshot))
        is_due = basis != memory.commitment_basis or has_strayed(
            model, memory.commitment, inputs, standing
        )
        latest = commit(request if is_due else None) or memory.commitment
        inputs = replace(inputs, ranges=committed(model, latest, inputs, standing))
        return replace(memory, commitment=latest, commitment_basis=basis), inputs

    def _drivers(self, memory: Memory, snapshot: Snapshot) -> Drivers:
        level = present_level(self.plant, self.plan, memory.prices, snapshot.time)
        return present_drivers(self.plant, self.plan.profile, snapshot, memory.published, level)

    def _inputs(
        self,
        memory: Memory,
        snapshot: Snapshot,
        ensemble: InflowScenarios,
        outflow: Outflow,
        drivers: Drivers,
    ) -> DecisionInputs:
        assert memory.estimate is not None
        antecedent = memory.history.antecedent_or_usual(self.plan.inflows)
        known = memory.estimate, antecedent, ensemble, outflow.flows, drivers, memory.prices
        inputs = decision_inputs(self.model, self.plan, snapshot, *known)
        return replace(inputs, last=memory.schedule, belief=memory.belief)

    def _shaping(
        self,
        memory: Memory,
        snapshot: Snapshot,
        drivers: Drivers,
        when: Conditions,
        elapsed_s: float,
        outflow: Outflow,
        locks: Interlocks | None,
    ) -> Shaping:
        model, estimate, schedule = self.model, memory.estimate, memory.schedule
        assert estimate is not None and schedule is not None
        # A ramp gains nothing from time in which some reservoir was under the plant's own control.
        was_away = snapshot.delivery and set(outflow.basis) != {"commanded"}
        elapsed_s = min(elapsed_s, self.plant.tick_s if was_away else self.plant.step_s)
        known, now = memory.switched, snapshot.time
        standing = held(model, outflow.flows, known, now) if known else None
        inputs = guard_inputs(
            model, snapshot, when, estimate, schedule, elapsed_s, outflow, standing
        )
        return Shaping(
            model, snapshot, schedule, inputs, locks, memory.wanted_since, self._usual, drivers
        )

    def _decision(
        self,
        memory: Memory,
        shaping: Shaping,
        shaped: Sequence[Shaped],
        shared: Sequence[Alarm],
        waiting: Mapping[str, float],
        is_new: bool,
    ) -> Decision:
        """Gather the answers. `waiting` is when each notice began, as of the last tick."""
        plant, snapshot, locks = self.plant, shaping.snapshot, shaping.interlocks
        asked, wanted_since, alarms = (
            np.zeros(len(plant.outlets)),
            {},
            [*memory.schedule_alarms, *shared],
        )
        for reservoir, one in zip(plant.reservoirs, shaped, strict=True):
            own = plant.outlets_of(reservoir)
            asked[own] = list(one.answer.outlets.values()) if one.answer.in_command else np.nan
            alarms += one.alarms
            if locks and snapshot.commands(reservoir.name):
                names = plant.outlet_names[own]
                opening = one.needs | [name in memory.wanted_since for name in names]
                for name in compress(names, opening & locks.not_open[own]):
                    wanted_since[name] = waiting.get(name, snapshot.time)
        alarms += [*requests(self.model, snapshot, wanted_since), *shaping.drivers.alarms(snapshot)]
        memory = replace(
            memory,
            asked=asked,
            loop_states={one.answer.reservoir: one.loop for one in shaped},
            wanted_since=wanted_since,
            interlocks=locks.recalled if locks else None,
        )
        distinct = tuple({alarm.name: alarm for alarm in alarms}.values())
        return Decision(tuple(one.answer for one in shaped), distinct, memory, is_new)
