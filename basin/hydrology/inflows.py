"""The inflow model: a seasonal vector autoregression of log flows, with bootstrapped residuals.

A river's *anomaly* is its log flow less the seasonal mean, in seasonal standard deviations. The
*antecedent flow state* holds three figures for each river: its last anomaly, and exponential moving
averages of its anomalies over a day and over two weeks (longer, where steps are long). So a rising
river differs from a falling one, and a wet year from a shower. With a for that state,

    next anomalies = a · slopes[season, time of day] + residuals.

The residuals are bootstrapped from the training years: for all rivers together, from the same
season, time of day and tercile of predicted anomaly. That keeps their cross-correlation and skew.
They compound on a log scale, so floods beyond the record occur, up to `ceiling`.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from basin.arrays import Floats, Ints
from basin.hydrology.scenarios import Scenarios, stratum_means
from basin.prices import USUAL, PriceLevel
from basin.time.calendar import DAY, YEAR_DAYS, nominal_seconds
from basin.time.seasons import Year

SEASONS = 24
TERCILES = 3

# The widths of the Gaussian kernels that smooth over the time of year.
_MEAN_WIDTH_DAYS = 6.0
_SPREAD_WIDTH_DAYS = 12.0
_SEASON_WIDTH_DAYS = 30.0
_POOL_DAYS = 75.0
"""A season's residuals come from a window of about this length around it."""
_PRIOR_SAMPLES = 10.0
"""A season's slopes are shrunk towards the whole year's, as if by this many samples."""
_BEYOND_RECORD = 2.0
"""No generated flow exceeds this multiple of the flood of record."""


def time_constants(year: Year) -> Floats:
    """The time constants of the antecedent flow state. The first keeps only the last step."""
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
    prices: PriceLevel = USUAL


@dataclass(frozen=True, eq=False)
class InflowModel:
    """An antecedent flow state is an array [batch, 3, river]. Flows are in m³/s."""

    year: Year
    shares: Floats  # [river]: each one's factor in the basin's total inflow
    shift: Floats  # [river]: added before the logarithm, as a net inflow may be negative
    ceiling: Floats  # [river]
    mean: Floats  # [stage, river], of log flow
    spread: Floats  # [stage, river]: the standard deviation of log flow
    slopes: Floats  # [season, phase, 3 × river, river]
    terciles: Floats  # [season, phase, 2]: the mean predicted anomalies between the terciles
    residuals: Floats  # [season, phase, tercile, sample, river]

    def usual(self) -> Floats:
        """The antecedent flow state to assume when nothing has been observed."""
        return np.zeros((1, 3, len(self.shares)))

    def size(self, flows: Floats) -> Floats:
        """One figure for the flows of all the rivers: the log of their total."""
        return np.asarray(np.log(self._positive(flows) @ self.shares))

    def observe(self, antecedent: Floats | None, time_grid: Floats, flows: Floats) -> Floats:
        """The antecedent flow state after `flows` [batch, step, river].

        A river with no reading (NaN) takes the mean anomaly of the others. If none has a reading,
        the anomalies are the predicted ones.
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
                predicted = self._predict(held, int(stage[0]), time_grid[1] - time_grid[0])
                anomalies += predicted[:, None]
        if antecedent is None:
            antecedent = np.repeat(anomalies[:, :1], 3, axis=1)
        kept = np.exp((time_grid - time_grid[-1]) / time_constants(self.year)[:, None])
        return np.asarray(kept[:, :1] * antecedent + np.diff(kept) @ anomalies)

    def outlook(self, antecedent: Floats, time: float) -> Floats:
        """The `size` of the flows to expect from `time` on. It is a plan's hydrologic state."""
        seconds = nominal_seconds(self.year.step)
        stage = int(self.year.stage(np.array([time, time + min(seconds, DAY)]))[0])
        return self.size(self._flows(stage, self._predict(antecedent, stage, seconds)))

    def state(self, antecedent: Floats, time: float, prices: PriceLevel = USUAL) -> ExogenousState:
        return ExogenousState(self.outlook(antecedent, time), antecedent, prices)

    def climatology(self, time_grid: Floats, count: int) -> Floats:
        """Evenly spaced quantiles of the season's flows, as [quantile, interval, river]."""
        scores = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        return self._flows(self.year.stage(time_grid), scores[:, None, None])

    def next_flows(self, antecedent: Floats, start: float, end: float) -> Floats:
        """Equally likely mean flows from `start` to `end`, as [batch, sample, river]."""
        stage = int(self.year.stage(np.array([start, end]))[0])
        predicted, pool, scale = self._next(antecedent, stage, end - start)
        residuals = scale * pool[self._tercile(stage, predicted)]
        return self._flows(stage, predicted[:, None] + residuals)

    def next_step(self, antecedent: Floats, start: float, end: float, count: int) -> Scenarios:
        """One step's inflows, as a few scenarios."""
        flows = self.next_flows(antecedent, start, end)
        probability, (means,) = stratum_means(flows @ self.shares, count, flows)
        return Scenarios(means[0][:, None], probability)

    def simulate(
        self, antecedent: Floats, time_grid: Floats, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Draw flows [batch, step, river], and the antecedent flow state after each step.

        With no `rng`, the residuals are zero.
        """
        flows = np.empty((len(antecedent), len(time_grid) - 1, len(self.shares)))
        after = np.empty((len(time_grid) - 1, *antecedent.shape))
        for t, stage in enumerate(self.year.stage(time_grid).tolist()):
            seconds = time_grid[t + 1] - time_grid[t]
            anomalies, pool, scale = self._next(antecedent, stage, seconds)
            if rng is not None:
                picks = rng.integers(pool.shape[1], size=len(antecedent))
                anomalies = anomalies + scale * pool[self._tercile(stage, anomalies), picks]
            flows[:, t] = self._flows(stage, anomalies)
            kept = np.exp(-seconds / time_constants(self.year))[:, None]
            latest = self._anomalies(stage, flows[:, t])[:, None]
            after[t] = antecedent = kept * antecedent + (1 - kept) * latest
        return flows, after

    def _next(self, antecedent: Floats, stage: int, seconds: float) -> tuple[Floats, Floats, float]:
        """The predicted anomalies, each tercile's residuals, and their scale over `seconds`."""
        scale = np.sqrt(self._share_of_step(seconds))
        return self._predict(antecedent, stage, seconds), self.residuals[self._slot(stage)], scale

    def _predict(self, antecedent: Floats, stage: int, seconds: float) -> Floats:
        predicted = antecedent.reshape(len(antecedent), -1) @ self.slopes[self._slot(stage)]
        last = antecedent[:, 0]
        return np.asarray(last + self._share_of_step(seconds) * (predicted - last))

    def _share_of_step(self, seconds: float) -> float:
        step = self.year.step
        return 1.0 if isinstance(step, str) else min(seconds / step, 1.0)

    def _slot(self, stage: int) -> tuple[int, int]:
        return int(season_of(self.year, np.asarray(stage))), stage % self.year.phases

    def _tercile(self, stage: int, predicted: Floats) -> Ints:
        return np.asarray(self.terciles[self._slot(stage)].searchsorted(predicted.mean(axis=1)))

    def _anomalies(self, stage: Ints | int, flows: Floats) -> Floats:
        logs = np.log(self._positive(flows))
        return np.asarray(np.clip((logs - self.mean[stage]) / self.spread[stage], -8.0, 12.0))

    def _positive(self, flows: Floats) -> Floats:
        return np.asarray(np.maximum(flows + self.shift, self.shift / 4 + 1e-9))

    def _flows(self, stage: Ints | int, anomalies: Floats) -> Floats:
        flows = np.exp(self.mean[stage] + self.spread[stage] * anomalies) - self.shift
        return np.asarray(np.minimum(flows, self.ceiling))


def fit_inflows(year: Year, time_grid: Floats, flows: Floats, shares: Floats) -> InflowModel:
    """Fit to `flows` [step, river] on `time_grid`. Steps with a NaN are left out."""
    stage = year.stage(time_grid)
    lowest, typical = np.nanmin(flows, axis=0), np.nanmean(np.abs(flows), axis=0)
    shift = 1.1 * np.maximum(-lowest, 0.0) + np.maximum(0.02 * typical, 1e-6)
    logs = np.log(flows + shift)
    mean = year.average(stage, logs, _MEAN_WIDTH_DAYS)
    variance = year.average(stage, (logs - mean[stage]) ** 2, _SPREAD_WIDTH_DAYS)
    spread = np.sqrt(np.maximum(variance, 0.05**2))
    anomalies = (logs - mean[stage]) / spread[stage]

    kept = np.exp(-nominal_seconds(year.step) / time_constants(year))
    filled = np.nan_to_num(anomalies)
    running = [scipy.signal.lfilter([1 - k], [1, -k], filled, axis=0) for k in kept]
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
    size = int(np.clip(fewest * _POOL_DAYS / YEAR_DAYS / TERCILES, min(8, fewest // TERCILES), 400))
    pools = [_pools(predicted[p], (after - predicted)[p], apart[:, p], size) for p in phases]
    terciles, residuals = (np.stack(parts, axis=1) for parts in zip(*pools, strict=True))
    ceiling = _BEYOND_RECORD * np.maximum(np.nanmax(flows, axis=0), 0.0)
    return InflowModel(year, shares, shift, ceiling, mean, spread, slopes, terciles, residuals)


def _slopes(before: Floats, after: Floats, apart: Floats) -> Floats:
    """Ridge regression for each season, on samples weighted by their days `apart` from it."""
    identity = np.eye(before.shape[1])
    yearly = np.linalg.solve(before.T @ before + 1e-3 * identity, before.T @ after)
    slopes = []
    for distance in apart:
        weighted = before.T * np.exp(-0.5 * (distance / _SEASON_WIDTH_DAYS) ** 2)
        normal = weighted @ before + _PRIOR_SAMPLES * identity
        slopes.append(np.linalg.solve(normal, weighted @ after + _PRIOR_SAMPLES * yearly))
    return np.array(slopes)


def _pools(predicted: Floats, residuals: Floats, apart: Floats, size: int) -> tuple[Floats, Floats]:
    """For each season, the terciles of predicted anomaly and the `size` residuals in each."""
    anomaly = predicted.mean(axis=1)
    nearest = np.argsort(apart, axis=1, kind="stable")[:, : TERCILES * size]
    nearest = np.take_along_axis(nearest, np.argsort(anomaly[nearest], axis=1, kind="stable"), 1)
    return anomaly[nearest[:, size::size]], residuals[nearest.reshape(SEASONS, TERCILES, size)]
