"""Operating limits. One table in the file becomes a `Limit` for each of its sides."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import nan
from typing import Literal

import numpy as np

from adapters import units
from adapters.config import dates
from adapters.config.places import DIMENSIONS, place
from adapters.config.schema.goals import LimitSpec, StandInSpec
from adapters.config.scope import Scope
from adapters.config.varying import reader, season, varying
from basin.plant.goals import Limit, Rank, daily
from basin.plant.network import Node
from basin.time.calendar import YEAR_DAYS

_RANKS = {
    "safety": Rank.SAFETY,
    "licence": Rank.LICENCE,
    "environment": Rank.LICENCE,
    "money": Rank.MONEY,
}
_SPANNING = {"rise", "fall", "ramp", "steady"}
_RATES: dict[str, tuple[Literal["rise", "fall"], ...]] = {
    "rise": ("rise",),
    "fall": ("fall",),
    "ramp": ("rise", "fall"),
}


def sides(scope: Scope, name: str, spec: LimitSpec, nodes: Sequence[Node]) -> list[Limit]:
    _check_keys(scope, spec)
    at = place(scope / "at", spec.at, nodes)
    if at is None:
        return []
    base = Limit(name, "min", at, nan, _RANKS[spec.rank], season(scope, spec.season))
    if spec.by is not None:
        base = replace(base, by=(scope / "by").attempt(partial(dates.day_of_year, spec.by), None))
    found = _bounds(scope, spec, base) + _changes(scope, spec, base)
    if spec.stand_in:
        scope = scope / "stand_in"
        if where := place(scope / "at", spec.stand_in.at or spec.at, nodes):
            found += _bounds(scope, spec.stand_in, replace(base, at=where, stand_in=True))
    return found


def _check_keys(scope: Scope, spec: LimitSpec) -> None:
    given = spec.model_fields_set
    if not given & {"min", "max", *_SPANNING}:
        scope.refuse("limits nothing. Give min, max, rise, fall, ramp or steady.")
    if "ramp" in given and given & {"rise", "fall"}:
        (scope / "ramp").refuse("already sets both rise and fall. Give it, or them.")
    if "by" in given and given & {"season", *_SPANNING}:
        (scope / "by").refuse("goes only with min and max, and no season. Make two limits.")
    if "steady" in given and "season" not in given:
        (scope / "steady").refuse('needs a season to be steady in, such as "weeks 12 .. 16".')
    if spec.stand_in and not given & _SPANNING:
        (scope / "stand_in").refuse("has no use without rise, fall, ramp or steady. Remove it.")
    elif spec.stand_in and not spec.stand_in.model_fields_set & {"min", "max"}:
        (scope / "stand_in").refuse("limits nothing. Give min or max.")


def _bounds(scope: Scope, spec: LimitSpec | StandInSpec, base: Limit) -> list[Limit]:
    dimension = DIMENSIONS[base.at.quantity]
    read = reader(dimension, "any" if dimension == "level" else "not negative")
    kinds: tuple[Literal["min", "max"], ...] = ("min", "max")
    found = [
        replace(base, kind=kind, value=varying(scope / kind, given, read, dimension, lapses=True))
        for kind in kinds
        if (given := getattr(spec, kind)) is not None
    ]
    if len(found) == 2:
        crossed = daily(found[0].value) > daily(found[1].value)
        if (crossed & base.season.holds(np.arange(YEAR_DAYS, dtype=float))).any():
            when = "" if crossed.all() else " for part of the year"
            (scope / "min").refuse(f"is above max{when}. Were they swapped?")
    return found


def _changes(scope: Scope, spec: LimitSpec, base: Limit) -> list[Limit]:
    dimension = DIMENSIONS[base.at.quantity]

    def read(at: Scope, text: str) -> float:
        return at.number(text, lambda text: units.rate(text, dimension), "not negative")

    found = []
    for key, kinds in _RATES.items():
        if (given := getattr(spec, key)) is not None:
            value = varying(scope / key, given, read, None, lapses=True)
            found += [replace(base, kind=kind, value=value) for kind in kinds]
    if spec.steady is not None:
        stray = (scope / "steady").quantity(spec.steady, dimension, "not negative")
        found.append(replace(base, kind="steady", value=stray))
    return found
