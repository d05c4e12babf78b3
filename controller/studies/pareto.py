"""Pareto fronts: plan for each weight, backtest each plan, and keep the undominated outcomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Literal, cast, get_args

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.forecasters import A_WEEK_OF_PRICES, ChosenForecast, Market
from basin.plant.goals import Objective
from basin.plant.plant import Plant
from basin.time.calendar import DAY, YEAR_DAYS, Period
from basin.time.series import Record
from controller.studies.backtest import Backtest, Kind
from planners.parallel import ParallelMap, Progress
from planners.plan import Options, Plan
from planners.seasonal import METHODS, make_plan
from planners.training import Training

_ROUNDING = 1e-9


_CONTROLLERS = tuple(kind for kind in get_args(Kind) if kind not in ("foresight", "recorded"))
CAUTION = "caution"
"""It is swept beside the objectives' weights, unless one of those has its name."""


def undominated(gains: Floats) -> list[bool]:
    """For `gains` [outcome, objective], where more is better. Of equal outcomes the first stays."""
    steps = _ROUNDING * np.abs(gains).max(axis=0)
    rounded = np.round(gains / np.where(steps > 0, steps, 1.0))
    kept = []
    for i, own in enumerate(rounded):
        no_worse, better = (rounded >= own).all(axis=1), (rounded > own).any(axis=1)
        kept.append(not (no_worse & better).any() and not no_worse[:i].any())
    return kept


@dataclass(frozen=True)
class Series:
    method: str
    controller: Kind
    forecast: str  # as typed

    @property
    def is_bound(self) -> bool:
        return self.controller == "foresight"

    @property
    def name(self) -> str:
        if self.is_bound:
            return "foresight"
        forecast = "" if self.forecast == "none" else f"@{self.forecast}"
        return f"{self.method}:{self.controller}{forecast}"


def parse_series(
    methods: Sequence[str], controllers: Sequence[str], forecast: str, default_method: str
) -> list[Series]:
    """Each `[METHOD:]CONTROLLER[@FORECAST]` with every method that suits it, then the bound."""
    for method in methods:
        _check_method(method, "--method")
    found: list[Series] = []
    for text in controllers or ["full"]:
        pair, at, own_forecast = text.partition("@")
        named, _, controller = pair.rpartition(":")
        if controller not in _CONTROLLERS or (at and not own_forecast):
            raise InputError(
                f"--controller is '{text}'. Choose from {', '.join(_CONTROLLERS)}, alone or as in "
                "sdp:full@perfect. The foresight bound is always drawn."
            )
        if named:
            _check_method(named, "--controller")
        if named and controller == "policy" and not METHODS[named].yields_policy:
            raise InputError(
                f"--controller is '{text}', but a plan by {named} holds no policy. "
                "Give policy-search:policy."
            )
        only = named or ("policy-search" if controller == "policy" else None)
        for method in [only] if only else methods or [default_method]:
            found.append(Series(method, cast(Kind, controller), own_forecast or forecast))
    for method in methods:
        if all(series.method != method for series in found):
            raise InputError(
                f"--method {method} is run by no controller. Remove it, or add "
                f"--controller {method}:full."
            )
    return [*dict.fromkeys(found), Series(found[0].method, "foresight", "none")]


def _check_method(method: str, option: str) -> None:
    if method not in METHODS:
        raise InputError(
            f"{option}: there is no method '{method}'. Choose from {', '.join(METHODS)}."
        )


def plan_name(method: str, weights: Mapping[str, float]) -> str:
    """The weights are spelled in full, so that no two plans share a name."""
    spelled = (f"{name}={weight!r}".removesuffix(".0") for name, weight in weights.items())
    return f"{'_'.join([method, *spelled])}.plan"


@dataclass(frozen=True, eq=False)
class Point:
    series: Series
    swept: Mapping[str, float]  # the weights that differ from point to point
    plan: Plan
    means: Mapping[str, float]  # of each objective per step, with stored water credited
    broken: Mapping[str, int]  # the steps in which each limit gave way
    score: float = 0.0  # the weighted objective per step
    worst: float = 0.0  # the same in the worst share of the years, or of the months

    @property
    def broken_steps(self) -> int:
        return sum(self.broken.values())


@dataclass(frozen=True, eq=False)
class Front:
    plant: Plant
    train: Period
    period: Period
    points: Sequence[Point]
    forecasts: Mapping[Series, str]  # in words
    seed: int = 0
    description: str = ""
    synthetic: bool = False
    notes: tuple[str, ...] = ()
    prices: str | None = None

    @property
    def sweeps_caution(self) -> bool:
        return self.points[0].plan.options.caution is not None

    @cached_property
    def objectives(self) -> list[Objective]:
        """Those that are traded. One with no weight anywhere is only reported."""
        return [
            objective
            for objective in self.plant.objectives
            if any(objective.name in p.swept or p.plan.weights[objective.name] for p in self.points)
        ]

    @cached_property
    def kept(self) -> list[Point]:
        """Each series is judged alone, so that the weaker ones can still be compared."""
        groups = ([p for p in self.points if p.series == series] for series in self.forecasts)
        return [point for group in groups for point in self._undominated(group)]

    def plan_file(self, point: Point) -> str | None:
        """Where a point's plan is written, if it is one to pick."""
        if point.series.is_bound or point not in self.kept:
            return None
        return f"plans/{plan_name(point.series.method, point.swept)}"

    def _undominated(self, points: Sequence[Point]) -> list[Point]:
        """Limits count as a cost, or a plan could beat another by breaking them."""
        gains = [
            [
                *(o.sign * point.means[o.name] for o in self.objectives),
                -point.broken_steps,
                point.worst * self.sweeps_caution,
            ]
            for point in points
        ]
        return [p for p, kept in zip(points, undominated(np.array(gains)), strict=True) if kept]


@dataclass(frozen=True, eq=False)
class Sweep:
    """All that a front depends on."""

    plant: Plant
    record: Record
    train: Period
    period: Period
    storage: Floats
    weights: Sequence[Mapping[str, float]]  # of the objectives that are swept
    options: Mapping[str, Options]  # by method
    series: Sequence[Series]
    forecasts: Mapping[str, ChosenForecast]  # by how they were typed
    market: Market = A_WEEK_OF_PRICES


def run_sweep(sweep: Sweep, parallel: ParallelMap, progress: Progress) -> list[Point]:
    recipes = list(product(sweep.options, sweep.weights))
    tasks = [chosen(sweep.plant, sweep.options[method], weights) for method, weights in recipes]
    made = parallel("Planning", partial(_plan, sweep.record, sweep.train), tasks, progress)
    plans = {plan_name(*recipe): plan for recipe, plan in zip(recipes, made, strict=True)}

    runs = [
        (series, weights, plans[plan_name(series.method, weights)])
        for series, weights in product(sweep.series, sweep.weights)
    ]
    backtests = [(series, plan) for series, _, plan in runs]
    outcomes = parallel("Backtesting", partial(_outcome, sweep), backtests, progress)
    return [
        Point(series, weights, plan, *outcome)
        for (series, weights, plan), outcome in zip(runs, outcomes, strict=True)
    ]


def chosen(plant: Plant, options: Options, swept: Mapping[str, float]) -> tuple[Plant, Options]:
    """For one combination of the weights that are swept."""
    weights = dict(swept)
    is_named = any(objective.name == CAUTION for objective in plant.objectives)
    caution = None if is_named else weights.pop(CAUTION, None)
    return plant.weighted(weights), replace(options, caution=caution)


def spell_length(period: Period) -> Literal["year", "month"]:
    """Of the spells among which the worst outcomes are sought."""
    return "year" if period.end - period.start > 2.9 * YEAR_DAYS * DAY else "month"


def _plan(record: Record, train: Period, task: tuple[Plant, Options]) -> Plan:
    return make_plan(Training(task[0], record, train), task[1])


def _outcome(
    sweep: Sweep, task: tuple[Series, Plan]
) -> tuple[dict[str, float], dict[str, int], float, float]:
    series, plan = task
    plant, forecaster = plan.applied_to(sweep.plant), sweep.forecasts[series.forecast].forecaster
    backtest = Backtest(
        plant, plan, sweep.record, sweep.period, sweep.storage, forecaster, market=sweep.market
    )
    trace = backtest.run(series.controller)
    means = {
        objective.name: trace.total(k, with_stored=True) / len(trace.sources)
        for k, objective in enumerate(plant.objectives)
    }
    months = np.array([plant.calendar.index(time, "month") for time in trace.time_grid[:-1]])
    spells = (months - months[0]) // (12 if spell_length(sweep.period) == "year" else 1)
    steps, worst = np.bincount(spells), replace(plant.control.caution, weight=1.0)
    in_worst = worst.value(steps / steps.sum(), np.bincount(spells, trace.scores) / steps)
    broken = {violation.worst.limit: violation.steps for violation in trace.violations()}
    return means, broken, trace.score, float(in_worst)
