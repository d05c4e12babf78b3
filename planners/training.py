"""What every method learns from the training years before its own work begins."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basin.arrays import Floats
from basin.calendar import DAY, HOUR, YEAR_DAYS, Period, Step, nominal_seconds
from basin.conditions import Conditions
from basin.errors import InputError
from basin.inflow_fit import fit_inflows
from basin.inflows import InflowModel
from basin.marginals import Marginal
from basin.model import Model
from basin.par import Par
from basin.plant import Plant
from basin.scales import measure_scales
from basin.seasons import Profile, Year
from basin.series import Record, tabulate
from basin.terms import Scales
from planners.search import Search
from planners.spread import Spread, one_by_one

_FINEST_STAGE_S = 6 * HOUR
_PROFILE_WIDTH_DAYS = 5.0


@dataclass(frozen=True, eq=False)
class Training:
    plant: Plant
    record: Record
    period: Period
    spread: Spread = one_by_one  # runs whatever a method can do side by side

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
    def edges(self) -> Floats:
        return self.plant.calendar.edges(self.period, self.year.step)

    @cached_property
    def rivers(self) -> Floats:
        return self.flows(self.edges)

    def flows(self, edges: Floats) -> Floats:
        """The rivers' means as [interval, river]; NaN outside the training years."""
        flows = tabulate(self.record, self.plant.rivers, edges)
        flows[(edges[:-1] < self.period.start) | (edges[1:] > self.period.end)] = np.nan
        return flows

    @cached_property
    def inflows(self) -> InflowModel:
        shares = Model.memoryless(self.plant).net.gains.sum(axis=0)
        return fit_inflows(self.year, self.edges, self.rivers, shares)

    @cached_property
    def borrowed(self) -> tuple[str, ...]:
        """Drivers with less than a year inside the training period. Their whole record is used."""
        known = ~np.isnan(tabulate(self.record, self.plant.drivers, self.edges))
        enough = known.sum(axis=0) >= 0.95 * self.year.stages
        return tuple(name for name, ok in zip(self.plant.drivers, enough, strict=True) if not ok)

    @cached_property
    def profile(self) -> Profile:
        values = np.empty((self.year.stages, len(self.plant.drivers)))
        width = _PROFILE_WIDTH_DAYS if nominal_seconds(self.year.step) <= DAY else 0.1
        for column, name in enumerate(self.plant.drivers):
            series, edges = self.record[name], self.edges
            if name in self.borrowed:
                whole = Period(float(series.edges[0]), float(series.edges[-1]))
                edges = self.plant.calendar.edges(whole, self.year.step)
            means = series.means(edges)[:, None]
            values[:, column] = self.year.average(self.year.stage(edges), means, width)[:, 0]
        return Profile(self.year, values)

    @cached_property
    def scales(self) -> Scales:
        return measure_scales(self.plant, self.year.edges, self.rivers, self.profile.values)

    @cached_property
    def search(self) -> Search:
        return Search(Model.memoryless(self.plant, self.scales), self.scales)

    @cached_property
    def digest(self) -> str:
        """Changes when anything that a method learns from changes."""
        numbers = np.concatenate([self.edges, self.rivers.ravel(), self.profile.values.ravel()])
        return hashlib.sha256(numbers.astype(np.float32).tobytes()).hexdigest()[:16]

    def generator(self, year: Year, marginal: Marginal | None) -> Par:
        edges = self.plant.calendar.edges(self.period, year.step)
        return Par.fit(year, edges, self.flows(edges), marginal)

    def conditions(self, year: Year) -> Conditions:
        """The usual prices and limits of each stage. Outages have dates, so a year has none."""
        drivers = self.profile.over(year.edges)
        return self.search.model.conditions(year.edges, drivers, outages=False)
