"""The one step function that backtest, simulation and live service all call, once a tick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from basin.arrays import Flags
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from controller.estimation.estimator import Estimator
from controller.forecasting.hydrologic_state import recorded, updated_belief
from controller.forecasting.scenarios import InflowScenarios, inflow_scenarios
from controller.memory import Memory
from controller.operator.alarms import expected_breaches
from controller.operator.explain import explain
from controller.operator.preview import Preview, preview
from controller.safety import interlocks
from controller.safety.bumpless import LoopState
from controller.safety.feasible_range import guard_inputs
from controller.scheduling.fallback import FALLBACK_CHAIN, Fallback, Schedulers
from controller.scheduling.inputs import DecisionInputs, decision_inputs, last_flows, week_ahead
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

    def step(self, last: Memory, snapshot: Snapshot, weekly: WeeklyLayer | None = None) -> Decision:
        """One tick: estimate, forecast, schedule, trim, override, guard."""
        plant, plan, snapshot = self.plant, self.plan, snapshot.without_lapsed_overrides()

        # Estimate the storages, the flows and the hydrologic state.
        estimate = self._estimator.update(last.estimate, snapshot, last.asked)
        since, now = last.estimate.time if last.estimate else None, snapshot.time
        history = recorded(plant, plan.inflows, last.history, since, now, estimate.rivers)
        belief = updated_belief(plan, last.belief, since, now, estimate.rivers)
        memory = replace(last, estimate=estimate, history=history, belief=belief)
        flows = last_flows(plant, estimate, last.asked)
        is_open = flows > 1e-3 * self._usual_flows
        barred = interlocks.barred(plant, snapshot, is_open, last.wanted_since)

        # Forecast and schedule, unless the last schedule still holds.
        basis = schedule_basis(plant, plan, snapshot, estimate, barred)
        fell_back = not last.schedule or last.schedule.source != self._chain[0][0]
        if is_new := fell_back or basis != last.basis:
            ensemble = inflow_scenarios(plant, plan, snapshot, history, belief)
            memory = self._schedule(
                replace(memory, basis=basis), snapshot, ensemble, barred, weekly
            )

        # Trim, override and guard each reservoir's setpoint.
        elapsed_s = plant.tick_s if since is None or since >= now else now - since
        shaping, shaped = self._shaping(memory, snapshot, min(elapsed_s, plant.step_s), barred), []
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
        ensemble = inflow_scenarios(self.plant, self.plan, snapshot, memory.history, memory.belief)
        unbarred = np.zeros(len(self.plant.outlets), dtype=bool)
        limits = self._shaping(memory, snapshot, self.plant.tick_s, unbarred).inputs
        inputs = self._inputs(memory, snapshot, ensemble)
        return preview(self.model, self.plan, snapshot, inputs, limits, reservoir, override)

    def _schedule(
        self,
        memory: Memory,
        snapshot: Snapshot,
        ensemble: InflowScenarios,
        barred: Flags,
        weekly: WeeklyLayer | None,
    ) -> Memory:
        """The memory with a new schedule in it."""
        plant, plan, now = self.plant, self.plan, snapshot.time
        inputs, skill = self._inputs(memory, snapshot, ensemble), memory.history.skill
        if ensemble.plain is not None:
            step = plant.calendar.index(now, plant.step)
            skill = skill.noting(step, ensemble.plain, plant.step_s)
        if (basis := week_basis(plant, plan, snapshot)) and weekly:
            ahead = partial(week_ahead, plant, plan, snapshot, inputs.antecedent, ensemble)
            if week := weekly(ahead if basis != memory.week_basis else None):
                inputs = replace(inputs, value_at=lambda t: week.covering(t) or plan.value)

        # The first schedule shows which interlocked outlets are wanted. The second does without.
        schedule, alarms = self.schedulers.first_of(self._chain, inputs)
        wanted = interlocks.wanted(plant, schedule, self._usual_flows)
        barred = barred & ~(inputs.fixed[0] > 0)
        if (barred & (schedule.flows[0] > 0)).any():
            inputs.when.available[0, barred] = 0.0
            schedule, alarms = self.schedulers.first_of(self._chain, replace(inputs, last=schedule))

        reasons = explain(self.model, schedule, inputs.state, inputs.when)
        return replace(
            memory,
            history=replace(memory.history, skill=skill),
            schedule=replace(schedule, reasons=reasons),
            week_basis=basis,
            schedule_alarms=(*ensemble.alarms, *alarms, *expected_breaches(plant, schedule)),
            wanted_since={name: memory.wanted_since.get(name, now) for name in wanted},
        )

    def _inputs(
        self, memory: Memory, snapshot: Snapshot, ensemble: InflowScenarios
    ) -> DecisionInputs:
        assert memory.estimate is not None
        antecedent = memory.history.antecedent_or_usual(self.plan.inflows)
        known = memory.estimate, antecedent, ensemble, memory.asked
        inputs = decision_inputs(self.model, self.plan, snapshot, *known)
        return replace(inputs, last=memory.schedule, belief=memory.belief)

    def _shaping(
        self, memory: Memory, snapshot: Snapshot, elapsed_s: float, barred: Flags
    ) -> Shaping:
        model, estimate, schedule = self.model, memory.estimate, memory.schedule
        assert estimate is not None and schedule is not None
        flows = last_flows(self.plant, estimate, memory.asked)
        inputs = guard_inputs(model, snapshot, estimate, schedule, elapsed_s, flows)
        return Shaping(model, snapshot, schedule, inputs, barred, memory.asked, self._usual)

    def _decision(
        self,
        memory: Memory,
        shaping: Shaping,
        shaped: Sequence[Shaped],
        waiting: Mapping[str, float],
        is_new: bool,
    ) -> Decision:
        """Gather the answers. `waiting` is when each notice began, as of the last tick."""
        plant, snapshot = self.plant, shaping.snapshot
        asked, wanted_since = np.zeros(len(plant.outlets)), dict(memory.wanted_since)
        alarms = list(memory.schedule_alarms)
        for reservoir, one in zip(plant.reservoirs, shaped, strict=True):
            own = plant.outlets_of(reservoir)
            asked[own] = list(one.answer.outlets.values()) if one.answer.in_command else np.nan
            for name in compress(plant.outlet_names[own], one.needs):
                wanted_since[name] = waiting.get(name, snapshot.time)
            alarms += one.alarms
        if snapshot.mode == "auto":
            alarms += interlocks.requests(plant, snapshot, shaping.barred, wanted_since)
        else:  # no notice has been given
            wanted_since = {}
        loops = {one.answer.reservoir: one.loop for one in shaped}
        memory = replace(memory, asked=asked, loop_states=loops, wanted_since=wanted_since)
        distinct = tuple({alarm.name: alarm for alarm in alarms}.values())
        return Decision(tuple(one.answer for one in shaped), distinct, memory, is_new)
