"""Forecast verification by lead: bias, CRPS against climatology, and the ensemble's reach.

The continuous ranked probability score of members x against the truth y (Gneiting and Raftery 2007)
is mean|x − y| − ½ mean|x − x′|. For a single member it is the absolute error.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats
from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Forecaster
from basin.plant.plant import Plant
from basin.time.calendar import DAY, Period, Step
from basin.time.series import Record, Series
from planners.plan import Plan

_LEAD_DAYS = np.array([*range(17), 23, 31, 62, 92, 184, 366, np.inf])
"""Leads are pooled between these."""
_QUANTILES = 51


@dataclass(frozen=True)
class Lead:
    """Means over the forecasts at one lead, in the series' own unit."""

    first_day: int
    last_day: int
    count: int
    truth: float
    bias: float  # of the members' mean
    crps: float
    climatology_crps: float
    outside: float | None  # the share of truths beyond all the members; None for a single member
    expected_outside: float | None  # if the truth were one more member

    @property
    def skill(self) -> float | None:
        """1 is perfect, and 0 is no better than climatology."""
        return 1 - self.crps / self.climatology_crps if self.climatology_crps else None


def crps(members: Floats, truth: Floats) -> Floats:
    """For `members` [member, interval]."""
    count = len(members)
    spread = (2 * np.arange(count) - count + 1) @ np.sort(members, axis=0) / count**2
    return np.asarray(np.abs(members - truth).mean(axis=0) - spread)


def verify(
    plant: Plant, plan: Plan, record: Record, period: Period, sources: Iterable[Forecaster]
) -> dict[str, list[Lead]]:
    """Each forecast of a river or a price that stood at some step, as far as the period's end."""
    issues: dict[str, dict[float, Forecast]] = defaultdict(dict)
    for source in sources:
        for time in plant.calendar.time_grid(period, plant.step)[:-1].tolist():
            for name, forecast in source.at(time).items():
                issues[name][forecast.issued_at] = forecast
    found = {}
    for name, forecasts in sorted(issues.items()):
        if (series := name.partition("/")[0]) in (*plant.rivers, *plant.prices):
            rows = [
                _scores(plant, plan, series, record[series], period, f) for f in forecasts.values()
            ]
            found[name] = _by_lead(np.concatenate(rows))
    return {name: leads for name, leads in found.items() if leads}


def _scores(
    plant: Plant, plan: Plan, name: str, series: Series, period: Period, forecast: Forecast
) -> Floats:
    """A row for each interval: its lead in days, and the figures of a `Lead`."""
    step: Step = plant.step
    if not isinstance(step, str) and max(series.interval_s, forecast.step_s) > step:
        step = DAY
    span = Period(max(forecast.issued_at, period.start), min(forecast.end, period.end))
    if span.end <= span.start:
        return np.empty((0, 7))
    time_grid = plant.calendar.time_grid(span, step)
    members, truth = forecast.over(time_grid), series.means(time_grid)
    if name in plant.rivers:
        usual = plan.inflows.climatology(time_grid, _QUANTILES)[..., plant.rivers.index(name)]
    else:
        usual = plan.profile.over(time_grid)[None, :, plant.drivers.index(name)]
    outside = (truth < members.min(axis=0)) | (truth > members.max(axis=0))
    expected = np.full(len(truth), 2 / (len(members) + 1) if len(members) > 1 else np.nan)
    days = np.maximum(np.ceil((time_grid[1:] - forecast.issued_at) / DAY - 1e-6), 1)
    scores = members.mean(axis=0) - truth, crps(members, truth), crps(usual, truth)
    rows = np.column_stack([days, truth, *scores, outside + 0 * expected, expected])
    return np.asarray(rows[np.isfinite(scores[0])])


def _by_lead(rows: Floats) -> list[Lead]:
    pools, leads = np.searchsorted(_LEAD_DAYS, rows[:, 0]), []
    for own in (rows[pools == pool] for pool in np.unique(pools)):
        ensembles = own[np.isfinite(own[:, 5]), 5:]
        outside, expected = ensembles.mean(axis=0).tolist() if len(ensembles) else (None, None)
        truth, bias, score, usual = own[:, 1:5].mean(axis=0).tolist()
        days = int(own[:, 0].min()), int(own[:, 0].max())
        leads.append(Lead(*days, len(own), truth, bias, score, usual, outside, expected))
    return leads
