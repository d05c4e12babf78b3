"""Run a controller against the simulator, tick by tick, exactly as the service would be run."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.forecasters import A_WEEK_OF_PRICES, Forecaster, Market, known_drivers
from basin.physics.simulator import Simulator, Tick
from basin.plant.plant import Plant
from basin.time.calendar import Period, Step
from basin.time.series import Record
from controller.memory import Memory
from controller.scheduling.commitment.layer import Committer, has_commitment_layer
from controller.scheduling.fallback import FALLBACK_CHAIN, Fallback, Schedulers
from controller.scheduling.mpc.solver import Solver
from controller.scheduling.planning_layers import InlineWeeks, season_is_due
from controller.snapshot import Reading, Snapshot
from controller.step import Controller
from controller.studies.emulator.sensors import measure
from controller.studies.foresight import Best, at_the_finest, foresight
from controller.studies.governor import Governor, governor_gains
from controller.studies.recorded import follow_record
from controller.studies.trace import Trace
from planners.parallel import Progress, silent
from planners.plan import Plan
from planners.seasonal import replan

Kind: TypeAlias = Literal["full", "value", "policy", "governor", "foresight", "rule", "recorded"]


@dataclass(frozen=True)
class Rig:
    """What stands between controller and plant. By default, nothing."""

    gates: Callable[[Floats], Floats] = lambda asked: asked
    sensors: Callable[[dict[str, float]], dict[str, float]] = lambda signals: signals


@dataclass(frozen=True, eq=False)
class Backtest:
    plant: Plant
    plan: Plan
    record: Record
    period: Period
    storage: Floats
    forecaster: Forecaster | None = None
    rig: Rig = field(default_factory=Rig)
    market: Market = A_WEEK_OF_PRICES

    def run(self, kind: Kind = "full", progress: Progress = silent) -> Trace:
        plant = self.plant
        if kind == "recorded":
            return as_recorded(plant, self.record, self.period, self.storage)
        if kind == "foresight":
            steps = plant.calendar.time_grid(self.period, plant.step)
            period = Period(float(steps[0]), float(steps[-1]))
            finest = at_the_finest(plant, period)
            best = foresight(finest, self.plan, self.record, period, self.storage, progress)
            return followed(plant, self.record, period, self.storage, best, finest.step, kind)
        simulator, trace = _started(plant, self.record, self.period, self.storage)
        if kind == "policy":
            if self.plan.solution.policy is None:
                raise InputError(
                    f"A plan made by {self.plan.method} has no policy to follow. "
                    "Use --controller value, or plan with --method policy-search."
                )
            self._control(simulator, trace, [("rule", Schedulers.policy)], False, progress)
        elif kind == "governor":
            gains = governor_gains(plant, self.plan, self.record, self.storage, progress)
            governor = Governor(plant, self.plan, gains)
            self._control(
                simulator, trace, [("mpc", governor), *FALLBACK_CHAIN[1:]], False, progress
            )
            names = (reservoir.name for reservoir in plant.reservoirs)
            trace.facts["gains"] = dict(zip(names, map(asdict, gains), strict=True))
        else:
            chain = FALLBACK_CHAIN[("full", "value", "rule").index(kind) :]
            self._control(simulator, trace, chain, kind == "full", progress)
        return trace

    def _control(
        self,
        simulator: Simulator,
        trace: Trace,
        chain: Sequence[Fallback],
        full: bool,
        progress: Progress,
    ) -> None:
        plant, plan = self.plant, self.plan
        solver, in_transit = Solver(plant, plan.scales), simulator.state.in_transit.copy()
        controller = Controller(plant, plan, solver, chain, full, in_transit)
        weekly, memory = InlineWeeks(plant, plan) if full else None, Memory()
        commit = Committer(plant, plan.scales) if full and has_commitment_layer(plant) else None
        forecasters = known_drivers(plant, self.record, self.market)
        forecasters += [self.forecaster] if self.forecaster else []
        ticks: list[Tick] = []
        asked = np.zeros(len(plant.outlets))
        while not simulator.finished:
            now, t = simulator.time, len(trace.sources)
            if weekly and ticks and self._may_replan(ticks[0].start, now):
                weekly.plan = replan(plant, weekly.plan, self.record, now) or weekly.plan
                if weekly.plan is not controller.plan:
                    controller = Controller(plant, weekly.plan, Solver(plant, weekly.plan.scales))
            signals = self.rig.sensors(measure(simulator, self.record, ticks))
            readings = {name: Reading(now, value) for name, value in signals.items()}
            forecasts = {name: f for source in forecasters for name, f in source.at(now).items()}
            decision = controller.step(memory, Snapshot(now, readings, forecasts), weekly, commit)
            memory = decision.memory
            assert memory.schedule is not None and memory.asked is not None
            trace.alarms.update(alarm.name for alarm in decision.alarms)
            trace.fallbacks.update(
                a.message for a in decision.alarms if a.name.startswith("fallback.")
            )
            if now >= trace.time_grid[t]:
                trace.sources.append(memory.schedule.source)
                trace.reasons.append(tuple(answer.reason for answer in decision.answers))
                trace.water_value[t] = memory.schedule.water_value
                progress("Running", t / len(trace.water_value))
            asked = np.where(np.isnan(memory.asked), asked, memory.asked)  # advice moves no gate
            ticks = [simulator.advance(self.rig.gates(asked))]
            trace.add(ticks[0], asked, simulator.state.storage, simulator.state.in_transit)

    def _may_replan(self, last: float, now: float) -> bool:
        """Inside the training years a rerun would read flows that have not yet come."""
        return now >= self.plan.train.end and season_is_due(self.plant, last, now)


def followed(
    plant: Plant,
    record: Record,
    period: Period,
    storage: Floats,
    best: Best,
    step: Step,
    source: str,
) -> Trace:
    """The run of a schedule that was made in advance, in steps of `step`."""
    simulator, trace = _started(plant, record, period, storage)
    for asked, end in zip(best.flows, plant.calendar.time_grid(period, step)[1:], strict=True):
        while simulator.time < end:
            tick = simulator.advance(asked, best.by_route)
            trace.add(tick, asked, simulator.state.storage, simulator.state.in_transit)
    trace.optimality = best.optimality
    return _all_by(source, trace)


def as_recorded(plant: Plant, record: Record, period: Period, storage: Floats) -> Trace:
    simulator, trace = _started(plant, record, period, storage)
    follow_record(simulator, trace, record)
    return _all_by("recorded", trace)


def _all_by(source: str, trace: Trace) -> Trace:
    trace.sources += [source] * len(trace.amounts)
    trace.reasons += [("",) * trace.storage.shape[1]] * len(trace.amounts)
    return trace


def _started(
    plant: Plant, record: Record, period: Period, storage: Floats
) -> tuple[Simulator, Trace]:
    simulator, steps = (
        Simulator(plant, record, period, storage),
        plant.calendar.time_grid(period, plant.step),
    )
    return simulator, Trace(simulator.model, steps, simulator.state.copy(), simulator.flows_before)
