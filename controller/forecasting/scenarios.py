"""Inflow scenarios for the horizon: from the forecasts, or else from the inflow model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from basin.arrays import Floats
from basin.hydrology.forecast import Forecast
from basin.hydrology.inflows import InflowModel
from basin.hydrology.scenarios import Scenarios, reduce_ensemble, stratum_means
from basin.plant.plant import Plant
from basin.time.calendar import DAY
from controller.estimation.drivers import Drivers, plausible_range, uses
from controller.forecasting.hydrologic_state import Belief, History
from controller.forecasting.prices import ExpectedPrices
from controller.forecasting.skill import CERTAIN, Skill
from controller.snapshot import Alarm, Snapshot
from planners.plan import Plan

SAMPLES = 12
"""Inflows over which a single step is weighed when there is no forecast. A large system takes
`control.members`."""
_PATHS = 200
_DRY_PROBABILITY = 0.03
_MOST_STEPS = 720
_LATEST_START_S = 2 * DAY
"""The inflow model bridges the time to a forecast that starts no later than this."""
_OLD_S = 2 * DAY
_IMPLAUSIBLE = 10.0
"""Times the inflow model's own ceiling."""


@dataclass(frozen=True, eq=False)
class InflowScenarios:
    time_grid: Floats  # from now; the first step may be partly gone
    scenarios: Scenarios
    is_forecast: bool  # or else drawn from the inflow model
    plain: Floats | None = None  # the forecast's log totals, if it had a single member
    alarms: tuple[Alarm, ...] = ()

    def cut(self, steps: int) -> "InflowScenarios":
        scenarios = replace(self.scenarios, flows=self.scenarios.flows[:, :steps])
        return replace(self, time_grid=self.time_grid[: steps + 1], scenarios=scenarios)


def inflow_scenarios(
    plant: Plant,
    plan: Plan,
    snapshot: Snapshot,
    history: History,
    belief: Belief | None,
    steps: int = 1,
) -> InflowScenarios:
    """The inflows that the next schedule is made for. With no forecast, they cover `steps`."""
    antecedent = history.antecedent_or_usual(plan.inflows)
    ensemble = from_forecasts(plant, plan, snapshot, antecedent, history.skill)
    if steps > 1 and not ensemble.is_forecast:
        ensemble = _drawn(plant, plan, antecedent, ensemble, steps)
    return with_dry_tail(plant, plan, antecedent, _from_predictor(plant, plan, belief, ensemble))


def from_forecasts(
    plant: Plant, plan: Plan, snapshot: Snapshot, antecedent: Floats, skill: Skill
) -> InflowScenarios:
    """The inflows up to where the forecasts end. With none, those of one step."""
    now, inflows = snapshot.time, plan.inflows
    forecasts = {
        name: _plausible(snapshot.forecasts[name], _IMPLAUSIBLE * ceiling + 1)
        for name, ceiling in zip(plant.rivers, inflows.ceiling, strict=True)
        if name in snapshot.forecasts
    }
    reach = max((forecast.end - now for forecast in forecasts.values()), default=0.0)
    time_grid = steps_from(plant, now, min(max(ceil(reach / plant.step_s) + 1, 1), _MOST_STEPS))
    members, complaints = _usable_parts(plant, forecasts, time_grid)
    for name in plant.forecast_names[len(plant.rivers) :]:
        if name in snapshot.forecasts and (flaws := snapshot.forecasts[name].flaws):
            complaints[name] = f"is flawed: {flaws}"
    alarms = tuple(
        Alarm(f"forecast.{name}", "warning", f"The forecast of {name} {complaint}.")
        for name, complaint in complaints.items()
    )
    if not members:
        count = plant.control.members if plant.is_large else SAMPLES
        scenarios = inflows.next_step(antecedent, now, time_grid[1], count)
        return InflowScenarios(time_grid[:2], scenarios, is_forecast=False, alarms=alarms)

    count, steps = max(map(len, members.values())), min(m.shape[1] for m in members.values())
    time_grid, flows = time_grid[: steps + 1], np.full((count, steps, len(plant.rivers)), np.nan)
    for name, usable in members.items():
        flows[:, :, plant.rivers.index(name)] = usable[np.arange(count) % len(usable), :steps]
    if np.isnan(flows).any():
        flows = np.where(np.isnan(flows), inflows.simulate(antecedent, time_grid, None)[0], flows)
    plain = inflows.size(flows[0]) if count == 1 else None
    errors = skill.errors(steps, plant.step_s)
    if plain is not None and errors.max() > CERTAIN:
        own = inflows.size(inflows.next_flows(antecedent, now, time_grid[1])[0]) - plain[0]
        factors = skill.factors(errors, plant.step_s, (float(own.mean()), float(own.var())))
        flows = (flows + inflows.shift) * factors[:, :, None] - inflows.shift
    scenarios = reduce_ensemble(flows, inflows.shares, plant.control.members)
    return InflowScenarios(time_grid, scenarios, True, plain, alarms)


def with_dry_tail(
    plant: Plant, plan: Plan, antecedent: Floats, ensemble: InflowScenarios
) -> InflowScenarios:
    """Add the driest inflow on offer where a minimum flow downstream counts on a river to join.

    The other scenarios are means, which a real step falls short of every so often.
    """
    reservoirs = {reservoir.name for reservoir in plant.reservoirs}
    sides = (limit for limit in plant.limits if limit.kind == "min" and not limit.stand_in)
    if ensemble.is_forecast or all(limit.at.node in reservoirs for limit in sides):
        return ensemble
    driest = plan.inflows.next_flows(antecedent, *ensemble.time_grid[:2])[0].min(axis=0)
    flows, probability = ensemble.scenarios.flows, ensemble.scenarios.probability
    flows = np.concatenate([np.minimum(driest, flows[:1]), flows])
    return replace(
        ensemble,
        scenarios=Scenarios(
            flows, np.append(_DRY_PROBABILITY, (1 - _DRY_PROBABILITY) * probability)
        ),
    )


def _drawn(
    plant: Plant, plan: Plan, antecedent: Floats, ensemble: InflowScenarios, steps: int
) -> InflowScenarios:
    """From the inflow model. The draws are the same each time, so the schedule does not jump."""
    time_grid, rng = steps_from(plant, ensemble.time_grid[0], steps), np.random.default_rng(0)
    flows = plan.inflows.simulate(np.repeat(antecedent, _PATHS, axis=0), time_grid, rng)[0]
    scenarios = reduce_ensemble(flows, plan.inflows.shares, plant.control.members)
    if not _fears_extremes(plant):
        scenarios = Scenarios.equally_likely(flows.mean(axis=0, keepdims=True))
    return replace(ensemble, time_grid=time_grid, scenarios=scenarios)


def _fears_extremes(plant: Plant) -> bool:
    """If not, only spill is at stake, and the mean course does nearly as well in far less time."""
    has_costs = any(goal.kind in ("excess", "deficit") for goal in plant.objectives)
    has_table = any(reservoir.flood_table for reservoir in plant.reservoirs)
    return bool(plant.limits or has_costs or has_table or plant.control.caution)


def _from_predictor(
    plant: Plant, plan: Plan, belief: Belief | None, ensemble: InflowScenarios
) -> InflowScenarios:
    """With no forecast, the predictor's own. For shorter steps the inflow model knows better."""
    predictor = plan.solution.predictor
    if (
        predictor is None
        or belief is None
        or ensemble.is_forecast
        or not isinstance(plant.step, str)
    ):
        return ensemble
    probabilities, flows = (
        predictor.probabilities(belief.state, belief.stage),
        predictor.flows[belief.stage],
    )
    quantiles = (np.arange(50 * SAMPLES) + 0.5) / (50 * SAMPLES)
    draws = flows[np.minimum(np.searchsorted(np.cumsum(probabilities), quantiles), len(flows) - 1)][
        None
    ]
    probability, (means,) = stratum_means(draws @ plan.inflows.shares, SAMPLES, draws)
    return replace(ensemble, scenarios=Scenarios(means[0][:, None], probability))


def steps_from(plant: Plant, now: float, count: int) -> Floats:
    time_grid = plant.calendar.time_grid_from(now, count, plant.step)
    time_grid[0] = now
    return time_grid


def expected_flows_on(
    inflows: InflowModel, ensemble: InflowScenarios, antecedent: Floats, steps: Floats
) -> tuple[Floats, Floats]:
    """The ensemble's mean and then the inflow model's course, as [1, step, river]; and the
    antecedent flow state after them."""
    flows = ensemble.scenarios.mean[None, : len(steps) - 1]
    antecedent = inflows.observe(antecedent, steps[: flows.shape[1] + 1], flows)
    if flows.shape[1] < len(steps) - 1:
        later, after = inflows.simulate(antecedent, steps[flows.shape[1] :], None)
        flows, antecedent = np.concatenate([flows, later], axis=1), after[-1]
    return flows, antecedent


def expected_drivers(prices: ExpectedPrices, now: Drivers, time_grid: Floats) -> Floats:
    """Prices and the like: as they are now, then as forecast, and then as usual or as expected.

    A limit stays at its last known value. A forecast price is its mean over the rest of the step.
    """
    plant, snapshot, drivers = now.plant, prices.snapshot, prices.plan.profile.over(time_grid)
    if columns := plant.price_columns:
        drivers[:, columns] = prices.unpublished(time_grid, drivers[:, columns])
    for i, (name, own) in enumerate(zip(plant.drivers, uses(plant), strict=True)):
        forecast, kinds = snapshot.forecasts.get(name), {use.kind for use in own}
        known = forecast.over(time_grid).mean(axis=0) if forecast else drivers[:, i] * np.nan
        if "price" not in kinds:
            low, high = plausible_range(plant, own)
            known[(known < low) | (known > high)] = np.nan
        if now.origins[i] != "forecast" or not kinds <= {"price"} or np.isnan(known[0]):
            known[0] = now.values[i]
        if "limit" in kinds and now.origins[i] != "usual":
            known = known[np.maximum.accumulate(np.arange(len(known)) * ~np.isnan(known))]
        drivers[:, i] = np.where(np.isnan(known), drivers[:, i], known)
    return drivers


def _plausible(forecast: Forecast, most: float) -> Forecast:
    wild = (forecast.members > most) | (forecast.members < -most / _IMPLAUSIBLE / 2)
    if not wild.any():
        return forecast
    return replace(forecast, members=np.where(wild, np.nan, forecast.members))


def _usable_parts(
    plant: Plant, forecasts: Mapping[str, Forecast], time_grid: Floats
) -> tuple[dict[str, Floats], dict[str, str]]:
    """By river: the members that can be used, and what is wrong with the forecast."""
    parts = {name: _usable_part(plant, forecast, time_grid) for name, forecast in forecasts.items()}
    members = {name: usable for name, (usable, _) in parts.items() if usable.size}
    complaints = {name: complaint for name, (_, complaint) in parts.items() if complaint}
    ends = {name: float(time_grid[usable.shape[1]]) for name, usable in members.items()}
    for name, end in ends.items():
        if max(ends.values()) - end > max(DAY, plant.step_s):
            short = f"is short: it ends at {plant.calendar.iso(end)}, and the others with it"
            complaints.setdefault(name, short)
    return members, complaints


def _usable_part(plant: Plant, forecast: Forecast, time_grid: Floats) -> tuple[Floats, str | None]:
    """The members up to the last step that they cover, and what is wrong with them."""
    members, when = forecast.over(time_grid), plant.calendar.iso
    covered = np.flatnonzero(~np.isnan(members[0]))
    if not len(covered):
        cause = forecast.flaws or f"it covers {when(forecast.start)} to {when(forecast.end)}"
        return members[:, :0], f"is not used, as it has nothing for the coming steps: {cause}"
    if time_grid[covered[0]] - time_grid[0] > max(_LATEST_START_S, plant.step_s):
        return members[:, :0], f"is not used, as it only starts at {when(forecast.start)}"
    complaint = f"is flawed: {forecast.flaws}" if forecast.flaws else None
    if time_grid[0] - forecast.issued_at > max(_OLD_S, 2 * plant.step_s):
        complaint = f"is old, from {when(forecast.issued_at)}; what is left of it is used"
    return members[:, : covered[-1] + 1], complaint
