"""Objectives, each kind with the keys that it uses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import nan

from adapters import units
from adapters.config.places import DIMENSIONS, Quantity, place
from adapters.config.schema.goals import ObjectiveSpec, StoredField
from adapters.config.schema.plant import SeriesSpec
from adapters.config.schema.values import VaryingField
from adapters.config.scope import Scope
from adapters.config.varying import reader, season, varying
from adapters.config.volume_value import currency, money_per_m3, mwh_per_m3
from basin.errors import suggest
from basin.plant.goals import Objective, Place
from basin.plant.network import Node, Reservoir

_COMMON = {"kind", "at", "weight", "unit", "season"}
_REQUIRED = {
    "energy": (),
    "revenue": ("price",),
    "benefit": ("at", "rate"),
    "excess": ("at", "above"),
    "deficit": ("at", "below"),
}
_MEASURES: dict[str, Quantity] = {"energy": "power", "revenue": "power", "benefit": "flow"}
_UNIT_SCALES = {"flow": "1 m3/s", "level": "1 m", "storage": "1 m3", "power": "1 MW"}


def objective(
    scope: Scope,
    name: str,
    spec: ObjectiveSpec,
    nodes: Sequence[Node],
    series: Mapping[str, SeriesSpec],
) -> Objective | None:
    if not _complete(scope, spec):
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
    else:
        return _with_threshold(scope, spec, goal)
    if spec.stored is None:
        return goal
    return replace(goal, stored=_stored(scope / "stored", spec.stored, goal, nodes))


def _complete(scope: Scope, spec: ObjectiveSpec) -> bool:
    required = _REQUIRED[spec.kind]
    optional = {"stored"} if spec.kind in _MEASURES else {"scale", "exponent"}
    for key in sorted(spec.model_fields_set - _COMMON - optional - set(required)):
        (scope / key).refuse(f'has no use when kind is "{spec.kind}". Remove it.')
    missing = [key for key in required if key not in spec.model_fields_set]
    for key in missing:
        (scope / key).refuse(f'is missing. It is needed when kind is "{spec.kind}".')
    return not missing


def _at(scope: Scope, spec: ObjectiveSpec, nodes: Sequence[Node]) -> Place | None:
    if spec.at is not None:
        return place(scope / "at", spec.at, nodes, _MEASURES.get(spec.kind))
    if not any(outlet.power for node in nodes for outlet in node.outlets):
        scope.refuse(f"counts {spec.kind}, but nothing generates. Give an outlet `power`.")
    return Place("power")


def _with_threshold(scope: Scope, spec: ObjectiveSpec, goal: Objective) -> Objective:
    key = "above" if spec.kind == "excess" else "below"
    dimension = DIMENSIONS[goal.at.quantity]
    scale = spec.scale or _UNIT_SCALES[goal.at.quantity]
    exponent = spec.exponent or goal.exponent
    return replace(
        goal,
        threshold=varying(scope / key, getattr(spec, key), reader(dimension), dimension),
        scale=(scope / "scale").quantity(scale, dimension, "positive"),
        exponent=exponent,
        unit=spec.unit or _raised(scale, exponent),
    )


def _raised(scale: str, exponent: float) -> str:
    """The unit of a scaled distance raised to a power: `cm2`, or `(100 m3/s)^2`."""
    base = scale.strip().removeprefix("1 ")
    if exponent == 1:
        return base
    return f"{base}{exponent:g}" if base.isalpha() else f"({base})^{exponent:g}"


def _currency(given: VaryingField, series: Mapping[str, SeriesSpec]) -> str:
    """What a price is counted in, where the plant file shows it."""
    if isinstance(given, str):
        return currency((series[given].unit or "") if given in series else given)
    return currency(next(iter(given.values() if isinstance(given, dict) else given), ""))


def _stored(
    scope: Scope, given: StoredField, goal: Objective, nodes: Sequence[Node]
) -> tuple[tuple[str, float], ...]:
    read = mwh_per_m3 if goal.kind == "energy" else money_per_m3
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
    return scope.number(text, money_per_m3)
