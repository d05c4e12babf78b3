"""What lies beyond the horizon, for each rank: the storages from which its limits can be kept.

Years from the plan's inflow model are routed backwards (`back_routing`), under the limits of a rank
and those above it. Beyond the quantile at `breach_probability` a breach is likely, and the distance
is the volume by which it is expected.

It is worked out from the limits as they stand, so it stays true when they are edited.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basin.arrays import Flags, Floats, Ints
from basin.hydrology.scenarios import Scenarios
from basin.physics.conditions import scheduled
from basin.physics.model import Model
from basin.plant.goals import Rank
from basin.time.calendar import DAY, MONTH_STARTS, YEAR_DAYS
from controller.scheduling.back_routing import Group, Seasons
from planners.plan import Plan

STORAGE_SHARE = 0.1
"""A breach of storage is measured in this share of the usable volume."""


@dataclass(frozen=True, eq=False)
class SafeStorage:
    """Bounds on sums of storages, at one moment. Each is kept while `excess` is not positive."""

    ranks: Ints
    limits: tuple[str, ...]  # the limit that each one protects
    on_storage: Floats  # [bound, reservoir]: positive for a most, negative for a least
    on_left: Floats  # the same, for the storage with the water that is in transit to it
    bounds: Floats

    def excess(self, storage: Floats, left: Floats) -> Floats:
        """[..., bound]"""
        return np.asarray(storage @ self.on_storage.T + left @ self.on_left.T - self.bounds)


class _Kind(NamedTuple):
    """A kind of bound on the members of a group."""

    node: int
    members: Flags
    sense: int  # 1 for a most, -1 for a least
    counts_transit: bool = True
    travel_s: float = 0.0  # if it is only for the time that a release takes from the dams above


class _Row(NamedTuple):
    """One bound, through a year."""

    kind: _Kind
    rank: Rank
    limit: str
    weights: Floats  # [reservoir]
    bounds: Floats  # [stage]
    gains: Floats  # [river]: with a travel time, the bound is for no inflow and is moved by these


class SafeStorages:
    def __init__(self, model: Model, plan: Plan) -> None:
        self._model, self._plan, self._year = model, plan, plan.inflows.year
        self._has_outages = any(outlet.outages for _, outlet in model.plant.outlets)
        self._of_year = lru_cache(maxsize=2)(self._through)

    def at(self, time: float, in_transit: Floats, scenarios: Scenarios) -> SafeStorage | None:
        """At the end of `scenarios`. `in_transit` is the water on its way at their start."""
        model, calendar = self._model, self._year.calendar
        rows, safe = self._of_year(calendar.date_of(time).year if self._has_outages else 1970)
        if safe is None:
            return None
        days, day = self._year.days, float(calendar.day_of_year(time))
        t = int(days.searchsorted(day, side="right")) - 1
        late = (day - days[t]) / (days[t + 1] - days[t])
        bounds = (1 - late) * safe.bounds[t] + late * safe.bounds[(t + 1) % len(safe.bounds)]
        for i, row in enumerate(rows if model.plant.has_memory else ()):
            if row.kind.travel_s:  # for so short a time, the last inflows say more than the season
                bounds[i] -= (scenarios.flows[:, -1] @ row.gains).max()
            elif row.kind.sense > 0:  # the river between dams keeps what it holds, and no more
                bounds[i] += safe.on_left[i] @ (in_transit.sum(axis=1) @ model.net.lands)
        return SafeStorage(safe.ranks, safe.limits, safe.on_storage, safe.on_left, bounds)

    def _through(self, year: int) -> tuple[list[_Row], SafeStorage | None]:
        """The same twice: by row, and as arrays whose bounds are [stage, bound]."""
        model = self._model
        if not model.plant.limits or model.plant.control.breach_probability >= 1:
            return [], None
        seasons = self._seasons(year)
        if not (rows := [row for kind in _kinds(model) for row in self._rows(seasons, kind)]):
            return [], None
        kinds, ranks, limits, weights, bounds, _ = zip(*rows, strict=True)
        counts = np.array([[kind.counts_transit] for kind in kinds])
        sides = np.array(weights) * ~counts, np.array(weights) * counts
        return rows, SafeStorage(np.array(ranks), limits, *sides, np.array(bounds).T)

    def _rows(self, seasons: Seasons, kind: _Kind) -> Iterator[_Row]:
        """For each rank that asks for more than those above it."""
        model, sense, travel_s = self._model, kind.sense, kind.travel_s
        size = STORAGE_SHARE * model.usable[kind.members].sum()
        physical = sense * (model.empty + model.usable * (sense > 0))[kind.members].sum()
        higher = np.full(self._year.stages, np.inf if travel_s else physical)
        for rank in sorted(Rank, reverse=True):
            group = Group(seasons, kind.node, kind.members, rank)
            if travel_s:
                storages = (group.most_on_the_way if sense > 0 else group.least_on_the_way)(
                    travel_s
                )
            else:
                storages = group.most() if sense > 0 else group.least()
            if storages is None:
                continue
            gains, usual = group.usual_inflow()
            if travel_s:
                bounds = sense * (np.median(storages, axis=1) + usual * travel_s)
                bounds = np.minimum(bounds, physical + 1e3 * size)
            else:
                probability = model.plant.control.breach_probability
                bounds = np.quantile(sense * storages, probability, axis=1, method="lower")
                bounds = np.where(bounds < physical, bounds, physical + 1e-3 * size)
            if (bounds < higher - 1e-6 * size).any():
                higher, scale = np.minimum(bounds, higher), sense / size
                yield _Row(
                    kind,
                    rank,
                    group.name(sense),
                    scale * kind.members,
                    bounds / size,
                    scale * gains * travel_s,
                )

    def _seasons(self, year: int) -> Seasons:
        model, grid, calendar = self._model, self._year.time_grid, self._year.calendar
        when = model.conditions(grid, self._plan.profile.over(grid), outages=False)

        def dated(year: int) -> Floats:
            first, following = (calendar.midnight(date(y, 1, 1)) for y in (year, year + 1))
            leap_s = following - first - YEAR_DAYS * DAY
            return np.asarray(
                first + self._year.days * DAY + leap_s * (self._year.days >= MONTH_STARTS[2])
            )

        available = np.array([scheduled(model.plant, dated(y)) for y in (year, year + 1)])
        thresholds = np.where(when.rate != 0, when.threshold, np.nan)
        return Seasons(model, self._plan.inflows, thresholds, when.demand, available)


def _kinds(model: Model) -> Iterator[_Kind]:
    """For each node: on all the reservoirs above it, and in a cascade on the nearest ones too."""
    for i in range(len(model.net.nodes)):
        above, nearest = (
            r[model.reservoir_nodes, i] > 0 for r in (model.reaches, model.river_reaches)
        )
        if above.any():
            yield from (_Kind(i, above, sense) for sense in (-1, 1))
        if (above != nearest).any():
            yield _Kind(i, nearest, 1, counts_transit=False)
            for sense, travel_s in zip((-1, 1), _travel_s(model, nearest), strict=True):
                if travel_s >= model.plant.step_s / 2:
                    yield _Kind(i, nearest, sense, travel_s=travel_s)


def _travel_s(model: Model, reservoirs: Flags) -> tuple[float, float]:
    """The least and the most time that a release takes to reach these from the dams above."""
    times = [
        time for node in model.reservoir_nodes[reservoirs] for time in model.travel_times[node]
    ]
    return min(times, default=0.0), max(times, default=0.0)
