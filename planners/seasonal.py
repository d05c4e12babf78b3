"""The seasonal layer: from the training years to a plan, by any of the methods."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.plant.fingerprint import fingerprint
from basin.plant.plant import Plant
from basin.time.calendar import YEAR_DAYS, Period
from basin.time.series import Record
from planners.dp.search import Realisations
from planners.dp.traces import Transitions
from planners.methods import find_methods
from planners.parallel import Progress, silent
from planners.plan import Options, Plan, Solution
from planners.training import Training
from planners.value.function import ValueFunction

METHODS = find_methods()
_GUIDE_YEARS = 40


def default_method(plant: Plant, options: Options | None = None) -> str:
    """A grid's cost grows exponentially with the reservoirs, so three or more get cuts.

    An option that only another method takes chooses the best of those for the plant's size.
    """
    count, given = len(plant.reservoirs), options or Options()
    if count < 3:
        return "sdp"
    is_grid = given.points or given.classes or given.interpolation
    if not (is_grid or given.transitions != Transitions()):
        return "sddp"
    return "neuro-dp" if count > 5 else "ssdp" if count < 5 else "sdp"


def make_plan(training: Training, options: Options, progress: Progress = silent) -> Plan:
    method = options.method or default_method(training.plant, options)
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose from {', '.join(METHODS)}.")
    if options.caution is not None:
        training = replace(training, plant=training.plant.cautious(options.caution))
    solution = METHODS[method].solve(training, options, progress)
    progress("Drawing the guide curve", 0.0)
    return plan_around(solution, method, training, options)


def plan_around(solution: Solution, method: str, training: Training, options: Options) -> Plan:
    """Complete a method's solution into a plan, with its guide curve and its provenance."""
    plant, guide = training.plant, solution.guide
    if guide is None:
        guide = _median_storage(training, solution.value, np.random.default_rng(options.seed))
    return Plan(
        method=method,
        options=options,
        site=plant.site,
        weights={objective.name: objective.weight for objective in plant.objectives},
        train=training.period,
        physics=fingerprint(plant),
        data=training.digest,
        scales=training.scales,
        inflows=training.inflows,
        profile=training.profile,
        solution=solution,
        guide=guide,
    )


def replan(plant: Plant, plan: Plan, record: Record, now: float) -> Plan | None:
    """The seasonal layer's rerun. None if the record holds nothing that `plan` has not learnt.

    It picks up corrections to the training years. A plant that learns also adds the whole steps
    that have been recorded since, up to `now`.
    """
    period = plan.train
    if plant.planning.learn:
        recorded = min(now, *(float(record[name].time_grid[-1]) for name in plant.rivers))
        today = plant.calendar.midnight(plant.calendar.date_of(recorded))
        period = Period(period.start, max(period.end, today))
    training = Training(plant, record, period)
    if training.digest == plan.data or np.isnan(training.rivers).mean() > 0.5:
        return None
    return make_plan(training, replace(plan.options, method=plan.method))


def _median_storage(training: Training, value: ValueFunction, rng: np.random.Generator) -> Floats:
    """The guide curve: the median storage when `value` is followed through synthetic years.

    Each run lasts two years, of which the first is a warm-up.
    """
    inflows, model = training.inflows, training.search.model
    year = training.year if len(model.empty) == 1 else training.coarse_year
    when, members = training.conditions(year), np.arange(_GUIDE_YEARS)
    storage = np.tile(model.empty + model.usable / 2, (_GUIDE_YEARS, 1))
    after = np.tile(inflows.usual(), (1, _GUIDE_YEARS, 1, 1))
    medians = np.empty((year.stages, len(model.empty)))
    for _ in range(2):
        for t, (start, end) in enumerate(pairwise(year.time_grid)):
            time_grid = year.calendar.time_grid(Period(start, end), inflows.year.step)
            flows, after = inflows.simulate(after[-1], time_grid, rng)
            medians[t] = np.median(storage, axis=0)
            later = value.coefficients(end, inflows.state(after[-1], end))[:, None]
            ahead = Realisations(flows.mean(1)[:, None], np.ones((len(later), 1)), later, later[:0])
            now = when.during(slice(t, t + 1))
            storage = training.search.best(value.surface, now, ahead, members, storage)[2]
    days, starts = np.arange(YEAR_DAYS), year.days[:-1]
    return np.column_stack([np.interp(days, starts, own, period=YEAR_DAYS) for own in medians.T])
