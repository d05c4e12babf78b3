"""The known inputs of each step: its length, prices, thresholds, evaporation and outages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basin.arrays import Flags, Floats, Ints
from basin.physics.terms import Anchor, Term
from basin.plant.goals import FromSeries, Limit, Objective, Varying, Yearly
from basin.plant.network import Outage, Reservoir
from basin.plant.plant import Plant
from basin.time.calendar import DAY, HOUR, YEAR_DAYS
from basin.time.series import interval_means


class Conditions(NamedTuple):
    """Each array has a row for each step."""

    seconds: Floats
    rate: Floats  # [step, term]: turns a term's raw value into its amount; 0 out of season
    threshold: Floats  # [step, term]
    evaporation: Floats  # [step, reservoir], m/s
    available: Floats  # [step, outlet], the share of capacity
    power_pays: Flags  # false at a negative price

    def during(self, steps: slice | Ints) -> "Conditions":
        return Conditions._make(array[steps] for array in self)


def conditions(
    plant: Plant, terms: Sequence[Term], time_grid: Floats, drivers: Floats, outages: bool = True
) -> Conditions:
    """The conditions on `time_grid`. `drivers` holds `plant.drivers` as [step, series]."""
    seconds = time_grid[1:] - time_grid[:-1]
    day = plant.calendar.day_of_year(time_grid[:-1] + seconds / 2)
    rate, threshold = np.zeros((2, len(seconds), len(terms)))
    power_value = np.zeros(len(seconds))
    for i, term in enumerate(terms):
        goal = term.goal
        if isinstance(goal, Objective):
            rate[:, i] = _objective_rate(plant, goal, day, drivers) * seconds
            threshold[:, i] = resolve(plant, goal.threshold, day, drivers)
            if term.at.quantity == "power" and term.sense == 0:
                power_value += term.weight * rate[:, i]
        else:
            rate[:, i], threshold[:, i] = _limit_columns(plant, term, goal, time_grid, day, drivers)
    unset = np.isnan(rate) | np.isnan(threshold)
    rate[unset], threshold[unset] = 0.0, 0.0
    evaporation = np.empty((len(seconds), len(plant.reservoirs)))
    for i, reservoir in enumerate(plant.reservoirs):
        evaporation[:, i] = resolve(plant, reservoir.evaporation, day, drivers)
    evaporation[np.isnan(evaporation)] = 0.0
    in_service = np.ones((len(seconds), len(plant.outlets)))
    available = scheduled(plant, time_grid) if outages else in_service
    return Conditions(seconds, rate, threshold, evaporation, available, ~(power_value < 0))


def resolve(plant: Plant, value: Varying, day: Floats, drivers: Floats) -> Floats | float:
    """A value that may vary, on the given days of the year."""
    if isinstance(value, Yearly):
        return np.array([value.daily[one] for one in day.astype(int).tolist()])
    if isinstance(value, FromSeries):
        return drivers[:, plant.drivers.index(value.name)]
    return value


def scheduled(plant: Plant, time_grid: Floats) -> Floats:
    """The share of each outlet's capacity that planned outages leave, as [interval, outlet]."""
    available = np.ones((len(time_grid) - 1, len(plant.outlets)))
    for i, (_, outlet) in enumerate(plant.outlets):
        if outlet.outages:
            available[:, i] = 1 - _share_lost(outlet.outages, time_grid)
    return available


def _share_lost(outages: Sequence[Outage], time_grid: Floats) -> Floats:
    """Outages that follow one another add up. Of those that overlap, the worst counts."""
    turns = [time for outage in outages for time in (outage.period.start, outage.period.end)]
    cuts = np.union1d(time_grid, np.clip(turns, time_grid[0], time_grid[-1]))
    lost = np.zeros(len(cuts) - 1)
    for outage in outages:
        during = (cuts[:-1] >= outage.period.start) & (cuts[:-1] < outage.period.end)
        lost[during] = np.maximum(lost[during], 1 - outage.available)
    return np.minimum(interval_means(cuts, lost, time_grid), 1.0)


def _objective_rate(plant: Plant, objective: Objective, day: Floats, drivers: Floats) -> Floats:
    per_second = {"energy": 1 / HOUR / objective.scale, "revenue": 1 / HOUR, "benefit": 1.0}
    rate = resolve(plant, objective.rate, day, drivers) * per_second.get(objective.kind, 1 / DAY)
    return np.asarray(objective.season.holds(day) * rate)


def _limit_columns(
    plant: Plant, term: Term, limit: Limit, time_grid: Floats, day: Floats, drivers: Floats
) -> tuple[Floats, Floats | float]:
    """A limit's rate and threshold in each step."""
    seconds = np.diff(time_grid)
    holds = limit.season.holds(day)
    value = resolve(plant, limit.value, day, drivers)
    if limit.by is not None:
        start = plant.calendar.day_of_year(time_grid[:-1])
        length = (plant.calendar.day_of_year(time_grid[1:]) - start) % YEAR_DAYS
        length = np.minimum(length, seconds / DAY)  # the day of the year falls back on 29 February
        holds = holds & ((limit.by + 1 - 1e-6 - start) % YEAR_DAYS < length)
    if term.anchor == Anchor.SEASON_START:
        holds = holds & limit.season.holds(day - plant.step_s / DAY)
    if term.anchor != Anchor.ZERO:
        value = term.sense * value * (seconds if term.anchor == Anchor.LAST_STEP else 1.0)
    node = plant.node(term.at.node) if term.at.node else None
    if isinstance(node, Reservoir) and term.at != limit.at:
        value = np.array([node.storage(level) for level in np.broadcast_to(value, len(day))])
    is_volume = isinstance(node, Reservoir) and term.at.quantity in ("level", "storage")
    return holds * (np.ones(len(day)) if is_volume else seconds), value
