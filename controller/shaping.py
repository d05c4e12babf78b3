"""Setpoint shaping: the stages from a schedule's first step to one reservoir's answer."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.model import Model
from basin.plant.network import Reservoir
from basin.plant.wording import Words
from controller.estimation.drivers import Drivers
from controller.estimation.outflow import deviates
from controller.inner_loop.pid import Pid, default_gains, trimmed
from controller.operator import alarms
from controller.operator.explain import claims_to_keep, for_limit
from controller.safety.bumpless import PLANT, LoopState, transferred
from controller.safety.feasible_range import GuardInputs, feasible_range, has_ramp
from controller.safety.gate_moves import bridged, rounded_up, steadied
from controller.safety.guard import Bound, FeasibleRange, Guarded, guard, guard_around
from controller.safety.interlocks import Interlocks
from controller.safety.river_limits import RiverLimits, eased, river_terms
from controller.scheduling.inputs import override_flows
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Answer, Snapshot, Source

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
    ceilings: Floats  # [outlet]: the most that the interlocks allow
    loop: LoopState
    is_blind: bool
    in_command: bool
    takeover: Alarm | None  # why taking command waits, or is less sure than it should be
    set_outlet: int | None = None  # the one that an operator has set, where the others are free
    lifted: Sequence[Bound] = ()  # and the bounds to which that one is not held

    def guarded(self) -> Guarded:
        if self.set_outlet is None:
            return guard(self.flows, self.allowed)
        return guard_around(self.flows, self.allowed, self.set_outlet, self.lifted)

    @property
    def allowed(self) -> FeasibleRange:
        """Within the interlocks."""
        return replace(
            self.feasible, capacities=np.minimum(self.feasible.capacities, self.ceilings)
        )


@dataclass(frozen=True, eq=False)
class Shaped:
    answer: Answer
    loop: LoopState
    alarms: list[Alarm]
    needs: Flags  # [outlet]: those that it opens, or would for a limit or an override


@dataclass(frozen=True, eq=False)
class Shaping:
    """One tick's stages, in the order in which `Controller.step` calls them."""

    model: Model
    snapshot: Snapshot
    schedule: Schedule
    inputs: GuardInputs
    interlocks: Interlocks | None
    wanted: Collection[str]  # the interlocked outlets that should open
    usual: Floats  # [node]: the size of an everyday release
    drivers: Drivers

    def draft(self, reservoir: Reservoir, loop: LoopState) -> Draft:
        plant, snapshot, name = self.model.plant, self.snapshot, reservoir.name
        index, own = plant.reservoirs.index(reservoir), plant.outlets_of(reservoir)
        is_blind = self.inputs.estimate.is_blind(plant, index)
        is_ordered = name in snapshot.overrides or (snapshot.mode == "auto" and not is_blind)
        commands = is_ordered and snapshot.is_remote(name)
        takeover = self._takeover(reservoir, index, own) if commands else None
        conceded = () if name in snapshot.overrides else self.schedule.conceded
        feasible = feasible_range(self.model, reservoir, self.inputs, conceded)
        if commands and not takeover and any(bound.is_assumed for bound in feasible.bounds):
            takeover = alarms.uncertain_start(name)
        waits = takeover is not None and takeover.severity == "critical"
        free = np.full(len(reservoir.outlets), np.inf)
        return Draft(
            reservoir,
            index,
            own,
            flows=self.schedule.flows[0, own],
            source=self.schedule.source,
            reason=self.schedule.reasons[index],
            feasible=feasible,
            ceilings=self.interlocks.ceilings[own] if self.interlocks else free,
            loop=loop,
            is_blind=is_blind,
            in_command=commands and not waits,
            takeover=takeover,
        )

    def trim(self, draft: Draft, is_new: bool, enabled: bool) -> None:
        """The inner loop holds the scheduled storage. A new schedule resets it."""
        plant, reservoir, planned = self.model.plant, draft.reservoir, draft.flows
        if is_new:
            draft.loop = replace(draft.loop, pid=Pid())
        elif enabled and draft.in_command and reservoir.name not in self.snapshot.overrides:
            tuning, storage = plant.loop(reservoir), self.inputs.estimate.storage[draft.index]
            error = float(self.schedule.storage_at(self.snapshot.time)[draft.index] - storage)
            band, capacities = (
                tuning.band * float(np.maximum(planned, 0.0).sum()),
                draft.feasible.capacities,
            )
            headroom = float(np.maximum(capacities - planned, 0.0) @ (planned > 0))
            dead_band = tuning.dead_band_m * float(reservoir.area(storage))
            gains = tuning.gains or default_gains(plant)
            pid = draft.loop.pid.next(gains, error, -band, min(band, headroom), dead_band)
            draft.flows = trimmed(planned, pid.output_m3s, capacities)
            for o, outlet in enumerate(reservoir.outlets):
                if outlet.unit or outlet.wear.rough:  # it stays in the zone that it is committed to
                    edges = np.ravel([*outlet.bands, *outlet.wear.rough])
                    draft.flows[o] = _short_of(edges[0::2], edges[1::2], planned[o], draft.flows[o])
            draft.loop = replace(draft.loop, pid=pid)

    def override(self, draft: Draft) -> None:
        """Blind, hold. An operator's flows then replace the held or the planned ones."""
        if draft.is_blind:
            draft.source, draft.reason = "hold", ", as before: the level is unknown."
            draft.flows = np.nan_to_num(self.inputs.outflow.flows[draft.own])
        if override := self.snapshot.overrides.get(draft.reservoir.name):
            allowed = np.minimum(draft.feasible.capacities, draft.ceilings)
            flows = override_flows(
                self.model.plant,
                draft.reservoir,
                override,
                allowed,
                self.inputs.outflow.flows[draft.own],
            )
            lifted = {*override.confirmed, *self.drivers.goals("usual")}  # no guess overrules
            bounds = [bound for bound in draft.feasible.bounds if bound.limit not in lifted]
            draft.source = "override"
            draft.reason = f" on {override.author}'s override: {override.reason}"
            draft.flows = np.where(np.isnan(flows), draft.flows, flows)
            if np.isnan(flows).any() and not (draft.is_blind or np.isnan(flows).all()):
                draft.set_outlet = int(np.argmin(np.isnan(flows)))
                draft.lifted = [b for b in draft.feasible.bounds if b.limit in override.confirmed]
            draft.feasible = replace(draft.feasible, bounds=bounds)

    def transfer(self, draft: Draft) -> None:
        """Bumpless transfer. And anti-windup: a ramp waits for a plant that does not follow it."""
        plant, last = self.model.plant, self.inputs.outflow.flows[draft.own]
        source = draft.source if draft.in_command else PLANT
        draft.flows, draft.loop = transferred(
            plant, self.snapshot.time, draft.loop, source, draft.flows, last
        )
        if draft.loop.transfer_from is not None:
            planned = Words(plant).flow(self.schedule.flows[0, draft.own].sum())
            draft.reason = f" while easing to the planned {planned}."
        draft.loop = replace(draft.loop, deviating_since=self._deviating_since(draft))
        if source not in ("override", PLANT) and self._is_not_following(draft):
            ahead = last.sum() - self.inputs.estimate.release_m3s[draft.index]
            widens = (draft.flows.sum() - last.sum()) * ahead > 0
            if widens and has_ramp(self.model, draft.reservoir, self.inputs):
                draft.flows, draft.reason = last, ", as before: the plant is not following."

    def steady(self, draft: Draft) -> None:
        """A gate stays put if its move is too small or too soon, and no limit is at stake."""
        if self.inputs.held and draft.source != "override" and not self.schedule.breaches:
            flows = steadied(draft.reservoir, draft.flows, self.inputs.held, draft.own)
            if np.abs(flows - draft.flows).sum() > 1e-3 * (1 + np.abs(flows).sum()):
                draft.reason = (
                    f"{draft.reason.removesuffix('.')}; a gate waits for a larger or later move."
                )
            draft.flows = flows

    def guard(self, drafts: Sequence[Draft]) -> tuple[list[Shaped], list[Alarm]]:
        """Each reservoir's own bounds; then the limits that they share, with their alarms."""
        results, raised = [draft.guarded() for draft in drafts], list[Alarm]()
        for i, draft in enumerate(drafts if self.inputs.held else ()):
            if draft.source != "override":
                last = self.inputs.outflow.flows[draft.own]
                result = bridged(draft.reservoir, draft.flows, results[i], draft.allowed)
                results[i] = rounded_up(draft.reservoir, result, last, draft.allowed)
        if len(river_terms(self.model)):
            river = RiverLimits(self.model, self.inputs, self.schedule)
            results, raised = self._on_the_river(river, drafts, results)
        return [self._shaped(*pair, raised) for pair in zip(drafts, results, strict=True)], raised

    def _on_the_river(
        self, river: RiverLimits, drafts: Sequence[Draft], results: list[Guarded]
    ) -> tuple[list[Guarded], list[Alarm]]:
        """Forebay's own setpoints move first. An operator's then yield to what is not confirmed."""
        plant, overrides = self.model.plant, self.snapshot.overrides
        flows, (ours, theirs) = (
            np.zeros(len(plant.outlets)),
            np.zeros((2, len(plant.outlets)), bool),
        )
        only_advises = not any(draft.in_command for draft in drafts)
        for draft, result in zip(drafts, results, strict=True):
            flows[draft.own], actual = result.flows, self.inputs.outflow.flows[draft.own]
            if not (draft.in_command or only_advises):
                flows[draft.own] = np.where(np.isnan(actual), result.flows, actual)
            elif override := overrides.get(draft.reservoir.name):
                is_set = np.array(
                    [override.outlet in (None, o.name) for o in draft.reservoir.outlets]
                )
                theirs[draft.own], ours[draft.own] = is_set, ~is_set & (not draft.is_blind)
            else:
                ours[draft.own] = not draft.is_blind
        before, beyond = flows, river.beyond(flows[None])[0]
        if not (beyond > 0).any():
            return results, []
        ranges = [draft.allowed for draft in drafts]
        flows, limit = river.kept(flows, ranges, ours, river.give)
        if theirs.any():
            lifted = {name for one in overrides.values() for name in one.confirmed}
            flows, also = river.kept(
                flows, ranges, theirs, river.excusing(lifted | self.drivers.goals("usual"))
            )
            limit = also or limit
        for i, draft in enumerate(drafts):
            if (change := np.abs(flows - before)[draft.own].sum()) > 0:
                again = guard(flows[draft.own], eased(ranges[i], flows[draft.own]))
                is_felt = change > 1e-3 * (1 + abs(before[draft.own].sum()))
                results[i] = replace(again, held_by=limit if is_felt else results[i].held_by)
        return results, alarms.river_breaches(river, flows)

    def _shaped(self, draft: Draft, result: Guarded, shared: Sequence[Alarm]) -> Shaped:
        reservoir, why, raised = draft.reservoir, draft.reason, self._alarms(draft, result)
        if limit := result.held_by:
            why = for_limit(limit, True, limit in self.drivers.goals())
        for kind, _, name in (alarm.name.partition(".") for alarm in (*raised, *shared)):
            if kind == "limit" and claims_to_keep(why, name):
                why = for_limit(name, False, name in self.drivers.goals())
        verb = "Pumping" if (release := result.flows.sum()) < 0 else "Releasing"
        reason = f"{verb} {Words(self.model.plant).flow(abs(release))}{why}"
        outlets = {o.name: q for o, q in zip(reservoir.outlets, result.flows.tolist(), strict=True)}
        answer = Answer(reservoir.name, outlets, draft.source, reason, draft.in_command)
        return Shaped(answer, draft.loop, raised, self._needs(draft, result))

    def _takeover(self, reservoir: Reservoir, index: int, own: slice) -> Alarm | None:
        """With no setpoint standing, the first must not rest on a guess that can be avoided."""
        basis, name, locks = self.inputs.outflow.basis[index], reservoir.name, self.interlocks
        if basis == "commanded" or self.snapshot.delivery is None:
            return None
        may_wait = name not in self.snapshot.overrides
        if locks and may_wait:
            doubtful = locks.in_doubt[own] & (locks.ceilings[own] == 0)
            for outlet in compress(self.model.plant.outlet_names[own], doubtful):
                if outlet in self.wanted:
                    return alarms.awaiting_interlock(name, outlet)
                if any(flag.startswith(f"{name}/") for flag in self.snapshot.delivery.doubted):
                    return alarms.awaiting_flag(name, outlet)
        if basis == "measured" or not has_ramp(self.model, reservoir, self.inputs):
            return None
        waits = may_wait and basis == "awaited"
        return alarms.awaiting_meter(name) if waits else alarms.assumed_start(name)

    def _needs(self, draft: Draft, result: Guarded) -> Flags:
        if self.interlocks is None:
            return np.zeros(len(draft.flows), dtype=bool)
        flows = guard(draft.flows, draft.feasible).flows if result.unmet else result.flows
        if override := self.snapshot.overrides.get(draft.reservoir.name):
            short = override_flows(
                self.model.plant, draft.reservoir, override, draft.feasible.capacities
            )
            if override.outlet or np.sum(short) > result.flows.sum() * (1 + 1e-6):
                flows = np.fmax(flows, short)
        passing = np.where(draft.ceilings < np.inf, draft.ceilings, 0.0)
        return np.asarray(flows > passing * (1 + 1e-6))

    def _deviating_since(self, draft: Draft) -> float | None:
        """Since when the release has been off its setpoint. Spill and an empty reservoir excuse."""
        estimate, outflow, index = self.inputs.estimate, self.inputs.outflow, draft.index
        asked, release = float(outflow.flows[draft.own].sum()), estimate.release_m3s[index]
        fill, usual = (
            self.model.fill(estimate.storage)[index],
            self.usual[self.model.reservoir_nodes[index]],
        )
        forced = fill > 0.99 if release > asked else fill < 0.01
        if outflow.basis[index] != "commanded" or forced or not deviates(asked, release, usual):
            return None
        since = draft.loop.deviating_since
        return self.snapshot.time if since is None else since

    def _is_not_following(self, draft: Draft) -> bool:
        tick_s, since = self.model.plant.tick_s, draft.loop.deviating_since
        patience = min(max(_PATIENCE_S, tick_s), 5 * tick_s) - 1e-6
        return since is not None and self.snapshot.time - since >= patience

    def _alarms(self, draft: Draft, result: Guarded) -> list[Alarm]:
        plant, estimate, name = self.model.plant, self.inputs.estimate, draft.reservoir.name
        raised = [alarm for alarm in (draft.takeover, self._cut_back(draft, result)) if alarm]
        if draft.in_command and self._is_stalled(draft, result):
            raised.append(alarms.stalled(name, str(result.held_by)))
        if draft.is_blind:
            raised.append(alarms.blind(plant, name, estimate.level_time[draft.index]))
        elif (level_m := self.snapshot.value(f"{name}/level")) < alarms.lowest_sound_level(
            plant, draft.reservoir
        ):
            raised.append(alarms.below_empty(plant, draft.reservoir, level_m))
        if draft.in_command or not draft.is_blind:
            raised += alarms.present_breaches(plant, name, result)
        if name in estimate.suspect:
            raised.append(alarms.unbalanced(name))
        if not self.snapshot.is_remote(name) and self.snapshot.mode != "advisory":
            raised.append(alarms.local_control(name))
        if self._is_not_following(draft):
            raised.append(alarms.not_following(plant, name, estimate.release_m3s[draft.index]))
        return raised

    def _is_stalled(self, draft: Draft, result: Guarded) -> bool:
        """Whether a ramp holds an outlet at the edge of a band too wide to cross in a tick."""
        if not any(b.is_ramp and b.limit == result.held_by for b in draft.feasible.bounds):
            return False
        each = zip(result.flows, draft.flows, draft.feasible.forbidden, strict=True)
        return bool(np.allclose(result.flows, self.inputs.outflow.flows[draft.own])) and any(
            (np.isclose(flow, low) and asked >= high) or (np.isclose(flow, high) and asked <= low)
            for flow, asked, bands in each
            for low, high in bands
        )

    def _cut_back(self, draft: Draft, result: Guarded) -> Alarm | None:
        if not (
            draft.in_command and (override := self.snapshot.overrides.get(draft.reservoir.name))
        ):
            return None
        set_by_it = np.array([override.outlet in (None, o.name) for o in draft.reservoir.outlets])
        asked, given = override.release_m3s, float(result.flows[set_by_it].sum())
        if abs(given - asked) <= 1e-3 * (1 + abs(asked)):
            return None
        if result.held_by:
            cause = f"the limit {result.held_by} holds it"
        elif (draft.ceilings < draft.feasible.capacities)[set_by_it].any():
            cause = "an outlet waits for its consent or notice"
        else:
            cause = "the outlets can pass no more"
        return alarms.cut_back(self.model.plant, draft.reservoir.name, asked, given, cause)


def _short_of(bottoms: Floats, tops: Floats, start: float, end: float) -> float:
    """`end`, or the edge of the first band on the way there from `start`."""
    lowest = tops[tops <= start].max(initial=-np.inf)
    return float(np.clip(end, lowest, bottoms[bottoms >= start].min(initial=np.inf)))
