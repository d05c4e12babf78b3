"""The one step function that backtest, simulation and live service all call, once a tick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from basin.arrays import Floats
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from controller.estimation.estimator import Estimator
from controller.estimation.outflow import Outflow, actual_outflow, standing_flows
from controller.forecasting.hydrologic_state import recorded, updated_belief
from controller.forecasting.scenarios import InflowScenarios, inflow_scenarios
from controller.memory import Memory
from controller.operator.alarms import expected_breaches
from controller.operator.explain import explain
from controller.operator.preview import Preview, preview
from controller.safety.bumpless import LoopState
from controller.safety.feasible_range import guard_inputs
from controller.safety.interlocks import Interlocks, interlocks, requests, wanted
from controller.scheduling.fallback import FALLBACK_CHAIN, Fallback, Schedulers
from controller.scheduling.inputs import (
    DecisionInputs,
    decision_inputs,
    week_ahead,
    within,
    working,
)
from controller.scheduling.mpc.layout import Layout
from controller.scheduling.mpc.problem import Solve
from controller.scheduling.planning_layers import WeeklyLayer, schedule_basis, week_basis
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
    ) -> None:
        self.plant, self.plan, self._chain, self._trims = plant, plan, chain, trims
        self.schedulers, self._estimator = Schedulers(plant, plan, solve), Estimator(plant, plan)
        self.model = self.schedulers.model
        self._usual = Layout(self.model, plan.scales).node_m3s
        self._usual_flows = self._usual[self.model.outlet_nodes]
        self._no_ceilings = np.full(len(plant.outlets), np.inf)

    def step(self, last: Memory, snapshot: Snapshot, weekly: WeeklyLayer | None = None) -> Decision:
        """One tick: estimate, forecast, schedule, trim, override, guard."""
        plant, plan, snapshot = self.plant, self.plan, snapshot.without_lapsed_overrides()

        # Estimate the storages, the hydrologic state and what the plant is really releasing.
        standing = standing_flows(plant, snapshot, last.asked)
        estimate = self._estimator.update(last.estimate, snapshot, standing)
        since, now = last.estimate.time if last.estimate else None, snapshot.time
        history = recorded(plant, plan.inflows, last.history, since, now, estimate.rivers)
        belief = updated_belief(plan, last.belief, since, now, estimate.rivers)
        last = last.going_on(plant, snapshot, standing)
        memory = replace(last, estimate=estimate, history=history, belief=belief)
        outflow = actual_outflow(self.model, snapshot, estimate, standing, working(plant, snapshot))
        known = self._usual_flows, last.interlocks, last.wanted_since
        locks = interlocks(self.model, snapshot, estimate, outflow, *known)

        # Forecast and schedule, unless the last schedule still holds.
        ceilings = locks.ceilings if locks else self._no_ceilings
        basis = schedule_basis(plant, plan, snapshot, estimate, ceilings)
        fell_back = not last.schedule or last.schedule.source != self._chain[0][0]
        if is_new := fell_back or basis != last.basis:
            ensemble = inflow_scenarios(plant, plan, snapshot, history, belief)
            inputs = self._inputs(memory, snapshot, ensemble, outflow)
            memory = self._schedule(
                replace(memory, basis=basis), snapshot, inputs, ceilings, weekly
            )

        # Trim, override and guard each reservoir's setpoint.
        elapsed_s = plant.tick_s if since is None or since >= now else now - since
        shaping, shaped = self._shaping(memory, snapshot, elapsed_s, outflow, locks), []
        for reservoir in plant.reservoirs:
            draft = shaping.draft(reservoir, last.loop_states.get(reservoir.name, LoopState()))
            shaping.trim(draft, is_new, self._trims)
            shaping.override(draft)
            shaping.transfer(draft)
            shaped.append(shaping.guard(draft))

        return self._decision(memory, shaping, shaped, last.wanted_since, is_new)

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
        limits = self._shaping(memory, given, plant.tick_s, outflow, None).inputs
        inputs = self._inputs(memory, snapshot, ensemble, outflow)
        return preview(self.model, self.plan, snapshot, inputs, limits, reservoir, override)

    def _schedule(
        self,
        memory: Memory,
        snapshot: Snapshot,
        inputs: DecisionInputs,
        ceilings: Floats,
        weekly: WeeklyLayer | None,
    ) -> Memory:
        """The memory with a new schedule in it."""
        plant, plan, now = self.plant, self.plan, snapshot.time
        ensemble, skill = inputs.ensemble, memory.history.skill
        if ensemble.plain is not None:
            step = plant.calendar.index(now, plant.step)
            skill = skill.noting(step, ensemble.plain, plant.step_s)
        if (basis := week_basis(plant, plan, snapshot)) and weekly:
            ahead = partial(week_ahead, plant, plan, snapshot, inputs.antecedent, ensemble)
            if week := weekly(ahead if basis != memory.week_basis else None):
                inputs = replace(inputs, value_at=lambda t: week.covering(t) or plan.value)

        # The first schedule shows which interlocked outlets are wanted. The second does without.
        schedule, alarms = self.schedulers.first_of(self._chain, inputs)
        opening = wanted(plant, schedule, self._usual_flows, ceilings)
        if (schedule.flows[0] > ceilings).any():
            within(self.model, snapshot, inputs, ceilings)
            schedule, alarms = self.schedulers.first_of(self._chain, replace(inputs, last=schedule))

        reasons = explain(self.model, schedule, inputs.state, inputs.when)
        return replace(
            memory,
            history=replace(memory.history, skill=skill),
            schedule=replace(schedule, reasons=reasons),
            week_basis=basis,
            schedule_alarms=(*ensemble.alarms, *alarms, *expected_breaches(plant, schedule)),
            wanted_since={name: memory.wanted_since.get(name, now) for name in opening},
        )

    def _inputs(
        self, memory: Memory, snapshot: Snapshot, ensemble: InflowScenarios, outflow: Outflow
    ) -> DecisionInputs:
        assert memory.estimate is not None
        antecedent = memory.history.antecedent_or_usual(self.plan.inflows)
        known = memory.estimate, antecedent, ensemble, outflow.flows
        inputs = decision_inputs(self.model, self.plan, snapshot, *known)
        return replace(inputs, last=memory.schedule, belief=memory.belief)

    def _shaping(
        self,
        memory: Memory,
        snapshot: Snapshot,
        elapsed_s: float,
        outflow: Outflow,
        locks: Interlocks | None,
    ) -> Shaping:
        model, estimate, schedule = self.model, memory.estimate, memory.schedule
        assert estimate is not None and schedule is not None
        # A ramp gains nothing from time in which some reservoir was under the plant's own control.
        was_away = snapshot.delivery and set(outflow.basis) != {"commanded"}
        elapsed_s = min(elapsed_s, self.plant.tick_s if was_away else self.plant.step_s)
        inputs = guard_inputs(model, snapshot, estimate, schedule, elapsed_s, outflow)
        return Shaping(model, snapshot, schedule, inputs, locks, memory.wanted_since, self._usual)

    def _decision(
        self,
        memory: Memory,
        shaping: Shaping,
        shaped: Sequence[Shaped],
        waiting: Mapping[str, float],
        is_new: bool,
    ) -> Decision:
        """Gather the answers. `waiting` is when each notice began, as of the last tick."""
        plant, snapshot, locks = self.plant, shaping.snapshot, shaping.interlocks
        asked, wanted_since, alarms = np.zeros(len(plant.outlets)), {}, list(memory.schedule_alarms)
        for reservoir, one in zip(plant.reservoirs, shaped, strict=True):
            own = plant.outlets_of(reservoir)
            asked[own] = list(one.answer.outlets.values()) if one.answer.in_command else np.nan
            alarms += one.alarms
            if locks and snapshot.commands(reservoir.name):
                names = plant.outlet_names[own]
                opening = one.needs | [name in memory.wanted_since for name in names]
                for name in compress(names, opening & locks.not_open[own]):
                    wanted_since[name] = waiting.get(name, snapshot.time)
        alarms += requests(self.model, snapshot, wanted_since)
        memory = replace(
            memory,
            asked=asked,
            loop_states={one.answer.reservoir: one.loop for one in shaped},
            wanted_since=wanted_since,
            interlocks=locks.recalled if locks else None,
        )
        distinct = tuple({alarm.name: alarm for alarm in alarms}.values())
        return Decision(tuple(one.answer for one in shaped), distinct, memory, is_new)
