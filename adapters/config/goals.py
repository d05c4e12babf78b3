"""Objectives and limits, and the places that their `at` refers to, such as `town.level`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import nan
from typing import Literal, TypeAlias

import numpy as np

from adapters import units
from adapters.config import dates, schema
from adapters.config.schema.values import VaryingField
from adapters.config.scope import Scope, reader, season, varying
from basin.errors import suggest
from basin.plant.goals import Limit, Objective, Place, Rank, daily
from basin.plant.network import Node, Point, Reservoir
from basin.time.calendar import YEAR_DAYS

Quantity: TypeAlias = Literal["flow", "level", "storage", "power"]
DIMENSIONS: dict[str, units.Dimension] = {
    "flow": "flow",
    "level": "level",
    "storage": "volume",
    "power": "power",
}
QUANTITIES = (*DIMENSIONS, "release")

_COMMON = {"kind", "at", "weight", "unit", "season"}
_REQUIRED = {
    "energy": (),
    "revenue": ("price",),
    "benefit": ("at", "rate"),
    "excess": ("at", "above"),
    "deficit": ("at", "below"),
    "change": ("at",),
}
_MEASURES: dict[str, Quantity] = {"energy": "power", "revenue": "power", "benefit": "flow"}
_UNIT_SCALES = {"flow": "1 m3/s", "level": "1 m", "storage": "1 m3", "power": "1 MW"}

RANKS = {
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


def place(
    scope: Scope, text: str, nodes: Sequence[Node], only: Quantity | None = None
) -> Place | None:
    """The place named, if the plant has it. Where `only` one quantity fits, it may be left out."""
    known = {str(each): each for each in _places(nodes) if only in (None, each.quantity)}
    name = text.strip()
    if name.endswith(".release"):
        name = name.removesuffix("release") + "flow"
    if found := known.get(name) or known.get(f"{name}.{only}"):
        return found
    node = next((node for node in nodes if node.name == name.split(".")[0]), None)
    if isinstance(node, Point) and name == f"{node.name}.level" and not only:
        scope.refuse(f"is '{text}', but points.{node.name} has no level. Give it a rating.")
    else:
        local = [key for key, each in known.items() if node and each.node == node.name]
        advice = f"Choose from {', '.join(local)}." if local else suggest(name, known)
        advice = advice or "Give an outlet `power = { ... }`."
        scope.refuse(f"is '{text}', but the plant has no such {only or 'quantity'}. {advice}")
    return None


def _places(nodes: Sequence[Node]) -> Iterator[Place]:
    for node in nodes:
        yield Place("flow", node.name)
        if isinstance(node, Reservoir):
            yield from [Place("level", node.name)] * node.has_level
            yield Place("storage", node.name)
        if isinstance(node, Point) and node.rating:
            yield Place("level", node.name)
        yield from (Place("flow", node.name, one.name) for one in node.withdrawals)
        for outlet in node.outlets:
            yield Place("flow", node.name, outlet.name)
            if not outlet.is_gate:
                yield Place("power", node.name, outlet.name)
                yield from (Place("power", node.name), Place("power"))


def objective(
    scope: Scope,
    name: str,
    spec: schema.ObjectiveSpec,
    nodes: Sequence[Node],
    series: Mapping[str, schema.SeriesSpec],
) -> Objective | None:
    if not _check_objective_keys(scope, spec):
        return None
    at = _at(scope, spec, nodes)
    if at is None:
        return None
    goal = Objective(name, spec.kind, at, "", spec.weight, season=season(scope, spec.season))
    if spec.kind == "energy":
        unit = spec.unit or "MWh"
        mwh = (scope / "unit").attempt(partial(units.factor, unit, "energy"), nan)
        goal = replace(goal, unit=unit, scale=mwh)
    elif spec.kind == "revenue" and spec.price is not None:
        price = varying(scope / "price", spec.price, reader("price"), "price")
        goal = replace(goal, rate=price, unit=spec.unit or _currency(spec.price, series))
    elif spec.kind == "benefit" and spec.rate is not None:
        rate = varying(scope / "rate", spec.rate, _money, "worth")
        goal = replace(goal, rate=rate, unit=spec.unit or _currency(spec.rate, series))
    elif spec.kind == "change":
        return _change(scope, spec, goal, nodes)
    else:
        return _with_threshold(scope, spec, goal)
    if spec.stored is None:
        return goal
    return replace(goal, stored=_stored(scope / "stored", spec.stored, goal, nodes))


def _check_objective_keys(scope: Scope, spec: schema.ObjectiveSpec) -> bool:
    required = _REQUIRED[spec.kind]
    optional = {"stored"} if spec.kind in _MEASURES else {"scale", "exponent"}
    optional -= {"exponent"} if spec.kind == "change" else set()
    for key in sorted(spec.model_fields_set - _COMMON - optional - set(required)):
        (scope / key).refuse(f'has no use when kind is "{spec.kind}". Remove it.')
    missing = [key for key in required if key not in spec.model_fields_set]
    for key in missing:
        (scope / key).refuse(f'is missing. It is needed when kind is "{spec.kind}".')
    return not missing


def _at(scope: Scope, spec: schema.ObjectiveSpec, nodes: Sequence[Node]) -> Place | None:
    if spec.at is not None:
        return place(
            scope / "at",
            spec.at,
            nodes,
            "flow" if spec.kind == "change" else _MEASURES.get(spec.kind),
        )
    if all(outlet.is_gate for node in nodes for outlet in node.outlets):
        scope.refuse(f"counts {spec.kind}, but nothing generates. Give an outlet `power`.")
    return Place("power")


def _change(
    scope: Scope, spec: schema.ObjectiveSpec, goal: Objective, nodes: Sequence[Node]
) -> Objective:
    node = next(node for node in nodes if node.name == goal.at.node)
    if not isinstance(node, Reservoir) or goal.at.outlet in [w.name for w in node.withdrawals]:
        (scope / "at").refuse(f"is '{spec.at}', but must be a reservoir's release or outlet.")
    scale = spec.scale or _UNIT_SCALES["flow"]
    size = (scope / "scale").quantity(scale, "flow", "positive")
    return replace(goal, scale=size, unit=spec.unit or _power_of_unit(scale, 1))


def _with_threshold(scope: Scope, spec: schema.ObjectiveSpec, goal: Objective) -> Objective:
    key = "above" if spec.kind == "excess" else "below"
    dimension = DIMENSIONS[goal.at.quantity]
    scale = spec.scale or _UNIT_SCALES[goal.at.quantity]
    exponent = spec.exponent or goal.exponent
    return replace(
        goal,
        threshold=varying(scope / key, getattr(spec, key), reader(dimension), dimension),
        scale=(scope / "scale").quantity(scale, dimension, "positive"),
        exponent=exponent,
        unit=spec.unit or _power_of_unit(scale, exponent),
    )


def _power_of_unit(scale: str, exponent: float) -> str:
    """The unit of a scaled distance raised to a power: `cm2`, or `(100 m3/s)^2`."""
    base = scale.strip().removeprefix("1 ")
    if exponent == 1:
        return base
    return f"{base}{exponent:g}" if base.isalpha() else f"({base})^{exponent:g}"


def _currency(given: VaryingField, series: Mapping[str, schema.SeriesSpec]) -> str:
    """What a price is counted in, where the plant file shows it."""
    if isinstance(given, str):
        return units.currency((series[given].unit or "") if given in series else given)
    return units.currency(next(iter(given.values() if isinstance(given, dict) else given), ""))


def _stored(
    scope: Scope, given: schema.StoredField, goal: Objective, nodes: Sequence[Node]
) -> tuple[tuple[str, float], ...]:
    read = units.mwh_per_m3 if goal.kind == "energy" else units.money_per_m3
    reservoirs = [node.name for node in nodes if isinstance(node, Reservoir)]
    if isinstance(given, str):
        values = dict.fromkeys(reservoirs, scope.number(given, read, "not negative"))
    else:
        values = {n: (scope / n).number(text, read, "not negative") for n, text in given.items()}
    for name in values:
        if name not in reservoirs:
            (scope / name).refuse(f"is not a reservoir. {suggest(name, reservoirs)}")
    return tuple((name, value / goal.scale) for name, value in values.items())


def _money(scope: Scope, text: str) -> float:
    return scope.number(text, units.money_per_m3)


def limits(scope: Scope, name: str, spec: schema.LimitSpec, nodes: Sequence[Node]) -> list[Limit]:
    """One table in the file becomes a `Limit` for each of its bounds and rates."""
    _check_limit_keys(scope, spec)
    at = place(scope / "at", spec.at, nodes)
    if at is None:
        return []
    base = Limit(name, "min", at, nan, RANKS[spec.rank], season(scope, spec.season))
    if spec.by is not None:
        base = replace(base, by=(scope / "by").attempt(partial(dates.day_of_year, spec.by), None))
    found = _bounds(scope, spec, base) + _changes(scope, spec, base)
    if spec.stand_in:
        scope = scope / "stand_in"
        if where := place(scope / "at", spec.stand_in.at or spec.at, nodes):
            found += _bounds(scope, spec.stand_in, replace(base, at=where, stand_in=True))
    return found


def _check_limit_keys(scope: Scope, spec: schema.LimitSpec) -> None:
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


def _bounds(scope: Scope, spec: schema.LimitSpec | schema.StandInSpec, base: Limit) -> list[Limit]:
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


def _changes(scope: Scope, spec: schema.LimitSpec, base: Limit) -> list[Limit]:
    dimension = DIMENSIONS[base.at.quantity]

    def read(at: Scope, text: str) -> float:
        return at.number(text, lambda text: units.rate(text, dimension), "not negative")

    found = []
    for key, kinds in _RATES.items():
        if (given := getattr(spec, key)) is not None:
            value = varying(scope / key, given, read, None, lapses=True)
            found += [replace(base, kind=kind, value=value) for kind in kinds]
    if spec.steady is not None:
        tolerance = (scope / "steady").quantity(spec.steady, dimension, "not negative")
        found.append(replace(base, kind="steady", value=tolerance))
    return found
