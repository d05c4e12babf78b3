"""The one step function that backtest, simulation and live service all call, once a tick."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TypeAlias

import numpy as np

from basin.arrays import Flags, Floats
from basin.conditions import scheduled
from basin.plant import Plant
from controller import consent
from controller.alarms import expected_breaches, fallback
from controller.estimate import Estimate, Estimator
from controller.explain import explain
from controller.history import recorded
from controller.layers import WeeklyLayer, week_basis
from controller.memory import Helm, Memory
from controller.mpc.layout import Layout
from controller.mpc.problem import Solve
from controller.prediction import believed, predicted
from controller.prospect import expected_drivers, foresee, steps_from, with_dry_tail
from controller.room import Moment
from controller.rungs import Rungs
from controller.schedule import Schedule
from controller.situation import Situation, fixed_flows, in_steps, last_flows, week_ahead, working
from controller.snapshot import Alarm, Answer, Snapshot, Source
from controller.steering import Steering
from planners.plan import Plan

Rung: TypeAlias = tuple[Source, Callable[[Rungs, Situation], Schedule]]
LADDER: tuple[Rung, ...] = (("mpc", Rungs.mpc), ("value", Rungs.value), ("rule", Rungs.rule))


@dataclass(frozen=True, eq=False)
class Decision:
    answers: tuple[Answer, ...]
    alarms: tuple[Alarm, ...]  # all that are active
    memory: Memory  # for the next tick
    is_new: bool  # whether the schedule was made at this tick


class Controller:
    """It keeps no state: a decision depends on the memory and the snapshot alone.

    The first rung of `ladder` that gives a schedule decides. Below the last is `hold`.
    """

    def __init__(
        self,
        plant: Plant,
        plan: Plan,
        solve: Solve,
        ladder: Sequence[Rung] = LADDER,
        trims: bool = True,
    ) -> None:
        self.plant, self.plan, self._ladder, self._trims = plant, plan, ladder, trims
        self.rungs, self._estimator = Rungs(plant, plan, solve), Estimator(plant, plan)
        self.model = self.rungs.model
        self._usual = Layout(self.model, plan.scales).node_m3s
        self._usual_flows = self._usual[self.model.outlet_nodes]

    def step(
        self, memory: Memory, snapshot: Snapshot, weekly: WeeklyLayer | None = None
    ) -> Decision:
        plant, now, last = self.plant, snapshot.time, memory.estimate
        snapshot, since = _with_live_overrides(snapshot), last.time if last else None
        estimate = self._estimator.update(last, snapshot, memory.asked)
        history = recorded(plant, self.plan.inflows, memory.history, since, now, estimate.rivers)
        belief = believed(self.plan, memory.belief, since, now, estimate.rivers)
        memory = replace(memory, estimate=estimate, history=history, belief=belief)

        flows, waiting = last_flows(plant, estimate, memory.asked), memory.wanted_since
        barred = consent.barred(plant, snapshot, flows > 1e-3 * self._usual_flows, waiting)
        basis, schedule = self._basis(snapshot, estimate, barred), memory.schedule
        is_new = not schedule or basis != memory.basis or schedule.source != self._ladder[0][0]
        if is_new:
            memory = replace(self._decided(memory, snapshot, barred, weekly), basis=basis)
        assert memory.schedule is not None

        elapsed = plant.tick_s if since is None or since >= now else min(now - since, plant.step_s)
        steering = Steering(
            model=self.model,
            snapshot=snapshot,
            schedule=memory.schedule,
            is_new=is_new,
            moment=self._moment(snapshot, estimate, memory.schedule, elapsed, flows),
            barred=barred,
            asked=memory.asked,
            usual=self._usual,
            trims=self._trims,
        )
        return self._steered(memory, steering, waiting)

    def situation(self, memory: Memory, snapshot: Snapshot) -> Situation:
        """What a rung would be given now, ending in the seasonal value."""
        plant, plan, model, estimate = self.plant, self.plan, self.model, memory.estimate
        assert estimate is not None
        wetness = plan.inflows.usual() if memory.history.wetness is None else memory.history.wetness
        prospect = foresee(plant, plan, snapshot, wetness, memory.history.skill)
        prospect = predicted(plant, plan, memory.belief, prospect)
        prospect = with_dry_tail(plant, plan, wetness, prospect)
        drivers = expected_drivers(plant, plan, snapshot, prospect.edges)
        when = model.conditions(prospect.edges, drivers)
        np.minimum(when.available, working(plant, snapshot), out=when.available)
        capacities = model.capacities(estimate.storage) * when.available[0]
        return Situation(
            estimate=estimate,
            state=in_steps(model, estimate, prospect.edges),
            wetness=wetness,
            prospect=prospect,
            when=when,
            drivers=drivers,
            fixed=fixed_flows(model, snapshot, prospect.edges, capacities),
            value_at=lambda _: plan.value,
            last_flows=last_flows(plant, estimate, memory.asked),
            last=memory.schedule,
            belief=memory.belief,
        )

    def moment(self, memory: Memory, snapshot: Snapshot) -> Moment:
        """What the guard would go by at the tick after the one that left `memory`."""
        estimate, schedule = memory.estimate, memory.schedule
        assert estimate is not None and schedule is not None
        flows = last_flows(self.plant, estimate, memory.asked)
        return self._moment(snapshot, estimate, schedule, self.plant.tick_s, flows)

    def _decided(
        self, memory: Memory, snapshot: Snapshot, barred: Flags, weekly: WeeklyLayer | None
    ) -> Memory:
        """The memory with a new schedule in it."""
        plant, plan, now = self.plant, self.plan, snapshot.time
        situation, skill = self.situation(memory, snapshot), memory.history.skill
        prospect, basis = situation.prospect, week_basis(plant, plan, snapshot)
        if prospect.plain is not None:
            step = plant.calendar.index(now, plant.step)
            skill = skill.noting(step, prospect.plain, plant.step_s)
        if weekly and basis:
            ahead = partial(week_ahead, plant, plan, snapshot, situation.wetness, prospect)
            if week := weekly(ahead if basis != memory.week_basis else None):
                situation = replace(situation, value_at=lambda t: week.covering(t) or plan.value)

        schedule, alarms = self._descend(situation)
        wanted = consent.wanted(plant, schedule, self._usual_flows)
        barred = barred & ~(situation.fixed[0] > 0)
        if (barred & (schedule.flows[0] > 0)).any():
            situation.when.available[0, barred] = 0.0
            schedule, alarms = self._descend(replace(situation, last=schedule))

        reasons = explain(self.model, schedule, situation.state, situation.when)
        return replace(
            memory,
            history=replace(memory.history, skill=skill),
            schedule=replace(schedule, reasons=reasons),
            week_basis=basis,
            standing=(*prospect.alarms, *alarms, *expected_breaches(plant, schedule)),
            wanted_since={name: memory.wanted_since.get(name, now) for name in wanted},
        )

    def _descend(self, situation: Situation) -> tuple[Schedule, list[Alarm]]:
        alarms: list[Alarm] = []
        for source, rung in self._ladder:
            try:
                return rung(self.rungs, situation), alarms
            except Exception as error:  # whatever went wrong, the dam still needs an answer
                alarms.append(fallback(source, error))
        return self.rungs.hold(situation), alarms

    def _steered(
        self, memory: Memory, steering: Steering, waiting: Mapping[str, float]
    ) -> Decision:
        """Answer for each reservoir. `waiting` is when each notice began, as of the last tick."""
        plant, snapshot = self.plant, steering.snapshot
        asked, wanted_since = np.zeros(len(plant.outlets)), dict(memory.wanted_since)
        answers, helms, alarms = [], {}, list(memory.standing)
        for reservoir in plant.reservoirs:
            steered = steering.steer(reservoir, memory.helms.get(reservoir.name, Helm()))
            answer, own = steered.answer, plant.outlets_of(reservoir)
            asked[own] = list(answer.outlets.values()) if answer.in_command else np.nan
            for name in compress(consent.outlet_names(plant)[own], steered.needs):
                wanted_since[name] = waiting.get(name, snapshot.time)
            answers.append(answer)
            helms[reservoir.name] = steered.helm
            alarms += steered.alarms
        if snapshot.mode == "auto":
            alarms += consent.requests(plant, snapshot, steering.barred, wanted_since)
        else:  # no notice has been given
            wanted_since = {}
        memory = replace(memory, asked=asked, helms=helms, wanted_since=wanted_since)
        distinct = {alarm.name: alarm for alarm in alarms}
        return Decision(tuple(answers), tuple(distinct.values()), memory, steering.is_new)

    def _basis(self, snapshot: Snapshot, estimate: Estimate, barred: Flags) -> str:
        plant, now = self.plant, snapshot.time
        step = plant.calendar.index(now, plant.step)
        issues = sorted((name, forecast.issued_at) for name, forecast in snapshot.forecasts.items())
        overrides = sorted(
            (name, o.release_m3s, o.until, o.outlet) for name, o in snapshot.overrides.items()
        )
        usable = (self._available(snapshot).round(2) * ~barred).tolist()
        seen = (now - estimate.level_time <= plant.blind_after_s).tolist()
        return f"{step} {snapshot.mode} {self.plan.data} {issues} {overrides} {usable} {seen}"

    def _available(self, snapshot: Snapshot) -> Floats:
        """The share of each outlet that can be used in the coming tick."""
        tick = self.plant.calendar.edges_from(snapshot.time, 1, self.plant.tick)
        return np.asarray(np.minimum(working(self.plant, snapshot), scheduled(self.plant, tick)[0]))

    def _moment(
        self,
        snapshot: Snapshot,
        estimate: Estimate,
        schedule: Schedule,
        elapsed: float,
        flows: Floats,
    ) -> Moment:
        edges = steps_from(self.plant, snapshot.time, 1)
        when = self.model.conditions(edges, schedule.drivers[:1], outages=False)
        when.available[0] = self._available(snapshot)
        inflow = np.vstack([estimate.inflow_m3s, schedule.inflow[:, 0]])
        return Moment(estimate, when, elapsed, (inflow.min(axis=0), inflow.max(axis=0)), flows)


def _with_live_overrides(snapshot: Snapshot) -> Snapshot:
    if not snapshot.overrides:
        return snapshot
    live = {name: o for name, o in snapshot.overrides.items() if o.until > snapshot.time}
    return replace(snapshot, overrides={} if snapshot.mode == "advisory" else live)
