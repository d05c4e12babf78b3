"""What an override would do, before it is given. It changes nothing, and uses no solver."""

from collections.abc import Iterator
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
from controller.forecasting.scenarios import expected_drivers, expected_flows_on, steps_from
from controller.safety.feasible_range import GuardInputs, feasible_range
from controller.safety.guard import Bound, FeasibleRange, guard, guard_around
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

    trial = _Trial(plan, snapshot, drivers, inputs, plant, reservoir, override.until)
    planned, asked = trial.planned[:, own], trial.planned.copy()
    asked[:, own] = np.where(np.isnan(flows), planned, flows)
    is_locked = [one.is_interlocked for one in reservoir.outlets]  # not counted on to open further
    widest = np.minimum(feasible.capacities, np.where(is_locked, asked[0, own], np.inf))
    others = replace(feasible, capacities=widest)

    def outcome(asked: Floats) -> Preview:
        overridden, usual, cost, broken = trial.run(asked)
        bounds = () if _is_made_up_for(asked[0, own], others, flows) else feasible.bounds
        for name, amount, unit in _held_to(asked[0], own, replace(feasible, bounds=bounds), river):
            broken.setdefault(name, Breach(name, snapshot.time, amount, unit))
        ranks = {t.goal.name: t.goal.rank for t in model.terms if isinstance(t.goal, Limit)}
        ranks |= {bound.limit: bound.rank for bound in feasible.bounds}
        ranked = sorted(((one, ranks[name]) for name, one in broken.items()), key=lambda p: -p[1])
        runs = trial.model, trial.time_grid, overridden, usual
        return Preview(least, most, tuple(ranked), uses, *runs, cost, trial.planned_until)

    found = outcome(asked)
    if found.broken and np.isnan(flows).any():  # the other outlets may make up for it
        asked[:, own] = _with_the_same_release(asked[:, own], planned, others, flows)
        found = min(found, outcome(asked), key=lambda one: [rank for _, rank in one.broken])
    return found


class _Trial:
    """The time of an override, in which other flows are simulated beside the schedule's."""

    def __init__(
        self,
        plan: Plan,
        snapshot: Snapshot,
        drivers: Drivers,
        inputs: DecisionInputs,
        plant: Plant,
        reservoir: Reservoir,
        until: float,
    ) -> None:
        schedule = inputs.last
        assert schedule is not None
        self._known, self._name = (plan, snapshot, drivers, inputs), reservoir.name
        seconds, estimate = max(until - snapshot.time, plant.tick_s), inputs.estimate
        count = min(ceil(seconds / plant.tick_s - 1e-9), _MOST_INTERVALS)
        is_fine = count < _MOST_INTERVALS
        self.time_grid = np.linspace(snapshot.time, snapshot.time + seconds, count + 1)
        self.model = Model.exact(plant, step_s=plant.tick_s if is_fine else seconds / count)
        self._state = estimate.state if is_fine else self.model.at_rest(estimate.storage)
        self.planned = _held(schedule.time_grid, schedule.flows, self.time_grid)
        self._scheduled = max(int((self.time_grid[1:] <= schedule.time_grid[-1] + 1e-3).sum()), 1)
        self.planned_until = float(self.time_grid[self._scheduled])

    def run(self, asked: Floats) -> tuple[Rollout, Rollout, float, dict[str, Breach]]:
        """Its run and the schedule's, its cost, and what it breaks more than the schedule does."""
        model, time_grid, scheduled = self.model, self.time_grid, self._scheduled
        overridden, usual, threshold, cost = self._both(asked)
        if scheduled < len(asked):
            cost = self._both(asked[:scheduled])[-1]
        # Where the schedule has run out, what it would break at this reservoir excuses nothing.
        excused = usual.raw[0].copy()
        excused[scheduled:, [term.at.node == self._name for term in model.terms]] = 0.0
        anyway = {b.limit: b.amount for b in worst_breaches(model, time_grid, excused, threshold)}
        broken = {
            breach.limit: breach
            for breach in worst_breaches(model, time_grid, overridden.raw[0], threshold)
            if breach.amount > 1.01 * anyway.get(breach.limit, 0.0)
        }
        return overridden, usual, cost, broken

    def _both(self, asked: Floats) -> tuple[Rollout, Rollout, Floats, float]:
        """Both runs over the intervals of `asked`, the thresholds in them, and the cost."""
        (plan, snapshot, drivers, inputs), model = self._known, self.model
        span, planned = self.time_grid[: len(asked) + 1], self.planned[: len(asked)]
        when = model.conditions(span, expected_drivers(inputs.prices, drivers, span))
        np.minimum(when.available, working(model.plant, snapshot), out=when.available)
        rivers, antecedent = _expected_rivers(model.plant, plan.inflows, inputs, span)
        runs = [model.roll_out(self._state, when, rivers[None], one) for one in (asked, planned)]
        state = plan.inflows.state(antecedent, span[-1], inputs.prices.level(span[-1]))
        terminal = plan.value.coefficients(span[-1], state)
        values = [r.reward + plan.value.surface.value(terminal, model.fill(r.left)) for r in runs]
        return runs[0], runs[1], when.threshold, float((values[1] - values[0])[0])


def _held_to(
    asked: Floats, own: slice, feasible: FeasibleRange, river: RiverLimits
) -> Iterator[tuple[str, float, str]]:
    """Whatever the guard would hold it to must be confirmed, or it would not stand."""
    for bound in feasible.bounds:
        alone = guard(asked[own], replace(feasible, bounds=[bound]))
        if alone.held_by:
            yield bound.limit, float(np.abs(alone.flows - asked[own]).sum()), "m3/s"
    tried = np.tile(asked, (3, 1))
    tried[1, own], tried[2, own] = 0.0, feasible.capacities
    for limit, (amount, *otherwise) in zip(
        river.limits, river.beyond(tried).T.tolist(), strict=True
    ):
        if amount > 1e-3 and min(otherwise) < amount - 1e-3:
            yield limit.name, amount, UNITS[limit.at.quantity]


def _is_made_up_for(asked: Floats, feasible: FeasibleRange, flows: Floats) -> bool:
    """Whether the outlets that `flows` leaves free can keep the reservoir's own limits now."""
    if not np.isnan(flows).any():
        return False
    found = guard_around(asked, feasible, outlet := int(np.argmin(np.isnan(flows))))
    return not found.unmet and bool(found.flows[outlet] == asked[outlet])


def _with_the_same_release(
    asked: Floats, planned: Floats, feasible: FeasibleRange, flows: Floats
) -> Floats:
    """`asked` [interval, outlet], as near to the planned release as the free outlets can come."""
    outlet = int(np.argmin(np.isnan(flows)))
    kept = [b for b in feasible.bounds if b.is_least_time and b.outlet != outlet]
    kept.append(Bound.pin(outlet, flows[outlet]))
    _, first, inverse = np.unique(planned, return_index=True, return_inverse=True, axis=0)
    rows = [
        guard(row, replace(feasible, bounds=[*kept, Bound("", min(Rank), total, total)])).flows
        for row, total in zip(asked[first], planned[first].sum(axis=1), strict=True)
    ]
    return np.where(np.isnan(flows), np.array(rows)[inverse], flows)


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
    flows, antecedent = expected_flows_on(inflows, inputs.ensemble, inputs.antecedent, steps)
    return _held(steps, flows[0], time_grid), antecedent


def _held(time_grid: Floats, rows: Floats, onto: Floats) -> Floats:
    """The row in force in each interval of `onto`. The last one stays in force."""
    middles = (onto[:-1] + onto[1:]) / 2
    return rows[np.clip(np.searchsorted(time_grid, middles) - 1, 0, len(rows) - 1)]
