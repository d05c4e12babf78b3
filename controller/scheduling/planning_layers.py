"""Which planning layer is due. Backtest and service follow this one schedule."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import isclose
from typing import Protocol

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.plant.plant import Plant
from basin.time.calendar import DAY, WEEK
from controller.estimation.drivers import SAME, Drivers
from controller.estimation.estimator import Estimate
from controller.forecasting.prices import outlooks, persistence_of
from controller.scheduling.commitment.layer import has_commitment_layer
from controller.scheduling.inputs import DecisionInputs, week_ahead
from controller.scheduling.mpc.problem import NoSolution
from controller.snapshot import Snapshot
from planners.plan import Plan
from planners.value.function import ValueFunction
from planners.weekly import Week, WeekAhead, has_weekly_layer, plan_week, week_time_grid

_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
_MOST_DRAWN_STEPS, _MOST_DRAWN_STORAGES = 28, 200


class Covers(Protocol):
    """A weekly value function, or a stand-in that plans it on demand."""

    def covering(self, time: float) -> ValueFunction | None: ...


@dataclass(frozen=True, eq=False)
class Due:
    """A replan of the week. What it starts from is only gathered if it is wanted."""

    end: float  # it tells nothing of the water value from then on
    ahead: Callable[[], WeekAhead]


class WeeklyLayer(Protocol):
    def __call__(self, due: Due | None) -> Covers | None:
        """Start a replan if one is `due`. Return the latest good week, which may be older."""


def season_is_due(plant: Plant, last: float, now: float) -> bool:
    """Whether a month, a quarter or a year has begun since `last`, as the plant file chooses."""
    months = _MONTHS.get(plant.planning.seasonal)
    index = plant.calendar.index
    return months is not None and index(now, "month") // months > index(last, "month") // months


def steps_with_no_forecast(plant: Plant, plan: Plan) -> int:
    """The MPC's horizon where the inflows are only drawn from their model.

    One step on the weekly value will do for one reservoir, or for units that are committed ahead.
    The grid for several is too coarse to follow prices by, and knows nothing of travel times.
    A plan that does not follow the level of prices keeps to one step, as release 1's did.
    """
    is_coarse = len(plant.reservoirs) > 1 and not has_commitment_layer(plant)
    if not (persistence_of(plant, plan) and is_coarse) or plant.planning.weekly_layer == "never":
        return 1
    most = min(_MOST_DRAWN_STEPS, _MOST_DRAWN_STORAGES // len(plant.reservoirs))
    return max(min(round(WEEK / plant.step_s), most), 1)


def week_basis(plant: Plant, plan: Plan, snapshot: Snapshot) -> str:
    """A key whose change makes the weekly layer due: on its calendar, and with each forecast.

    It is empty if that layer has nothing to add. A seasonal plan that has flow classes is already
    in fine steps, so only a forecast or an outage can improve on it.
    """
    issues, outages = _issues(snapshot), any(outlet.outages for _, outlet in plant.outlets)
    if not has_weekly_layer(plant, plan):
        issued = [outlook.issued_at for outlook in outlooks(plant, snapshot).values()]
        return f"{plan.data} {issued}" if issued else ""
    if plan.solution.classes and not issues and not outages:
        return ""
    period = (snapshot.time + plant.calendar.offset_s) // min(plant.planning.weekly_s, 7 * DAY)
    return f"{plan.data} {period:.0f} {issues}"


def week_due(inputs: DecisionInputs, now: Drivers) -> Due:
    """A plant with no weekly layer gets only the value over its price outlook."""
    plant, plan, snapshot = now.plant, inputs.prices.plan, inputs.prices.snapshot
    time_grid = np.array([snapshot.time])
    if has_weekly_layer(plant, plan):
        time_grid = week_time_grid(plant, snapshot.time)
    end = np.inf if outlooks(plant, snapshot) else float(time_grid[-1])
    return Due(end, partial(week_ahead, inputs, now, time_grid))


def checked(value: ValueFunction) -> None:
    """Refuse a new value function that is not finite, so that the last good one stays in use."""
    if not np.isfinite(value.table).all():
        raise NoSolution("its values are not all finite")


def checked_week(plant: Plant, plan: Plan, ahead: WeekAhead) -> Week:
    week = plan_week(plant, plan, ahead)
    for piece in week.pieces:
        checked(piece)
    return week


class InlineWeeks:
    """The weekly layer of a backtest. It plans a week in this process, when first consulted.

    An MPC whose horizon reaches the week's end takes the seasonal terminal value, so that week need
    never be planned.
    """

    def __init__(self, plant: Plant, plan: Plan) -> None:
        self.plant, self.plan, self.runs = plant, plan, 0
        self._latest: Covers | None = None

    def __call__(self, due: Due | None) -> Covers | None:
        if due:
            self._latest = _Deferred(self, due)
        return self._latest


class _Deferred:
    def __init__(self, layer: InlineWeeks, due: Due) -> None:
        self._layer, self._plan, self._due = layer, layer.plan, due

    def covering(self, time: float) -> ValueFunction | None:
        return self._week.covering(time) if time < self._due.end else None

    @cached_property
    def _week(self) -> Week:
        self._layer.runs += 1
        return checked_week(self._layer.plant, self._plan, self._due.ahead())


def schedule_basis(
    plant: Plant,
    plan: Plan,
    snapshot: Snapshot,
    estimate: Estimate,
    available: Floats,
    ceilings: Floats,
) -> str:
    """A key of everything whose change calls for a new schedule."""
    step = plant.calendar.index(snapshot.time, plant.step)
    overrides = sorted((n, o.release_m3s, o.until, o.outlet) for n, o in snapshot.overrides.items())
    shares = np.where(ceilings < np.inf, -np.sign(ceilings), 1.0) + 0.0  # held, shut or free
    usable = (available.round(2) * shares).tolist()
    seen = (snapshot.time - estimate.level_time <= plant.blind_after_s).tolist()
    return f"{step} {snapshot.mode} {plan.data} {_issues(snapshot)} {overrides} {usable} {seen}"


def in_force(model: Model, drivers: Drivers, when: Conditions) -> tuple[float, ...]:
    """This tick's prices, demands and limits. A change in them calls for a new schedule too."""
    plant = drivers.plant
    assumed = (origin not in ("reading", "forecast") for origin in drivers.origins)
    dated = (when.rate[0] != 0).tolist() if isinstance(plant.step, str) else []
    if isinstance(plant.step, str) and plant.tick != plant.step:  # these change from day to day
        bounds = [k for k in model.limit_terms if not model.terms[k].anchor]
        dated += [*when.threshold[0, bounds].tolist(), *when.demand[0].tolist()]
    return (*drivers.values.tolist(), *map(float, assumed), *map(float, dated))


def has_changed(before: tuple[float, ...], now: tuple[float, ...]) -> bool:
    return not all(isclose(a, b, rel_tol=SAME) for a, b in zip(before, now, strict=False))


def _issues(snapshot: Snapshot) -> list[tuple[str, float]]:
    return sorted((name, forecast.issued_at) for name, forecast in snapshot.forecasts.items())
