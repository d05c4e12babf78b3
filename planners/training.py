"""The training years, and what every method derives from them: inflow model, prices and scales."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.inflows import InflowModel, fit_inflows
from basin.hydrology.marginals import Marginal
from basin.hydrology.par import Par
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.scales import measure_scales
from basin.physics.terms import Scales
from basin.plant.plant import Plant
from basin.prices import USUAL, Persistence, PriceLevel, fit_persistence
from basin.time.calendar import DAY, HOUR, YEAR_DAYS, Period, Step, nominal_seconds
from basin.time.seasons import Profile, Year
from basin.time.series import Record, tabulate
from planners.dp.search import Search
from planners.parallel import ParallelMap, one_by_one

_FINEST_STAGE_S = 6 * HOUR
_PROFILE_WIDTH_DAYS = 5.0


@dataclass(frozen=True, eq=False)
class Training:
    plant: Plant
    record: Record
    period: Period
    parallel: ParallelMap = one_by_one  # runs a method's independent tasks

    def __post_init__(self) -> None:
        if self.period.end - self.period.start < (YEAR_DAYS - 2) * DAY:
            raise InputError(
                f"The training period {self.plant.calendar.describe(self.period)} is shorter than "
                "a year, so some seasons would be unknown. Give --train at least one whole year."
            )

    @cached_property
    def year(self) -> Year:
        """The finest stages that are planned: the plant's steps, but six hours at the least."""
        step: Step = self.plant.step
        stage = step if isinstance(step, str) else max(step, _FINEST_STAGE_S)
        return Year(self.plant.calendar, stage)

    @property
    def coarse_year(self) -> Year:
        return self.year.coarse

    @cached_property
    def time_grid(self) -> Floats:
        return self.plant.calendar.time_grid(self.period, self.year.step)

    @cached_property
    def rivers(self) -> Floats:
        """The inflows of the training years, as [stage, river]."""
        return self.flows(self.time_grid)

    def flows(self, time_grid: Floats) -> Floats:
        """The rivers' means as [interval, river]; NaN outside the training years."""
        flows = tabulate(self.record, self.plant.rivers, time_grid)
        flows[(time_grid[:-1] < self.period.start) | (time_grid[1:] > self.period.end)] = np.nan
        return flows

    @cached_property
    def inflows(self) -> InflowModel:
        shares = Model.memoryless(self.plant).net.gains.sum(axis=0)
        return fit_inflows(self.year, self.time_grid, self.rivers, shares)

    @cached_property
    def borrowed(self) -> tuple[str, ...]:
        """Drivers with less than a year inside the training period. Their whole record is used."""
        known = ~np.isnan(tabulate(self.record, self.plant.drivers, self.time_grid))
        enough = known.sum(axis=0) >= 0.95 * self.year.stages
        return tuple(name for name, ok in zip(self.plant.drivers, enough, strict=True) if not ok)

    @cached_property
    def profile(self) -> Profile:
        """Each driver's mean in each stage of the year, smoothed over neighbouring days."""
        values = np.empty((self.year.stages, len(self.plant.drivers)))
        width = _PROFILE_WIDTH_DAYS if nominal_seconds(self.year.step) <= DAY else 0.1
        for column, name in enumerate(self.plant.drivers):
            series, time_grid = self.record[name], self.time_grid
            if name in self.borrowed:
                whole = Period(float(series.time_grid[0]), float(series.time_grid[-1]))
                time_grid = self.plant.calendar.time_grid(whole, self.year.step)
            means = series.means(time_grid)[:, None]
            values[:, column] = self.year.average(self.year.stage(time_grid), means, width)[:, 0]
        return Profile(self.year, values)

    @cached_property
    def persistence(self) -> Persistence:
        """Of the level of prices. Unlike their profile, it never borrows from other years."""
        step = self.year.step if isinstance(self.year.step, str) else DAY
        time_grid = self.plant.calendar.time_grid(self.period, step)
        prices = tabulate(self.record, self.plant.prices, time_grid)
        prices[(time_grid[:-1] < self.period.start) | (time_grid[1:] > self.period.end)] = np.nan
        usual = self.profile.over(time_grid)[:, self.plant.price_columns]
        return fit_persistence(time_grid, prices, usual)

    @cached_property
    def scales(self) -> Scales:
        return measure_scales(self.plant, self.year.time_grid, self.rivers, self.profile.values)

    @cached_property
    def search(self) -> Search:
        return Search(Model.memoryless(self.plant, self.scales), self.scales)

    @cached_property
    def digest(self) -> str:
        """Changes when anything that a method learns from changes."""
        numbers = np.concatenate([self.time_grid, self.rivers.ravel(), self.profile.values.ravel()])
        return hashlib.sha256(numbers.astype(np.float32).tobytes()).hexdigest()[:16]

    def generator(self, year: Year, marginal: Marginal | None) -> Par:
        """A periodic AR(1) model that generates synthetic inflows in `year`'s stages."""
        time_grid = self.plant.calendar.time_grid(self.period, year.step)
        return Par.fit(year, time_grid, self.flows(time_grid), marginal)

    def conditions(self, year: Year, prices: PriceLevel = USUAL) -> Conditions:
        """Each stage's prices and usual limits. Outages have dates, so they are left out."""
        drivers, columns = self.profile.over(year.time_grid), self.plant.price_columns
        drivers[:, columns] = prices.applied(drivers[:, columns])
        return self.search.model.conditions(year.time_grid, drivers, outages=False)
