"""Setpoint shaping: the stages from a schedule's first step to one reservoir's answer."""

from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.model import Model
from basin.plant.network import Reservoir
from basin.plant.wording import Words
from controller.inner_loop.pid import Pid, default_gains, trimmed
from controller.operator import alarms
from controller.safety.bumpless import PLANT, LoopState, transferred
from controller.safety.feasible_range import GuardInputs, feasible_range
from controller.safety.guard import FeasibleRange, Guarded, guard
from controller.scheduling.inputs import override_flows
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Answer, Snapshot, Source

_DEVIATION = 0.1
"""A release follows its setpoint if it is within this share of it."""
_PATIENCE_S = 600.0


@dataclass
class Draft:
    """One reservoir's setpoint, as each stage leaves it for the next."""

    reservoir: Reservoir
    index: int
    own: slice  # its outlets, among the plant's
    flows: Floats
    source: Source
    reason: str  # goes on from "Releasing 120 m³/s"
    feasible: FeasibleRange
    barred: Flags  # [outlet]: held shut by an interlock
    loop: LoopState
    is_blind: bool
    in_command: bool


@dataclass(frozen=True, eq=False)
class Shaped:
    answer: Answer
    loop: LoopState
    alarms: list[Alarm]
    needs: Flags  # [outlet]: barred ones without which a limit cannot be kept


@dataclass(frozen=True, eq=False)
class Shaping:
    """One tick's stages, in the order in which `Controller.step` calls them."""

    model: Model
    snapshot: Snapshot
    schedule: Schedule
    inputs: GuardInputs
    barred: Flags
    asked: Floats | None
    usual: Floats  # [node]: the size of an everyday release

    def draft(self, reservoir: Reservoir, loop: LoopState) -> Draft:
        plant, snapshot = self.model.plant, self.snapshot
        index, own = plant.reservoirs.index(reservoir), plant.outlets_of(reservoir)
        is_blind = self.inputs.estimate.is_blind(plant, index)
        commands = reservoir.name in snapshot.overrides or (
            snapshot.mode == "auto" and not is_blind
        )
        planned = self.schedule.flows[0, own], self.schedule.source, self.schedule.reasons[index]
        limits = feasible_range(self.model, reservoir, self.inputs), self.barred[own]
        in_command = commands and snapshot.is_remote(reservoir.name)
        return Draft(reservoir, index, own, *planned, *limits, loop, is_blind, in_command)

    def trim(self, draft: Draft, is_new: bool, enabled: bool) -> None:
        """The inner loop holds the scheduled storage. A new schedule resets it."""
        plant, reservoir, planned = self.model.plant, draft.reservoir, draft.flows
        if is_new:
            draft.loop = replace(draft.loop, pid=Pid())
        elif enabled and draft.in_command and reservoir.name not in self.snapshot.overrides:
            tuning, storage = plant.loop(reservoir), self.inputs.estimate.storage[draft.index]
            error = float(self.schedule.storage_at(self.snapshot.time)[draft.index] - storage)
            band, capacities = tuning.band * float(planned.sum()), draft.feasible.capacities
            headroom = float(np.maximum(capacities - planned, 0.0) @ (planned > 0))
            dead_band = tuning.dead_band_m * float(reservoir.area(storage))
            gains = tuning.gains or default_gains(plant)
            pid = draft.loop.pid.next(gains, error, -band, min(band, headroom), dead_band)
            draft.flows = trimmed(planned, pid.output_m3s, capacities)
            draft.loop = replace(draft.loop, pid=pid)

    def override(self, draft: Draft) -> None:
        """An operator's flows replace the planned ones. With neither a level nor those, hold."""
        if override := self.snapshot.overrides.get(draft.reservoir.name):
            flows = override_flows(draft.reservoir, override, draft.feasible.capacities)
            bounds = [b for b in draft.feasible.bounds if b.limit not in override.confirmed]
            draft.source = "override"
            draft.reason = f" on {override.author}'s override: {override.reason}"
            draft.flows = np.where(np.isnan(flows), draft.flows, flows)
            draft.feasible = replace(draft.feasible, bounds=bounds)
            draft.barred = draft.barred & ~(flows > 0)  # setting a flow is consent to it
        elif draft.is_blind:
            draft.source, draft.reason = "hold", ", as before: the level is unknown."
            draft.flows = np.nan_to_num(self.inputs.last_flows[draft.own])

    def transfer(self, draft: Draft) -> None:
        plant, last = self.model.plant, self.inputs.last_flows[draft.own]
        source = draft.source if draft.in_command else PLANT
        draft.flows, draft.loop = transferred(
            plant, self.snapshot.time, draft.loop, source, draft.flows, last
        )
        if draft.loop.transfer_from is not None:
            planned = Words(plant).flow(self.schedule.flows[0, draft.own].sum())
            draft.reason = f" while easing to the planned {planned}."

    def guard(self, draft: Draft) -> Shaped:
        reservoir, feasible, barred = draft.reservoir, draft.feasible, draft.barred
        result = guard(draft.flows, replace(feasible, capacities=feasible.capacities * ~barred))
        if_unbarred = guard(draft.flows, feasible) if result.unmet and barred.any() else result
        why = f" to keep the limit {result.held_by}." if result.held_by else draft.reason
        reason = f"Releasing {Words(self.model.plant).flow(result.flows.sum())}{why}"
        outlets = {o.name: q for o, q in zip(reservoir.outlets, result.flows.tolist(), strict=True)}
        answer = Answer(reservoir.name, outlets, draft.source, reason, draft.in_command)
        loop = replace(draft.loop, deviating_since=self._deviating_since(draft))
        raised = self._alarms(draft, loop.deviating_since, result)
        return Shaped(answer, loop, raised, barred & (if_unbarred.flows > 0))

    def _deviating_since(self, draft: Draft) -> float | None:
        """Since when the release has been off its setpoint. Spill and an empty reservoir excuse."""
        estimate, index = self.inputs.estimate, draft.index
        asked = np.nan if self.asked is None else float(self.asked[draft.own].sum())
        over, fill = estimate.release_m3s[index] - asked, self.model.fill(estimate.storage)[index]
        forced = fill > 0.99 if over > 0 else fill < 0.01
        tolerance = _DEVIATION * asked + 0.02 * self.usual[self.model.reservoir_nodes[index]]
        if not abs(over) > tolerance or forced:
            return None
        since = draft.loop.deviating_since
        return self.snapshot.time if since is None else since

    def _alarms(self, draft: Draft, deviating_since: float | None, result: Guarded) -> list[Alarm]:
        plant, estimate, name = self.model.plant, self.inputs.estimate, draft.reservoir.name
        if draft.is_blind:
            raised = [alarms.blind(plant, name, estimate.level_time[draft.index])]
        else:
            raised = alarms.present_breaches(plant, name, result)
        if name in estimate.suspect:
            raised.append(alarms.unbalanced(name))
        if not self.snapshot.is_remote(name) and self.snapshot.mode != "advisory":
            raised.append(alarms.local_control(name))
        patience = min(max(_PATIENCE_S, plant.tick_s), 5 * plant.tick_s) - 1e-6
        if deviating_since is not None and self.snapshot.time - deviating_since >= patience:
            raised.append(alarms.not_following(plant, name, estimate.release_m3s[draft.index]))
        return raised
