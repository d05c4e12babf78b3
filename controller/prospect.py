"""What lies ahead, as far as the forecasts and the inflow model can tell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from basin.arrays import Floats
from basin.calendar import DAY
from basin.forecast import Forecast
from basin.plant import Plant
from basin.scenarios import Scenarios, reduce_ensemble
from controller.skill import CERTAIN, Skill
from controller.snapshot import Alarm, Snapshot
from planners.plan import Plan

SAMPLES = 12
"""Inflows over which a single step is weighed when there is no forecast."""
_DRY_CHANCE = 0.03
_MOST_STEPS = 720
_LATEST_START_S = 2 * DAY
"""The inflow model bridges the time to a forecast that starts no later than this."""
_OLD_S = 2 * DAY
_IMPLAUSIBLE = 10.0
"""Times the inflow model's own ceiling."""


@dataclass(frozen=True, eq=False)
class Prospect:
    edges: Floats  # from now; the first step may be partly gone
    scenarios: Scenarios
    is_forecast: bool  # or else one step drawn from the inflow model
    plain: Floats | None = None  # the forecast's log totals, if it had a single member
    alarms: tuple[Alarm, ...] = ()

    def cut(self, steps: int) -> "Prospect":
        scenarios = replace(self.scenarios, flows=self.scenarios.flows[:, :steps])
        return replace(self, edges=self.edges[: steps + 1], scenarios=scenarios)


def foresee(
    plant: Plant, plan: Plan, snapshot: Snapshot, wetness: Floats, skill: Skill
) -> Prospect:
    """The inflows up to where the forecasts end. With none, those of one step."""
    now, inflows = snapshot.time, plan.inflows
    forecasts = {
        name: _plausible(snapshot.forecasts[name], _IMPLAUSIBLE * ceiling + 1)
        for name, ceiling in zip(plant.rivers, inflows.ceiling, strict=True)
        if name in snapshot.forecasts
    }
    reach = max((forecast.end - now for forecast in forecasts.values()), default=0.0)
    edges = steps_from(plant, now, min(max(ceil(reach / plant.step_s) + 1, 1), _MOST_STEPS))
    members, complaints = _usable_parts(plant, forecasts, edges)
    for name in plant.drivers:
        if name in snapshot.forecasts and (flaws := snapshot.forecasts[name].flaws):
            complaints[name] = f"is flawed: {flaws}"
    alarms = tuple(
        Alarm(f"forecast.{name}", "warning", f"The forecast of {name} {complaint}.")
        for name, complaint in complaints.items()
    )
    if not members:
        scenarios = inflows.next_step(wetness, now, edges[1], SAMPLES)
        return Prospect(edges[:2], scenarios, is_forecast=False, alarms=alarms)

    count, steps = max(map(len, members.values())), min(m.shape[1] for m in members.values())
    edges, flows = edges[: steps + 1], np.full((count, steps, len(plant.rivers)), np.nan)
    for name, usable in members.items():
        flows[:, :, plant.rivers.index(name)] = usable[np.arange(count) % len(usable), :steps]
    if np.isnan(flows).any():
        flows = np.where(np.isnan(flows), inflows.simulate(wetness, edges, None)[0], flows)
    plain = inflows.size(flows[0]) if count == 1 else None
    errors = skill.errors(steps, plant.step_s)
    if plain is not None and errors.max() > CERTAIN:
        own = inflows.size(inflows.next_flows(wetness, now, edges[1])[0]) - plain[0]
        factors = skill.factors(errors, plant.step_s, (float(own.mean()), float(own.var())))
        flows = (flows + inflows.shift) * factors[:, :, None] - inflows.shift
    scenarios = reduce_ensemble(flows, inflows.shares, plant.control.members)
    return Prospect(edges, scenarios, True, plain, alarms)


def with_dry_tail(plant: Plant, plan: Plan, wetness: Floats, prospect: Prospect) -> Prospect:
    """Add the driest inflow on offer where a least flow downstream counts on a river to join.

    The other scenarios are means, which a real step falls short of every so often.
    """
    lakes = {reservoir.name for reservoir in plant.reservoirs}
    sides = (limit for limit in plant.limits if limit.kind == "min" and not limit.stand_in)
    if prospect.is_forecast or all(limit.at.node in lakes for limit in sides):
        return prospect
    driest = plan.inflows.next_flows(wetness, *prospect.edges[:2])[0].min(axis=0)
    flows, chance = prospect.scenarios.flows, prospect.scenarios.chance
    flows = np.concatenate([np.minimum(driest, flows[:1]), flows])
    return replace(
        prospect, scenarios=Scenarios(flows, np.append(_DRY_CHANCE, (1 - _DRY_CHANCE) * chance))
    )


def steps_from(plant: Plant, now: float, count: int) -> Floats:
    edges = plant.calendar.edges_from(now, count, plant.step)
    edges[0] = now
    return edges


def expected_drivers(plant: Plant, plan: Plan, snapshot: Snapshot, edges: Floats) -> Floats:
    """Prices and the like: as forecast, or else as last read for this step, or else as usual."""
    drivers = plan.profile.over(edges)
    for i, name in enumerate(plant.drivers):
        drivers[0, i] = snapshot.value(name, drivers[0, i])
        if name in snapshot.forecasts:
            known = snapshot.forecasts[name].over(edges).mean(axis=0)
            drivers[:, i] = np.where(np.isnan(known), drivers[:, i], known)
    return drivers


def _plausible(forecast: Forecast, most: float) -> Forecast:
    wild = (forecast.members > most) | (forecast.members < -most / _IMPLAUSIBLE / 2)
    if not wild.any():
        return forecast
    return replace(forecast, members=np.where(wild, np.nan, forecast.members))


def _usable_parts(
    plant: Plant, forecasts: Mapping[str, Forecast], edges: Floats
) -> tuple[dict[str, Floats], dict[str, str]]:
    """By river: the members that can be used, and what is wrong with the forecast."""
    parts = {name: _usable_part(plant, forecast, edges) for name, forecast in forecasts.items()}
    members = {name: usable for name, (usable, _) in parts.items() if usable.size}
    complaints = {name: complaint for name, (_, complaint) in parts.items() if complaint}
    ends = {name: float(edges[usable.shape[1]]) for name, usable in members.items()}
    for name, end in ends.items():
        if max(ends.values()) - end > max(DAY, plant.step_s):
            short = f"is short: it ends at {plant.calendar.iso(end)}, and the others with it"
            complaints.setdefault(name, short)
    return members, complaints


def _usable_part(plant: Plant, forecast: Forecast, edges: Floats) -> tuple[Floats, str | None]:
    """The members up to the last step that they cover, and what is wrong with them."""
    members, when = forecast.over(edges), plant.calendar.iso
    covered = np.flatnonzero(~np.isnan(members[0]))
    if not len(covered):
        cause = forecast.flaws or f"it covers {when(forecast.start)} to {when(forecast.end)}"
        return members[:, :0], f"is not used, as it has nothing for the coming steps: {cause}"
    if edges[covered[0]] - edges[0] > max(_LATEST_START_S, plant.step_s):
        return members[:, :0], f"is not used, as it only starts at {when(forecast.start)}"
    complaint = f"is flawed: {forecast.flaws}" if forecast.flaws else None
    if edges[0] - forecast.issued_at > max(_OLD_S, 2 * plant.step_s):
        complaint = f"is old, from {when(forecast.issued_at)}; what is left of it is used"
    return members[:, : covered[-1] + 1], complaint
