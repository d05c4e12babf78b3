"""What an override would do, before it is given. It changes nothing, and uses no solver."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.inflows import InflowModel
from basin.physics.model import Model, Rollout
from basin.plant.goals import UNITS, Limit, Rank
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from basin.plant.wording import Words
from basin.time.calendar import Period
from controller.estimation.drivers import Drivers
from controller.forecasting.scenarios import expected_drivers, steps_from
from controller.safety.feasible_range import GuardInputs, feasible_range
from controller.safety.guard import FeasibleRange, guard
from controller.safety.river_limits import RiverLimits
from controller.scheduling.inputs import DecisionInputs, override_flows, working
from controller.scheduling.schedule import Breach, worst_breaches
from controller.snapshot import Override, Snapshot
from planners.plan import Plan

_MOST_INTERVALS = 1500


@dataclass(frozen=True, eq=False)
class Preview:
    """Both runs are on the expected inflows. The other reservoirs keep to the schedule in both."""

    least_m3s: float  # that could be released; below 0 if it could be pumped
    most_m3s: float
    broken: tuple[tuple[Breach, Rank], ...]  # the limits that need the operator's confirmation
    uses: tuple[str, ...]  # the outlets that it opens, and so consents to
    model: Model
    time_grid: Floats
    overridden: Rollout
    planned: Rollout
    cost: float  # in the weighted objective, with the water that is left counted at its value
    planned_until: float  # the cost ends here, as `planned` then only repeats its last flows


def preview(
    model: Model,
    plan: Plan,
    snapshot: Snapshot,
    drivers: Drivers,
    inputs: DecisionInputs,
    limits: GuardInputs,
    reservoir: Reservoir,
    override: Override,
) -> Preview:
    """Refuses an override that is physically impossible."""
    plant, estimate, schedule = model.plant, inputs.estimate, inputs.last
    assert schedule is not None
    own, feasible = plant.outlets_of(reservoir), feasible_range(model, reservoir, limits)
    river = RiverLimits(model, limits, schedule)
    flows, least, most = _possible(
        Words(plant), reservoir, override, feasible, limits.outflow.flows[own]
    )
    uses = tuple(o.name for o, flow in zip(reservoir.outlets, flows, strict=True) if flow > 0)
    if override.outlet and estimate.is_blind(plant, plant.reservoirs.index(reservoir)):
        flows = np.where(np.isnan(flows), limits.outflow.flows[own], flows)
        if np.isnan(flows).any():
            raise InputError(
                f"Neither the level nor the release of {reservoir.name} is known, so its other "
                "outlets cannot be held as they are. Override the whole reservoir's release."
            )

    seconds = max(override.until - snapshot.time, plant.tick_s)
    count = min(ceil(seconds / plant.tick_s - 1e-9), _MOST_INTERVALS)
    time_grid = np.linspace(snapshot.time, snapshot.time + seconds, count + 1)
    model = Model.exact(plant, step_s=plant.tick_s if count < _MOST_INTERVALS else seconds / count)
    state = estimate.state if count < _MOST_INTERVALS else model.at_rest(estimate.storage)
    planned = _held(schedule.time_grid, schedule.flows, time_grid)
    asked = planned.copy()
    asked[:, own] = np.where(np.isnan(flows), planned[:, own], flows)

    def run(count: int) -> tuple[Rollout, Rollout, Floats, float]:
        """Both runs over the first intervals, the thresholds in them, and the override's cost."""
        span = time_grid[: count + 1]
        when = model.conditions(span, expected_drivers(plan, snapshot, drivers, span))
        np.minimum(when.available, working(plant, snapshot), out=when.available)
        rivers, antecedent = _expected_rivers(plant, plan.inflows, inputs, span)
        runs = [model.roll_out(state, when, rivers[None], one[:count]) for one in (asked, planned)]
        terminal = plan.value.coefficients(span[-1], plan.inflows.state(antecedent, span[-1]))
        water_value = [
            r.reward + plan.value.surface.value(terminal, model.fill(r.left)) for r in runs
        ]
        return runs[0], runs[1], when.threshold, float((water_value[1] - water_value[0])[0])

    overridden, usual, threshold, cost = run(count)
    scheduled = max(int((time_grid[1:] <= schedule.time_grid[-1] + 1e-3).sum()), 1)
    if scheduled < count:
        cost = run(scheduled)[-1]
    # Where the schedule has run out, what it would break at this reservoir excuses nothing.
    excused = usual.raw[0].copy()
    excused[scheduled:, [term.at.node == reservoir.name for term in model.terms]] = 0.0
    anyway = {b.limit: b.amount for b in worst_breaches(model, time_grid, excused, threshold)}
    broken = {
        breach.limit: breach
        for breach in worst_breaches(model, time_grid, overridden.raw[0], threshold)
        if breach.amount > 1.01 * anyway.get(breach.limit, 0.0)
    }
    # Whatever the guard would hold it to must be confirmed, or it would not stand.
    for bound in feasible.bounds:
        alone = guard(asked[0, own], replace(feasible, bounds=[bound]))
        if alone.held_by and bound.limit not in broken:
            amount = float(np.abs(alone.flows - asked[0, own]).sum())
            broken[bound.limit] = Breach(bound.limit, snapshot.time, amount, "m3/s")
    tried = np.tile(asked[0], (3, 1))
    tried[1, own], tried[2, own] = 0.0, feasible.capacities
    for limit, (amount, *otherwise) in zip(
        river.limits, river.beyond(tried).T.tolist(), strict=True
    ):
        if amount > 1e-3 and min(otherwise) < amount - 1e-3 and limit.name not in broken:
            broken[limit.name] = Breach(limit.name, snapshot.time, amount, UNITS[limit.at.quantity])
    ranks = {term.goal.name: term.goal.rank for term in model.terms if isinstance(term.goal, Limit)}
    ranks |= {bound.limit: bound.rank for bound in feasible.bounds}
    ranked = sorted(
        ((breach, ranks[name]) for name, breach in broken.items()), key=lambda pair: -pair[1]
    )
    planned_until = float(time_grid[scheduled])
    return Preview(
        least, most, tuple(ranked), uses, model, time_grid, overridden, usual, cost, planned_until
    )


def _possible(
    words: Words, reservoir: Reservoir, override: Override, feasible: FeasibleRange, last: Floats
) -> tuple[Floats, float, float]:
    """The override by outlet, and the least and the most that could have been asked for."""
    outlets = [
        o for o, outlet in enumerate(reservoir.outlets) if override.outlet in (None, outlet.name)
    ]
    if not outlets:
        names = ", ".join(outlet.name for outlet in reservoir.outlets)
        raise InputError(
            f"{reservoir.name} has no outlet '{override.outlet}'. Choose from {names}."
        )
    most = max(min(float(feasible.capacities[outlets].sum()), feasible.most), 0.0)
    flows, asked = (
        override_flows(words.plant, reservoir, override, feasible.capacities, last),
        override.release_m3s,
    )
    lifts = (
        min(float(one.lifts[outlets] @ one.outlets[outlets]), one.water_m3s)
        for one in feasible.stations
    )
    least = 0.0 - sum(lifts)
    bands = dict.fromkeys(band for o in outlets for band in reservoir.outlets[o].bands)
    in_band = bool(override.outlet) and any(low < asked < high for low, high in bands)
    in_range = least * (1 + 1e-9) <= asked <= most * (1 + 1e-9)
    if in_range and abs(np.nansum(flows)) >= abs(asked) * (1 - 1e-9) and not in_band:
        return flows, least, most
    where = f"{reservoir.name}/{override.outlet}" if override.outlet else reservoir.name
    barred = "".join(
        f", but not between {words.flow(low)} and {words.flow(high)} through one outlet"
        for low, high in bands
        if in_range and (low < 0) == (asked < 0)
    )
    raise InputError(
        f"{where} cannot release {words.flow(asked)} now. "
        f"The allowed range is {words.flow(least) if least else 0} to {words.flow(most)}{barred}."
    )


def _expected_rivers(
    plant: Plant, inflows: InflowModel, inputs: DecisionInputs, time_grid: Floats
) -> tuple[Floats, Floats]:
    """The forecast's mean, then the inflow model's course; and the antecedent state after them."""
    span = plant.calendar.time_grid(Period(time_grid[0], time_grid[-1]), plant.step)
    steps = steps_from(plant, time_grid[0], len(span) - 1)
    flows = inputs.ensemble.scenarios.mean[None, : len(steps) - 1]
    antecedent = inflows.observe(inputs.antecedent, steps[: flows.shape[1] + 1], flows)
    if flows.shape[1] < len(steps) - 1:
        later, after = inflows.simulate(antecedent, steps[flows.shape[1] :], None)
        flows, antecedent = np.concatenate([flows, later], axis=1), after[-1]
    return _held(steps, flows[0], time_grid), antecedent


def _held(time_grid: Floats, rows: Floats, onto: Floats) -> Floats:
    """The row in force in each interval of `onto`. The last one stays in force."""
    middles = (onto[:-1] + onto[1:]) / 2
    return rows[np.clip(np.searchsorted(time_grid, middles) - 1, 0, len(rows) - 1)]
