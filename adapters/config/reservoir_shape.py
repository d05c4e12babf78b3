"""A reservoir's shape: level against storage, its bounds, and where a run starts."""

from dataclasses import dataclass
from math import nan
from typing import Literal

import numpy as np

from adapters import units
from adapters.config.curves import Axes, any_curve, unreadable
from adapters.config.schema import BoundsSpec, ReservoirSpec
from adapters.config.schema.values import CurveField
from adapters.config.scope import Scope, Sign, is_quantity, unit_of
from basin.plant.curves import Polynomial, Table

_POINTS = 101
_SCALE_OF_FILL = (0.0, 10.0)
"""Stands in for the levels of a reservoir that has none, so that tolerances in metres suit it."""
NO_LEVEL = "needs a level, which the reservoir lacks. Give that a curve, or bounds under level."
_UNREAD = Table((nan, nan), (nan, nan))


@dataclass(frozen=True)
class ReservoirShape:
    curve: Table = _UNREAD  # level, of storage
    empty_m3: float = nan
    full_m3: float = nan
    has_level: bool = True

    @property
    def levels(self) -> tuple[float, float]:
        return self.curve.extended(self.empty_m3), self.curve.extended(self.full_m3)

    def storage(self, level_m: float) -> float:
        return Table(self.curve.y, self.curve.x).extended(level_m)

    def holds(self, storage_m3: float, margin: float = 1e-9) -> bool:
        """Whether a storage is within bounds, give or take a share of the usable volume."""
        slack = margin * (self.full_m3 - self.empty_m3)
        return not (storage_m3 < self.empty_m3 - slack or storage_m3 > self.full_m3 + slack)

    def describe(self) -> str:
        levels = "{:g} to {:g} m, ".format(*self.levels) * self.has_level
        return f"{levels}{self.empty_m3 / 1e6:g} to {self.full_m3 / 1e6:g} hm3"


@dataclass(frozen=True)
class _Bounds:
    scope: Scope
    spec: BoundsSpec
    dimension: Literal["level", "volume"]
    values: tuple[float, float]


def shape_of(scope: Scope, spec: ReservoirSpec) -> ReservoirShape:
    levels = _bounds(scope / "level", spec.level, "level") if spec.level else None
    volumes = _bounds(scope / "storage", spec.storage, "volume") if spec.storage else None
    if levels and volumes:
        if spec.curve is None:
            return ReservoirShape(Table(volumes.values, levels.values), *volumes.values)
        scope.refuse("has a curve, and bounds under both level and storage. Keep one of the two.")
    elif not (bounds := levels or volumes):
        scope.refuse("has no bounds. Add level = { empty = ..., full = ... }, or storage.")
    elif spec.curve is None and volumes:
        return ReservoirShape(Table(volumes.values, _SCALE_OF_FILL), *volumes.values, False)
    elif spec.curve is None:
        (scope / "curve").refuse("is missing. Give it, or both level and storage for a line.")
    elif curve := _level_curve(scope / "curve", spec.curve, bounds):
        return _bounded(curve, bounds)
    return ReservoirShape()


def start(scope: Scope, spec: ReservoirSpec, shape: ReservoirShape) -> float | str:
    """The storage at which a run begins, or the series that gives it."""
    tables = {"level": spec.level, "storage": spec.storage}
    given = [(key, b.start) for key, b in tables.items() if b and b.start is not None]
    if len(given) > 1:
        scope.refuse("has a start under both level and storage. Keep one.")
    key, text = given[0] if given else ("storage", "50 %")
    place = scope / key / "start"
    dimension: units.Dimension = "level" if key == "level" else "volume"
    if text in scope.series or not is_quantity(text):
        other: units.Dimension = "volume" if dimension == "level" else "level"
        return place.use(text, dimension, *[other] * shape.has_level)
    if "%" in text:
        return shape.empty_m3 + place.share(text) * (shape.full_m3 - shape.empty_m3)
    if (stated := units.dimension_of(unit_of(text))) in ("level", "volume"):
        dimension = stated
    if dimension == "level" and not shape.has_level:
        place.refuse(NO_LEVEL)
        return nan
    value = place.quantity(text, dimension)
    storage = shape.storage(value) if dimension == "level" else value
    if not shape.holds(storage):
        place.refuse(f"is {text}, outside the reservoir ({shape.describe()}).")
    return float(np.clip(storage, shape.empty_m3, shape.full_m3))


def _bounds(scope: Scope, spec: BoundsSpec, dimension: Literal["level", "volume"]) -> _Bounds:
    sign: Sign = "any" if dimension == "level" else "not negative"
    empty = (scope / "empty").quantity(spec.empty, dimension, sign)
    full = (scope / "full").quantity(spec.full, dimension)
    if empty > full:
        (scope / "empty").refuse(f"is {spec.empty}, above full ({spec.full}). Were they swapped?")
    elif empty == full:
        (scope / "empty").refuse("is the same as full. Without storage, use [run_of_river].")
    return _Bounds(scope, spec, dimension, (empty, full) if empty < full else (nan, nan))


def _level_curve(scope: Scope, given: CurveField, bounds: _Bounds) -> Table | None:
    if isinstance(given, str) and is_quantity(given):
        scope.refuse(f"is {given}, but must be a curve of level against storage.")
        return None
    found, axes = any_curve(scope, given, [Axes("volume", "level"), Axes("level", "volume")])
    if unreadable(found):
        return None
    table = found if isinstance(found, Table) else _tabulated(scope, found, axes, bounds)
    if table is None:
        return None
    curve = Table(table.y, table.x) if axes.argument == "level" else table
    if len(flat := np.flatnonzero(np.diff(table.y) <= 0)):
        scope.refuse(f"must rise throughout, but does not after {curve.y[flat[0]]:g} m.")
        return None
    return curve


def _tabulated(scope: Scope, found: Polynomial, axes: Axes, bounds: _Bounds) -> Table | None:
    if np.isnan(bounds.values[0]):
        return None
    ends = list(bounds.values)
    if bounds.dimension != axes.argument:
        ends = [x for value in bounds.values for x in _rising_through(found, value)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        other = "level" if axes.argument == "level" else "storage"
        scope.refuse(f"does not rise just once from empty to full. Give the bounds as {other}.")
        return None
    x = np.linspace(ends[0], ends[1], _POINTS)
    with np.errstate(all="ignore"):
        y = found(x)
    if not np.isfinite(y).all():
        scope.refuse("has coefficients that are too large to compute with.")
        return None
    return Table(tuple(x.tolist()), tuple(y.tolist()))


def _rising_through(found: Polynomial, value: float) -> list[float]:
    shifted = np.polynomial.Polynomial(found.coefficients) - value
    try:
        with np.errstate(all="ignore"):
            real = [float(root.real) for root in shifted.roots() if root.imag == 0]
            return [x for x in real if shifted.deriv()(x) > 0]
    except np.linalg.LinAlgError:
        return []


def _bounded(curve: Table, bounds: _Bounds) -> ReservoirShape:
    whole = ReservoirShape(curve, curve.x[0], curve.x[-1])
    empty, full = (whole.storage(v) if bounds.dimension == "level" else v for v in bounds.values)
    for key, storage in (("empty", empty), ("full", full)):
        if not whole.holds(storage, margin=1e-6):
            text = getattr(bounds.spec, key)
            (bounds.scope / key).refuse(
                f"is {text}, beyond the curve ({whole.describe()}). Extend the curve, or check "
                "the unit and the datum."
            )
    return ReservoirShape(curve, empty, full)
