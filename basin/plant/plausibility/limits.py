"""Warnings about limits that conflict with each other, or that the plant cannot meet."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import product

import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.terms import withdrawal_at
from basin.plant.curves import Curve
from basin.plant.goals import UNITS, Limit, Place, Rank, daily
from basin.plant.network import Node, Point, Reservoir, reaches_from
from basin.plant.plant import Plant
from basin.plant.plausibility.hydraulics import Flows, capacity, levels
from basin.plant.wording import Words
from basin.time.calendar import DAY, YEAR_DAYS

_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class _Bound:
    """A minimum or a maximum. One on storage is held as a level, so that the two compare."""

    limit: Limit
    at: Place
    values: Floats  # [day of the year]: NaN when it does not apply

    def on(self, day: int, words: Words) -> str:
        verb = "asks for at least" if self.limit.kind == "min" else "allows at most"
        amount = words.amount(self.values[day], UNITS[self.at.quantity])
        return f"limits.{self.limit.name} {verb} {amount} at {self.at}"


def limit_doubts(plant: Plant, flows: Flows) -> Iterator[str]:
    words = Words(plant)
    sides = (each for each in plant.limits if each.kind in ("min", "max") and not each.stand_in)
    bounds = [_bound(plant, each) for each in sides if withdrawal_at(plant, each.at) is None]
    for low, high in product(bounds, bounds):
        if (low.limit.kind, high.limit.kind) == ("min", "max") and _is_part(low.at, high.at):
            yield from _conflict(words, low, high)
    for bound in bounds:
        if bound.at.node is None:
            continue
        node = plant.node(bound.at.node)
        if bound.at.quantity == "level":
            yield from _level(words, bound, node)
        elif bound.at.quantity == "flow":
            yield from _flow(words, bound, node, flows[node.name].mean_m3s)


def setting_doubts(plant: Plant) -> Iterator[str]:
    """Settings that are valid, and that may not do what was meant."""
    given = plant.control.blind_after_s
    for name, age_s in plant.control.level_ages_s:
        if given and given < age_s:
            yield (
                f'control.blind_after overrules the longer signals."{name}/level".max_age. If that '
                "level is sent only on change, Forebay goes blind while it is at rest."
            )
    for name, limit in {one.name: one for one in plant.limits if not one.stand_in}.items():
        days = (limit.season.last - limit.season.first) % YEAR_DAYS + 1
        said = f"limits.{name} has a season that is shorter than a step"
        if limit.kind == "steady" and days * DAY <= plant.step_s:
            yield f"{said}, or no longer. Its first step only sets the value to hold."
        elif isinstance(plant.tick, str) and days * DAY < 0.9 * plant.tick_s:
            yield (
                f"{said}, so it holds for all of any {plant.tick} that it touches. "
                'With a tick of "1 d" it holds on its own dates.'
            )


def withdrawal_doubts(plant: Plant) -> Iterator[str]:
    """Forebay does not steer a withdrawal, so it cannot hold one back for what lies downstream."""
    for node, withdrawal in plant.withdrawals:
        below = {node.name}
        for other in plant.nodes:
            if other.name in below:
                below |= {reach.to or "" for reach in reaches_from(other)}
        minimums = (
            one for one in plant.limits if one.kind == "min" and one.at.node in below - {node.name}
        )
        for limit in [one for one in minimums if one.rank > (withdrawal.rank or Rank.MONEY)][:1]:
            yield (
                f"withdrawals.{withdrawal.name} takes its water even when {limit.name}, further "
                "down and of a higher rank, goes short. If it can be rationed, make it an outlet "
                "with a min."
            )


def _bound(plant: Plant, limit: Limit) -> _Bound:
    days, at, values = np.arange(YEAR_DAYS, dtype=float), limit.at, daily(limit.value)
    if at.quantity == "storage" and isinstance(reservoir := plant.node(at.node or ""), Reservoir):
        at, values = Place("level", at.node), np.array([reservoir.level(value) for value in values])
    applies = limit.season.holds(days) if limit.by is None else days == limit.by
    return _Bound(limit, at, np.where(applies, values, np.nan))


def _is_part(part: Place, whole: Place) -> bool:
    """Whether `part` can never be more than `whole`."""
    within = whole.node in (None, part.node) and whole.outlet in (None, part.outlet)
    return part.quantity == whole.quantity and within


def _conflict(words: Words, low: _Bound, high: _Bound) -> Iterator[str]:
    if low.limit.name == high.limit.name:  # already an error
        return
    for day, when in _first(low.values > high.values + _ROUNDING):
        weaker = min(low.limit, high.limit, key=lambda limit: limit.rank)
        outcome = f"{weaker.name} has the lower rank, and will give way."
        if low.limit.rank == high.limit.rank:
            outcome = "They have the same rank, so either may give way."
        yield f"{low.on(day, words)}, but {high.on(day, words)}{when}. They conflict. {outcome}"


def _level(words: Words, bound: _Bound, node: Node) -> Iterator[str]:
    is_min = bound.limit.kind == "min"
    if isinstance(node, Point) and isinstance(node.rating, Curve) and not is_min:
        dry = float(node.rating(0.0))
        for day, when in _first(bound.values < dry):
            yield f"{bound.on(day, words)}{when}, but with no flow it is {words.amount(dry, 'm')}."
    if not isinstance(node, Reservoir):
        return
    empty, full = levels(node)[[0, -1]]
    for side, level, beyond, unmet in (
        ("above full", full, bound.values > full + _ROUNDING, is_min),
        ("below empty", empty, bound.values < empty - _ROUNDING, not is_min),
    ):
        for day, when in _first(beyond):
            yield (
                f"{bound.on(day, words)}{when}, {side} ({words.amount(level, 'm')}), so it "
                f"{'cannot be met' if unmet else 'has no effect'}. Check its unit and datum."
            )
    if node.guide:
        guide = daily(node.guide)
        for day, when in _first((bound.values - guide) * (1 if is_min else -1) > _ROUNDING):
            yield (
                f"{bound.on(day, words)}, but reservoirs.{node.name}.guide is "
                f"{words.amount(guide[day], 'm')}{when}. They conflict."
            )


def _flow(words: Words, bound: _Bound, node: Node, inflow_m3s: float) -> Iterator[str]:
    outlets = [outlet for outlet in node.outlets if bound.at.outlet in (None, outlet.name)]
    inflow = f"the mean inflow is {words.flow(inflow_m3s)}"
    if bound.limit.kind == "min":
        controlled = isinstance(node, Reservoir) or bound.at.outlet
        most = float(capacity(node, outlets).max()) if controlled else np.inf
        for day, when in _first(bound.values > most + _ROUNDING):
            yield f"{bound.on(day, words)}{when}, but the capacity there is {words.flow(most)}."
        if (asked := float(np.nansum(bound.values)) / YEAR_DAYS) > inflow_m3s:
            yield (
                f"limits.{bound.limit.name} asks for {words.flow(asked)} at {bound.at}, averaged "
                f"over the year, but {inflow}. It cannot be kept up."
            )
    elif bound.at.outlet is None:
        if (allowed := float(bound.values.mean())) < inflow_m3s:
            yield (
                f"limits.{bound.limit.name} allows {words.flow(allowed)} at {bound.at}, averaged "
                f"over the year, but {inflow}. It cannot be kept up."
            )
    elif minimum := next((high for low, high in outlets[0].forbidden if low == 0), None):
        for day, when in _first((bound.values > 0) & (bound.values < minimum)):
            yield (
                f"{bound.on(day, words)}{when}, below its least stable flow "
                f"({words.flow(minimum)}), so it stays shut."
            )


def _first(days: Flags) -> Iterator[tuple[int, str]]:
    """The first of these days if there is one, and words that say when."""
    for day in np.flatnonzero(days)[:1].tolist():
        first, count = date(2025, 1, 1) + timedelta(days=day), int(days.sum())
        others = f" and {count - 1} more days of the year" if count > 1 else ""
        yield day, "" if days.all() else f" on {first:%b} {first.day}{others}"
