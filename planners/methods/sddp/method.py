"""Periodic SDDP: one year after another, each ending in the cuts that the last one began with.

That is a horizon of some years with no discount, solved from its end. The furthest years only have
to say roughly what water is worth, so they get few passes, and the very furthest no uncertainty.
Each year's heads are linearised about the mean run of the one before. The plan is the last year's
cuts, whose passes go on until their bound has settled.
"""

from dataclasses import replace
from math import ceil, log

import numpy as np

from basin.arrays import Floats, Ints
from basin.physics.linear.relaxed import Reference, Relaxed
from basin.plant.wording import figure
from basin.prices import PriceLevel
from basin.time.calendar import DAY, YEAR_DAYS
from planners.dp.bellman import Convergence
from planners.dp.price_levels import COARSE_LEVELS, is_all_priced
from planners.method import Cost, Facts, Method
from planners.methods.sddp.inflows import LinearInflows
from planners.methods.sddp.passes import (
    Batch,
    Cuts,
    Horizon,
    Passes,
    heights,
    run_batch,
    selected,
    without_uncertainty,
)
from planners.methods.sddp.stage import stages_of
from planners.parallel import Progress
from planners.plan import Bracket, Options, Plan, Solution
from planners.training import Training
from planners.value.by_price import level_weights
from planners.value.cuts import CutValue

_SAMPLES = 10
_CERTAIN_YEARS, _CERTAIN_PASSES = 10, 6
_EARLIER_YEARS = (1 / 8, 1 / 8, 1 / 4, 1 / 4)
"""Their passes, as shares of the last year's."""
_BATCHES, _ROUNDS, _MOST_ROUNDS = 4, 4, 7
"""The last year's passes come in rounds of batches, however many processes there are."""
_RUNS, _SETTLED = 100, 4e-3
"""The years that are simulated, and the most that a round may move a bound that has settled."""
_USUAL_WORK, _CUTTING = 2.6, "Adding cuts"
"""As a multiple of the last year's first passes. Later passes are slower, having more cuts."""


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    years, passes = _Years(training, options.seed), _passes(training, options)
    work, done = passes * _USUAL_WORK, 0.0

    def run(batches: int, count: float) -> None:
        nonlocal done
        each = max(ceil(count / batches), 2)
        years.round(batches, each, lambda _, share: show(done + share * batches * each))
        show(done := done + batches * each)

    def show(made: float) -> None:
        progress(_CUTTING, min(made / work, 0.99))

    for _ in range(_CERTAIN_YEARS):
        years.begin(is_certain=True)
        years.round(1, _CERTAIN_PASSES, lambda *_: show(0.0))
    for share in _EARLIER_YEARS:
        years.begin()
        run(2, share * passes)
    years.begin()
    bounds = list[float]()
    for number in range(1, _MOST_ROUNDS + 1):
        run(_BATCHES, passes / _ROUNDS)
        bounds.append(Passes(years.horizon, years.cuts).bound() * years.unit)
        change = abs(bounds[-min(number, 2)] - bounds[-1]) / max(abs(bounds[-1]), years.unit)
        if number == _MOST_ROUNDS or (number >= _ROUNDS and change <= _SETTLED):
            bracket = years.bracket(bounds[-1])
            if bracket.is_closed:
                break
    convergence = Convergence(len(years.cuts.planes), change, _SETTLED)
    return Solution(years.value(), convergence, bracket=bracket, guide=years.guide())


def _passes(training: Training, options: Options) -> int:
    return options.samples or min(112 + 4 * len(training.plant.reservoirs), 320)


class _Years:
    """The year that is being solved, and what it takes over from the one after it."""

    horizon: Horizon
    cuts: Cuts

    def __init__(self, training: Training, seed: int) -> None:
        self._training, self._seed, self._year = training, seed, training.coarse_year
        model, year, plant = training.search.model, self._year, training.plant
        time_grid = plant.calendar.time_grid(training.period, year.step)
        known = year, time_grid, training.flows(time_grid), training.inflows.shares
        self._inflows = LinearInflows.fit(*known, _SAMPLES)
        self._levels, self._moves = _chain_of_prices(training)
        self.unit = 1e-2 * training.scales.water_value * float(model.usable.mean())
        self._start = np.append(np.full(len(model.empty), 0.75), np.ones(len(plant.rivers)))
        self._states, self._rounds, self.count = [self._start] * _BATCHES, 0, 0
        self._reference = _passing(training, self._inflows.mean - self._inflows.shift)
        self._trials = np.tile(self._start, (1, year.stages, 1))

    def begin(self, is_certain: bool = False) -> None:
        training, year, inflows = self._training, self._year, self._inflows
        last = np.zeros((1, len(self._levels), 1 + len(self._start)))
        if self.count:
            planes, trials = self.cuts.planes[:, 0], self.cuts.trials[:, 0]
            kept = np.unique(np.concatenate([selected(p, trials) for p in planes.swapaxes(0, 1)]))
            last, self._trials = planes[kept], self.cuts.trials
            last[..., 0] -= heights(last[:, 0], self._start[None]).min()
        when = training.conditions(year)
        self._form = Relaxed(
            training.search.model, when, self._reference, inflows.mean, inflows.shift
        )
        levels = [training.conditions(year, PriceLevel(level)) for level in self._mean_levels()]
        stages = stages_of(self._form, training.scales, levels, self.unit)
        caution = training.plant.control.caution
        caution = replace(caution, weight=caution.weight / year.stages**0.5)
        horizon = Horizon(stages, inflows, last, self._start, self._moves, caution)
        self.horizon = without_uncertainty(horizon) if is_certain else horizon
        self.cuts, self.count = Cuts.none(horizon), self.count + 1

    def round(self, batches: int, each: int, progress: Progress) -> None:
        """A year's first cuts are at the trial states of the year after it."""
        self._rounds += 1
        given = 0 if len(self.cuts.planes) else max(min(each // 2, len(self._trials) // batches), 1)
        tasks = [
            Batch(
                self.horizon,
                self.cuts,
                (self._seed, self._rounds, b),
                self._states[b],
                max(each - given, 1),
                self._trials[-1 - (b + batches * np.arange(given)) % len(self._trials)],
            )
            for b in range(batches)
        ]
        results = self._training.parallel("Cuts", run_batch, tasks, progress)
        for b, (planes, trials, _, state) in enumerate(results):
            self.cuts, self._states[b] = self.cuts + Cuts(planes, trials), state
        typical = self._form.typical(np.mean([result[2] for result in results], axis=0).T.ravel())
        self._reference = Reference._make(
            (a + b) / 2 for a, b in zip(typical, self._reference, strict=True)
        )

    def bracket(self, bound: float) -> Bracket:
        rng = np.random.default_rng([self._seed, 0])
        gains = Passes(self.horizon, self.cuts).simulated(_RUNS, rng) * self.unit
        margin = 1.96 * float(gains.std(ddof=1)) / _RUNS**0.5
        return Bracket(bound, float(gains.mean()), margin, self.count, bool(self.horizon.caution))

    def guide(self) -> Floats:
        """The median storages over the trial states, by day."""
        model, days = self._training.search.model, self._year.days[:-1]
        medians = (
            model.empty + model.usable * np.median(self.cuts.trials, axis=0)[:, : len(model.empty)]
        )
        each = [np.interp(np.arange(YEAR_DAYS), days, own, period=YEAR_DAYS) for own in medians.T]
        return np.column_stack(each)

    def value(self) -> CutValue:
        """The year's last boundary is its first again, a pass later."""
        training, year, plant = self._training, self._year, self._training.plant
        planes, trials = (
            np.concatenate([own, np.roll(own[:, :1], -1, axis=0)], axis=1).swapaxes(0, 1)
            for own in (self.cuts.planes, self.cuts.trials)
        )
        count = min(max(3000 // (1 + len(plant.reservoirs)), 48), 96, planes.shape[1])
        chosen, rounding = zip(
            *(_fewest(p[:, 0], x, count) for p, x in zip(planes, trials, strict=True)), strict=True
        )
        planes[..., 0] -= planes[..., 0].min(axis=(1, 2), keepdims=True)

        model, before = training.inflows, np.arange(-1, year.stages) % year.stages
        fine = model.year.stage(year.time_grid)[before]
        mean = self._inflows.mean[before]
        is_coarse = isinstance(plant.step, str)
        return CutValue(
            year,
            planes.swapaxes(1, 2) * self.unit,
            np.array(chosen),
            np.array(rounding) * self.unit,
            np.array([1.0, 0.0, 0.0] if is_coarse else [0.0, 0.5, 0.5]),
            np.stack([model.mean[fine] - np.log(mean), model.spread[fine]], axis=1),
            (self._inflows.shift - model.shift) / mean,
            self._levels,
            training.persistence if plant.has_price_level else None,
            plant.has_price_level and is_all_priced(plant),
        )

    def _mean_levels(self) -> Floats:
        """Over a stage, in which they fade."""
        if len(self._levels) == 1:
            return np.zeros(1)
        fades = (
            YEAR_DAYS * DAY / self._year.stages * log(2) / self._training.persistence.half_life_s
        )
        return np.asarray(np.multiply(self._levels, -np.expm1(-fades) / fades))


def _chain_of_prices(training: Training) -> tuple[tuple[float, ...], Floats]:
    """The levels, the usual one first, and the probabilities by which they fade into each other."""
    if not training.plant.has_price_level:
        return (0.0,), np.ones((1, 1))
    levels, stage_s = (0.0, *COARSE_LEVELS), YEAR_DAYS * DAY / training.coarse_year.stages
    lasting = float(training.persistence.lasting(stage_s))
    return levels, np.array([level_weights(levels, level * lasting) for level in levels])


def _passing(training: Training, rivers: Floats) -> Reference:
    """The first reference: reservoirs three quarters full, which pass their mean inflows."""
    search, when = training.search, training.conditions(training.coarse_year)
    model, asked = search.model, search.passing(rivers)
    start = model.at_rest(model.empty + 0.75 * model.usable)
    runs = (
        model.roll_out(start, when.during(slice(t, t + 1)), rivers[None, t : t + 1], asked[t], True)
        for t in range(len(rivers))
    )
    readings = np.array([run.readings[0, 0] for run in runs])
    return Reference(np.tile(start.storage, (len(rivers), 1)), readings, rivers)


def _fewest(planes: Floats, trials: Floats, count: int) -> tuple[Ints, float]:
    """The cuts that together lie closest above all of them at the trial states, taken greedily;
    and a rounding, from how far the next of those usually lies above the lowest."""
    above = heights(planes, trials)
    above -= above.min(axis=0)
    chosen, errors = list[int](), np.full(len(trials), np.inf)
    for _ in range(count):
        totals = np.sqrt(np.minimum(above, errors)).sum(axis=1)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
        errors = np.minimum(errors, above[chosen[-1]])
    nearest = np.sort(above[chosen], axis=0)
    gap = float(np.median(nearest[min(4, count - 1)] - nearest[0]))
    return np.array(chosen), max(gap, 1e-2)


def cost(training: Training, options: Options) -> Cost:
    plant, stages = training.plant, training.coarse_year.stages
    levels, passes = len(_chain_of_prices(training)[0]), _passes(training, options)
    size = len(plant.reservoirs) + len(plant.rivers)
    solves = stages * levels * _SAMPLES * passes * (1.1 + sum(_EARLIER_YEARS))
    seconds = solves * (1.5e-4 + 1e-5 * len(plant.nodes) + 1e-8 * size * passes)
    return Cost(seconds, stages * levels * (5e5 + 200.0 * size * passes))


def facts(plan: Plan) -> Facts:
    bracket, value = plan.solution.bracket, plan.value
    assert bracket is not None and isinstance(value, CutValue)
    stages, passes = value.year.stages, value.table.shape[2]
    verdict = "settled" if plan.solution.convergence.reached else "not settled"
    simulated = f"{figure(bracket.simulated)} ± {figure(bracket.margin)}, at 95 %"
    if bracket.is_cautious:
        simulated += "; that is a mean, so under caution it bounds nothing"
    return [
        (
            "Cuts",
            f"{stages} stages, {passes} passes, a horizon of {bracket.years} years",
        ),
        ("Bound", f"{figure(bracket.bound)} for a year from three quarters full, {verdict}"),
        ("Simulated", simulated),
    ]


def share_done(_training: Training, what: str, done: float) -> float | None:
    return done if what == _CUTTING else None


METHOD = Method(
    "sddp", solve, cost, ("samples",), facts=facts, is_cautious=True, share_done=share_done, order=3
)
