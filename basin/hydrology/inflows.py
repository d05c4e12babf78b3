"""What the rivers may do next, given the season and what they have done.

Each river's log flow is measured from its seasonal mean, in seasonal standard deviations. The
next anomalies are a linear function of the rivers' *wetness*: the last anomalies, and their
running means over a day and over two weeks. So a rising river differs from a falling one, and a
wet year from a shower. The surprise on top is not a fitted distribution but the training years'
own, drawn for all rivers together from the same season, time of day and third of wetness. That
keeps their correlation and skew. Since surprises compound on a log scale, floods beyond the
record occur, up to `ceiling`.

Fit the inflow model to a record.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from basin.arrays import Floats, Ints
from basin.hydrology.scenarios import Scenarios, stratum_means
from basin.time.calendar import DAY, YEAR_DAYS, nominal_seconds
from basin.time.seasons import Year

SEASONS = 24
THIRDS = 3


def memory_seconds(year: Year) -> Floats:
    """The time constants of wetness. The first is as good as none."""
    step = nominal_seconds(year.step)
    return np.array([1e-6, max(DAY, step), max(14 * DAY, 4 * step)])


def season_of(year: Year, stage: Ints) -> Ints:
    middle = (year.days[stage] + year.days[stage + 1]) / 2
    return np.asarray(middle * SEASONS / YEAR_DAYS).astype(np.int64)


@dataclass(frozen=True, eq=False)
class ExogenousState:
    """What a water value may depend on besides time and storage. Each array is by member."""

    outlook: Floats  # the log of the total inflow to expect next
    antecedent: Floats  # [member, 3, river]: each river's own antecedent flow state


@dataclass(frozen=True, eq=False)
class InflowModel:
    """Wetness is always an array [batch, 3, river], and flows are in m³/s."""

    year: Year
    shares: Floats  # [river]: each one's factor in the basin's total inflow
    shift: Floats  # [river]: added before the logarithm, as a net inflow may be negative
    ceiling: Floats  # [river]
    mean: Floats  # [stage, river], of log flow
    spread: Floats
    slopes: Floats  # [season, phase, 3 × river, river]
    thirds: Floats  # [season, phase, 2]: the mean predicted anomalies that part the pools
    residuals: Floats  # [season, phase, third, sample, river]

    def usual(self) -> Floats:
        """The wetness to assume when nothing has been seen."""
        return np.zeros((1, 3, len(self.shares)))

    def size(self, flows: Floats) -> Floats:
        """One figure for the flows of all the rivers: the log of their total."""
        return np.asarray(np.log(self._positive(flows) @ self.shares))

    def observe(self, antecedent: Floats | None, time_grid: Floats, flows: Floats) -> Floats:
        """The wetness after `flows` [batch, step, river].

        A river with no reading (NaN) is taken to be as wet as the others. If none has one, the
        anomalies follow their expected course.
        """
        stage = self.year.stage(time_grid)
        anomalies = self._anomalies(stage, flows)
        if np.isnan(anomalies).any():
            known = ~np.isnan(anomalies)
            gauges = np.maximum(known.sum(axis=2, keepdims=True), 1)
            others = np.nansum(anomalies, axis=2, keepdims=True) / gauges
            anomalies = np.where(known, anomalies, others)
            if not known.any():
                held = self.usual() if antecedent is None else antecedent
                anomalies += self._predict(held, int(stage[0]), time_grid[1] - time_grid[0])[
                    :, None
                ]
        if antecedent is None:
            antecedent = np.repeat(anomalies[:, :1], 3, axis=1)
        kept = np.exp((time_grid - time_grid[-1]) / memory_seconds(self.year)[:, None])
        return np.asarray(kept[:, :1] * antecedent + np.diff(kept) @ anomalies)

    def outlook(self, antecedent: Floats, time: float) -> Floats:
        """The `size` of the flows to expect from `time` on. It is a plan's hydrologic state."""
        seconds = nominal_seconds(self.year.step)
        stage = int(self.year.stage(np.array([time, time + min(seconds, DAY)]))[0])
        return self.size(self._flows(stage, self._predict(antecedent, stage, seconds)))

    def state(self, antecedent: Floats, time: float) -> ExogenousState:
        return ExogenousState(self.outlook(antecedent, time), antecedent)

    def next_flows(self, antecedent: Floats, start: float, end: float) -> Floats:
        """Equally likely mean flows from `start` to `end`, as [batch, sample, river]."""
        stage = int(self.year.stage(np.array([start, end]))[0])
        predicted, pool, size = self._next(antecedent, stage, end - start)
        return self._flows(stage, predicted[:, None] + size * pool[self._third(stage, predicted)])

    def next_step(self, antecedent: Floats, start: float, end: float, count: int) -> Scenarios:
        """One step's inflows, as a few scenarios."""
        flows = self.next_flows(antecedent, start, end)
        probability, (means,) = stratum_means(flows @ self.shares, count, flows)
        return Scenarios(means[0][:, None], probability)

    def simulate(
        self, antecedent: Floats, time_grid: Floats, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Draw flows [batch, step, river], and return the wetness after each step too.

        With no `rng`, there are no surprises: the flows take their expected course.
        """
        flows = np.empty((len(antecedent), len(time_grid) - 1, len(self.shares)))
        after = np.empty((len(time_grid) - 1, *antecedent.shape))
        for t, stage in enumerate(self.year.stage(time_grid).tolist()):
            seconds = time_grid[t + 1] - time_grid[t]
            anomalies, pool, size = self._next(antecedent, stage, seconds)
            if rng is not None:
                picks = rng.integers(pool.shape[1], size=len(antecedent))
                anomalies = anomalies + size * pool[self._third(stage, anomalies), picks]
            flows[:, t] = self._flows(stage, anomalies)
            kept = np.exp(-seconds / memory_seconds(self.year))[:, None]
            antecedent = (
                kept * antecedent + (1 - kept) * self._anomalies(stage, flows[:, t])[:, None]
            )
            after[t] = antecedent
        return flows, after

    def _next(self, antecedent: Floats, stage: int, seconds: float) -> tuple[Floats, Floats, float]:
        """The predicted anomalies, the pools of surprises, and how large those are in `seconds`."""
        size = np.sqrt(self._share_of_step(seconds))
        return self._predict(antecedent, stage, seconds), self.residuals[self._slot(stage)], size

    def _predict(self, antecedent: Floats, stage: int, seconds: float) -> Floats:
        predicted = antecedent.reshape(len(antecedent), -1) @ self.slopes[self._slot(stage)]
        last = antecedent[:, 0]
        return np.asarray(last + self._share_of_step(seconds) * (predicted - last))

    def _share_of_step(self, seconds: float) -> float:
        step = self.year.step
        return 1.0 if isinstance(step, str) else min(seconds / step, 1.0)

    def _slot(self, stage: int) -> tuple[int, int]:
        return int(season_of(self.year, np.asarray(stage))), stage % self.year.phases

    def _third(self, stage: int, predicted: Floats) -> Ints:
        return np.asarray(np.searchsorted(self.thirds[self._slot(stage)], predicted.mean(axis=1)))

    def _anomalies(self, stage: Ints | int, flows: Floats) -> Floats:
        logs = np.log(self._positive(flows))
        return np.asarray(np.clip((logs - self.mean[stage]) / self.spread[stage], -8.0, 12.0))

    def _positive(self, flows: Floats) -> Floats:
        return np.asarray(np.maximum(flows + self.shift, self.shift / 4 + 1e-9))

    def _flows(self, stage: int, anomalies: Floats) -> Floats:
        flows = np.exp(self.mean[stage] + self.spread[stage] * anomalies) - self.shift
        return np.asarray(np.minimum(flows, self.ceiling))


_MEAN_WIDTH_DAYS = 6.0
_SPREAD_WIDTH_DAYS = 12.0
_SEASON_WIDTH_DAYS = 30.0
_POOL_DAYS = 75.0
_PRIOR_SAMPLES = 10.0
"""A season's slopes are drawn towards the whole year's, as if by this many samples."""
_BEYOND_RECORD = 2.0


def fit_inflows(year: Year, time_grid: Floats, flows: Floats, shares: Floats) -> InflowModel:
    """Fit to `flows` [step, river] between `time_grid`. Steps with a NaN are left out."""
    stage = year.stage(time_grid)
    lowest, typical = np.nanmin(flows, axis=0), np.nanmean(np.abs(flows), axis=0)
    shift = 1.1 * np.maximum(-lowest, 0.0) + np.maximum(0.02 * typical, 1e-6)
    logs = np.log(flows + shift)
    mean = year.average(stage, logs, _MEAN_WIDTH_DAYS)
    variance = year.average(stage, (logs - mean[stage]) ** 2, _SPREAD_WIDTH_DAYS)
    spread = np.sqrt(np.maximum(variance, 0.05**2))
    anomalies = (logs - mean[stage]) / spread[stage]

    kept = np.exp(-nominal_seconds(year.step) / memory_seconds(year))
    running = [
        scipy.signal.lfilter([1 - k], [1, -k], np.nan_to_num(anomalies), axis=0) for k in kept
    ]
    usable = ~np.isnan(anomalies[1:] + anomalies[:-1]).any(axis=1)
    before, after = np.hstack(running)[:-1][usable], anomalies[1:][usable]
    stage = stage[1:][usable]
    day = (year.days[stage] + year.days[stage + 1]) / 2
    apart = np.abs(day - (np.arange(SEASONS)[:, None] + 0.5) * YEAR_DAYS / SEASONS)
    apart = np.minimum(apart, YEAR_DAYS - apart)

    phases = [stage % year.phases == phase for phase in range(year.phases)]
    slopes = np.stack([_slopes(before[p], after[p], apart[:, p]) for p in phases], axis=1)
    predicted = np.empty_like(after)
    slot = season_of(year, stage) * year.phases + stage % year.phases
    for number, matrix in enumerate(slopes.reshape(-1, *slopes.shape[2:])):
        predicted[slot == number] = before[slot == number] @ matrix
    fewest = min(int(phase.sum()) for phase in phases)
    size = int(np.clip(fewest * _POOL_DAYS / YEAR_DAYS / THIRDS, min(8, fewest // THIRDS), 400))
    pools = [_pools(predicted[p], (after - predicted)[p], apart[:, p], size) for p in phases]
    thirds, residuals = (np.stack(parts, axis=1) for parts in zip(*pools, strict=True))
    ceiling = _BEYOND_RECORD * np.maximum(np.nanmax(flows, axis=0), 0.0)
    return InflowModel(year, shares, shift, ceiling, mean, spread, slopes, thirds, residuals)


def _slopes(before: Floats, after: Floats, apart: Floats) -> Floats:
    """Least squares for each season, on samples weighted by their distance from it."""
    identity = np.eye(before.shape[1])
    yearly = np.linalg.solve(before.T @ before + 1e-3 * identity, before.T @ after)
    slopes = []
    for distance in apart:
        weighted = before.T * np.exp(-0.5 * (distance / _SEASON_WIDTH_DAYS) ** 2)
        normal = weighted @ before + _PRIOR_SAMPLES * identity
        slopes.append(np.linalg.solve(normal, weighted @ after + _PRIOR_SAMPLES * yearly))
    return np.array(slopes)


def _pools(predicted: Floats, residuals: Floats, apart: Floats, size: int) -> tuple[Floats, Floats]:
    """The surprises nearest to each season, parted into the dry, the middling and the wet."""
    antecedent = predicted.mean(axis=1)
    nearest = np.argsort(apart, axis=1, kind="stable")[:, : THIRDS * size]
    nearest = np.take_along_axis(nearest, np.argsort(antecedent[nearest], axis=1, kind="stable"), 1)
    return antecedent[nearest[:, size::size]], residuals[nearest.reshape(SEASONS, THIRDS, size)]
