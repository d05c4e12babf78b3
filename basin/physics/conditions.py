"""The known inputs of each step: its length, prices, thresholds, evaporation and outages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basin.arrays import Flags, Floats, Ints
from basin.physics.days import Days, resolve
from basin.physics.terms import Anchor, Term, shortfall_terms
from basin.plant.goals import Limit, Objective, Place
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
    demand: Floats  # [step, withdrawal], m³/s
    reserved: Floats  # [step, withdrawal]: the m³ that it must leave at its node

    def during(self, steps: slice | Ints) -> "Conditions":
        return Conditions._make(array[steps] for array in self)


def conditions(
    plant: Plant,
    terms: Sequence[Term],
    time_grid: Floats,
    drivers: Floats,
    outages: bool = True,
    live: bool = False,
    only: Sequence[int] | None = None,
) -> Conditions:
    """The conditions on `time_grid`. `drivers` holds `plant.drivers` as [step, series].

    With `live`, the first step has the limits and demands of its first tick. The decision is made
    again when they change. Terms that are not among `only` are taken as out of season.
    """
    days = Days(plant, time_grid, live)
    seconds, day = days.seconds, days.middle
    rate, threshold = np.zeros((2, len(seconds), len(terms)))
    power_value = np.zeros(len(seconds))
    for i in range(len(terms)) if only is None else only:
        term, goal = terms[i], terms[i].goal
        if isinstance(goal, Objective):
            rate[:, i] = _objective_rate(plant, goal, days, drivers) * seconds
            threshold[:, i] = resolve(plant, goal.threshold, day, drivers)
            if term.at.quantity == "power" and term.sense == 0:
                power_value += term.weight * rate[:, i]
        else:
            rate[:, i], threshold[:, i] = _limit_columns(plant, term, goal, days, drivers)
    demand = np.empty((len(seconds), len(plant.withdrawals)))
    if plant.withdrawals:
        for w, (_, one) in enumerate(plant.withdrawals):
            demand[:, w] = np.fmax(days.mean(one.season, one.demand, drivers), 0.0)
        threshold[:, shortfall_terms(plant, terms)] = demand
    unset = np.isnan(rate) | np.isnan(threshold)
    rate[unset], threshold[unset] = 0.0, 0.0
    evaporation = np.empty((len(seconds), len(plant.reservoirs)))
    for i, reservoir in enumerate(plant.reservoirs):
        evaporation[:, i] = resolve(plant, reservoir.evaporation, day, drivers)
    evaporation[np.isnan(evaporation)] = 0.0
    in_service = np.ones((len(seconds), len(plant.outlets)))
    available = scheduled(plant, time_grid) if outages else in_service
    reserved = _reserved(plant, terms, threshold * (rate != 0), seconds) if demand.size else demand
    pays = ~(power_value < 0)
    return Conditions(seconds, rate, threshold, evaporation, available, pays, demand, reserved)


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


def _objective_rate(plant: Plant, objective: Objective, days: Days, drivers: Floats) -> Floats:
    per_second = {"energy": 1 / HOUR / objective.scale, "revenue": 1 / HOUR, "benefit": 1.0}
    if objective.kind == "change":  # once in a step, however long
        return days.share(objective.season) / days.seconds
    rate = resolve(plant, objective.rate, days.middle, drivers)
    return days.share(objective.season) * rate * per_second.get(objective.kind, 1 / DAY)


def _limit_columns(
    plant: Plant, term: Term, limit: Limit, days: Days, drivers: Floats
) -> tuple[Floats, Floats | float]:
    """A limit's rate and threshold in each step."""
    seconds, time_grid = days.seconds, days.time_grid
    node = plant.node(term.at.node) if term.at.node else None
    is_volume = isinstance(node, Reservoir) and term.at.quantity in ("level", "storage")
    holds, value = days.of_limit(limit, drivers, is_volume)
    if limit.by is not None:
        start = plant.calendar.day_of_year(time_grid[:-1])
        length = (plant.calendar.day_of_year(time_grid[1:]) - start) % YEAR_DAYS
        length = np.minimum(length, seconds / DAY)  # the day of the year falls back on 29 February
        holds = holds * ((limit.by + 1 - 1e-6 - start) % YEAR_DAYS < length)
    if term.anchor == Anchor.SEASON_START:
        holds = holds * days.held_a_step_ago(limit.season)
    if term.anchor != Anchor.ZERO:
        value = term.sense * value * (seconds if term.anchor == Anchor.LAST_STEP else 1.0)
    if isinstance(node, Reservoir) and term.at != limit.at:
        value = np.array([node.storage(level) for level in np.broadcast_to(value, len(seconds))])
    return holds * (np.ones(len(seconds)) if is_volume else seconds), value


def _reserved(plant: Plant, terms: Sequence[Term], in_force: Floats, seconds: Floats) -> Floats:
    """What each withdrawal leaves: dead storage, and the node's minimums of a higher rank."""
    reserved = np.empty((len(seconds), len(plant.withdrawals)))
    for w, (node, withdrawal) in enumerate(plant.withdrawals):
        flow, storage = np.zeros((2, len(seconds)))
        storage += node.empty_m3 if isinstance(node, Reservoir) else 0.0
        for k, term in enumerate(terms):
            goal = term.goal
            if (
                isinstance(goal, Limit)
                and goal.kind == "min"
                and goal.rank > (withdrawal.rank or 0)
            ):
                if term.at == Place("storage", node.name):
                    storage = np.maximum(storage, in_force[:, k])
                elif term.at == Place("flow", node.name):
                    flow = np.maximum(flow, in_force[:, k])
        reserved[:, w] = storage + flow * seconds
    return reserved
