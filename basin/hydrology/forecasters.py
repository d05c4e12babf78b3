"""The forecasts of a simulation: perfect, synthetic or archived. Only these read the future."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Protocol

import numpy as np

from basin.arrays import Floats
from basin.hydrology.forecast import Forecast
from basin.plant.plant import Plant
from basin.time.calendar import DAY, HOUR, WEEK, Period, Step
from basin.time.series import Record, tabulate


class Forecaster(Protocol):
    def at(self, time: float) -> Mapping[str, Forecast]:
        """The latest forecast of each series that may be used at `time`."""


def issue_step(plant: Plant) -> Step:
    """Simulated inflow forecasts are issued each step, but at most four times a day."""
    return plant.step if isinstance(plant.step, str) else max(plant.step, 6 * HOUR)


@dataclass(frozen=True, eq=False)
class Perfect:
    """The true values of some series, for `horizon_s` from each issue."""

    plant: Plant
    record: Record
    names: Sequence[str]
    horizon_s: float
    every: Step
    interval_s: float = DAY  # of its values, if that is shorter than the plant's step

    def at(self, time: float) -> Mapping[str, Forecast]:
        number = self.plant.calendar.index(time, self.every)
        if (issue := self._latest.get(number)) is None:
            self._latest.clear()
            issue = self._latest[number] = self._make(number)
        return issue

    @cached_property
    def _latest(self) -> dict[int, Mapping[str, Forecast]]:
        return {}

    def _make(self, number: int) -> Mapping[str, Forecast]:
        issued, following = self.plant.calendar.starts(number + np.arange(2), self.every)
        step_s = min(self.plant.step_s, self.interval_s)
        count = ceil(max(self.horizon_s, following - issued) / step_s - 1e-9)
        values = tabulate(self.record, self.names, issued + step_s * np.arange(count + 1))
        return _issue(self.names, issued, step_s, values)


@dataclass(frozen=True)
class Market:
    """What a simulation publishes of the prices."""

    known_s: float = WEEK  # from each issue; zero for no more than the present of any driver
    outlook: Forecaster | None = None
    label: str = ""  # names the outlook in every output


A_WEEK_OF_PRICES = Market()


def known_drivers(plant: Plant, record: Record, market: Market) -> list[Forecaster]:
    """Prices as `market` has them, and the like for seven days. They are published daily, or as
    much more often as keeps the present known."""
    finest = min((record[name].interval_s for name in plant.drivers), default=DAY)
    interval_s = min(max(finest, plant.tick_s), DAY)  # so that a change in mid-step is seen
    interval_s = min(DAY if DAY % interval_s else interval_s, plant.step_s)

    def published(names: Sequence[str], known_s: float) -> Perfect:
        known_s = known_s // interval_s * interval_s
        parts = (DAY / n for n in range(1, 25) if not DAY / n % plant.step_s)
        every = next((part for part in parts if part <= known_s), plant.step)
        if not known_s and not isinstance(plant.tick, str):
            every = max(interval_s, plant.tick_s)
        return Perfect(plant, record, names, known_s, every, interval_s)

    others = [name for name in plant.drivers if name not in plant.prices]
    known = (plant.prices, market.known_s), (others, WEEK * bool(market.known_s))
    found: list[Forecaster] = [published(names, seconds) for names, seconds in known if names]
    return [*found, market.outlook] if market.outlook else found


@dataclass(frozen=True, eq=False)
class Synthetic:
    """Forecasts whose R² with the true log flow is chosen (GMOVE: Grygier et al. 1989).

    Each is the regression of the truth on a noisy copy of it, so it is calibrated, as a good
    forecaster's would be. The noise is correlated across rivers as the rivers are. An
    interval's noise only loses terms as its lead time shortens, so an earlier issue holds no
    information that the latest lacks.
    """

    plant: Plant
    record: Record
    period: Period
    horizon_s: float
    r2: tuple[float, float]  # at the first lead and at the last
    seed: int = 0

    def at(self, time: float) -> Mapping[str, Forecast]:
        calendar, interval = self.plant.calendar, self._interval
        issued, following = calendar.time_grid_from(time, 1, issue_step(self.plant))
        end = max(issued + self.horizon_s, following)
        time_grid = calendar.time_grid(Period(issued, end), interval)
        shift, mean, root = self._climate
        coming = tabulate(self.record, self.plant.rivers, time_grid)
        truth = np.log(np.maximum(coming, -shift / 1.1) + shift)
        last_lead = max(self.horizon_s - (time_grid[1] - time_grid[0]), 1)
        r2 = np.interp(time_grid[:-1] - time_grid[0], [0, last_lead], self.r2)
        added = np.sqrt(np.maximum(np.diff((1 - r2) / r2, prepend=0), 0))
        noise, first = np.empty_like(truth), calendar.index(issued, interval)
        for lead in range(len(truth)):
            rng = np.random.default_rng([self.seed, first + lead + 2**40])
            noise[lead] = added[: lead + 1] @ rng.standard_normal((lead + 1, len(mean))) @ root.T
        unexplained = (1 - r2[:, None]) * (root**2).sum(axis=1)
        flows = np.exp(mean + r2[:, None] * (truth + noise - mean) + unexplained / 2) - shift
        step_s = min(self.plant.step_s, DAY)
        starts = issued + step_s * np.arange(ceil((end - issued) / step_s - 1e-9))
        held = flows[np.searchsorted(time_grid, starts, "right") - 1]
        return _issue(self.plant.rivers, issued, step_s, held)

    @cached_property
    def _interval(self) -> Step:
        """Errors are drawn for each of the record's intervals: finer ones would average out."""
        step = issue_step(self.plant)
        coarsest = max(self.record[river].interval_s for river in self.plant.rivers)
        return step if isinstance(step, str) or coarsest <= step else DAY

    @cached_property
    def _climate(self) -> tuple[Floats, Floats, Floats]:
        """The log flows' shift, mean and Cholesky factor, over the seasons of the period."""
        calendar, recorded = self.plant.calendar, self.record[self.plant.rivers[0]].time_grid
        time_grid = calendar.time_grid(Period(recorded[0], recorded[-1]), self._interval)
        flows = tabulate(self.record, self.plant.rivers, time_grid)
        run = calendar.time_grid(Period(self.period.start, self.period.end + self.horizon_s), DAY)
        days = calendar.day_of_year(run).astype(int)
        in_season = np.isin(calendar.day_of_year(time_grid[:-1]).astype(int), days)
        flows = flows[in_season & ~np.isnan(flows).any(axis=1)]
        margin = np.maximum(1e-3 * np.abs(flows).mean(axis=0), 1e-9)
        shift = 1.1 * np.maximum(-flows.min(axis=0), 0) + margin
        logs = np.log(flows + shift)
        covariance = np.atleast_2d(np.cov(logs.T, bias=True)) + 1e-9 * np.eye(len(shift))
        return shift, logs.mean(axis=0), np.linalg.cholesky(covariance)


@dataclass(frozen=True, eq=False)
class Archive:
    """Forecasts that were really issued, in the order of their issue, for each series."""

    issues: Mapping[str, Sequence[Forecast]]

    def at(self, time: float) -> Mapping[str, Forecast]:
        latest = {
            name: bisect_right(issues, time, key=lambda forecast: forecast.issued_at) - 1
            for name, issues in self.issues.items()
        }
        return {name: self.issues[name][i] for name, i in latest.items() if i >= 0}


def _issue(
    names: Sequence[str], issued: float, step_s: float, values: Floats
) -> dict[str, Forecast]:
    """A forecast of each series, which ends where its record does."""
    lengths = np.isfinite(values).cumprod(axis=0).sum(axis=0)
    return {
        name: Forecast(float(issued), float(issued), step_s, values[None, :length, i].copy())
        for i, (name, length) in enumerate(zip(names, lengths, strict=True))
        if length
    }


@dataclass(frozen=True)
class ChosenForecast:
    label: str  # names the kind of forecast in every output
    forecaster: Forecaster | None
