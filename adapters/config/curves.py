"""Curves in their three forms: a file, points, or a polynomial."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isclose, nan
from typing import Final, Literal, TypeAlias

import numpy as np

from adapters import units
from adapters.config.schema.outlets import HillChartSpec
from adapters.config.schema.values import CurveField, CurveSpec
from adapters.config.scope import Scope, Sign, is_quantity
from adapters.series import Column, pick, read_columns
from basin.arrays import Floats
from basin.errors import InputError
from basin.plant.curves import Curve, HillChart, Polynomial, Table, constant

SHARE: Final = "share"
Axis: TypeAlias = units.Dimension | Literal["share"]
_SHARES = {"1": 1.0, "-": 1.0, "": 1.0, "%": 0.01}
_PERCENT = re.compile(r"%|(?<![a-z])(pct|per ?cent)(?![a-z])", re.IGNORECASE)
_EXAMPLES = {"level": "m", "volume": "hm3", "flow": "m3/s", "power": "MW", SHARE: "%"}


@dataclass(frozen=True)
class Axes:
    """The dimension of a curve's result, and of its argument."""

    result: Axis
    argument: Axis

    def example(self) -> str:
        return f'units = ["{_EXAMPLES[self.argument]}", "{_EXAMPLES[self.result]}"]'


@dataclass(frozen=True)
class _Column:
    name: str
    unit: str
    values: Callable[[], Floats]  # on demand, so that a column of remarks does no harm


def curve(scope: Scope, given: CurveField, axes: Axes, sign: Sign = "any") -> Curve:
    return any_curve(scope, given, [axes], sign)[0]


def any_curve(
    scope: Scope, given: CurveField, choices: Sequence[Axes], sign: Sign = "any"
) -> tuple[Curve, Axes]:
    """A constant or a curve in SI, on the first of the axes that its units fit."""
    first = choices[0]
    if isinstance(given, str) and is_quantity(given):
        if first.result == SHARE:
            return constant(scope.share(given)), first
        return constant(scope.quantity(given, first.result, sign)), first
    spec = CurveSpec(file=given) if isinstance(given, str) else given
    unread: tuple[Curve, Axes] = constant(nan), first
    found, axes = scope.attempt(lambda: _read(scope, spec, choices), unread)
    if isinstance(found, Table) and sign != "any" and min(found.y) < 0:
        scope.refuse(f"has a negative {axes.result}.")
        return unread
    return found, axes


def hill_chart(scope: Scope, spec: HillChartSpec) -> HillChart:
    """Each head may have flows of its own. Beyond them, its efficiency stays as at the last."""
    return scope.attempt(lambda: _chart(scope, spec), HillChart((nan,), (nan,), ((nan,),)))


def _chart(scope: Scope, spec: HillChartSpec) -> HillChart:
    if (spec.file is None) == (spec.points is None):
        raise InputError("give exactly one of file and points.")
    _refuse_idle_settings(spec)
    if spec.file is not None:
        columns = _file_columns(scope, spec, spec.file)
    else:
        rows = np.array(spec.points).reshape(-1, 3)
        columns = [_Column(unit, unit, rows[:, i].copy) for i, unit in enumerate(spec.units or ())]
    axes: tuple[Axis, ...] = ("flow", "level", SHARE)
    each = [_along(columns, axis) for axis in axes]
    if any(len(alike) != 1 for alike in each):
        raise InputError(
            'one flow, one head and one efficiency are needed, as in units = ["m3/s", "m", "%"]. '
            f"It has {_listed(columns)}."
        )
    table = np.array([c.values() * _factor(c.unit, a) for (c,), a in zip(each, axes, strict=True)])
    if len(blank := np.flatnonzero(~np.isfinite(table).all(axis=0))):
        raise InputError(f"point {blank[0] + 1} lacks a number. Complete it or remove it.")
    if not table.size or table.min() < 0:
        raise InputError("it has a negative number." if table.size else "it has no points.")
    flow, head, share = table[:, np.argsort(table[0])]
    flows, heads, rows_by_head = np.unique(flow), np.unique(head), []
    for own in head == heads[:, None]:
        if own.sum() < 2 or len(np.unique(flow[own])) < own.sum():
            raise InputError(f"the head {head[own][0]:g} m needs two or more flows, each once.")
        rows_by_head.append(tuple(np.interp(flows, flow[own], share[own]).tolist()))
    return HillChart(tuple(flows.tolist()), tuple(heads.tolist()), tuple(rows_by_head))


def unreadable(found: Curve) -> bool:
    """Whether this stands in for a curve whose problem has been reported."""
    return bool(np.isnan(found.y if isinstance(found, Table) else found.coefficients).any())


def _read(scope: Scope, spec: CurveSpec, choices: Sequence[Axes]) -> tuple[Curve, Axes]:
    if sum(form is not None for form in (spec.file, spec.points, spec.polynomial)) != 1:
        raise InputError("give exactly one of file, points and polynomial.")
    _refuse_idle_settings(spec)
    if spec.factor and spec.polynomial is None:
        raise InputError("factor has no use without a polynomial. Remove it.")
    if spec.file is not None:
        return _table(_file_columns(scope, spec, spec.file), choices, f"{spec.file}: ")
    if spec.units is None:
        raise InputError(f"its units are missing. Add them, as in {choices[0].example()}.")
    if spec.polynomial:
        return _polynomial(np.array(spec.polynomial) * (spec.factor or 1), spec.units, choices)
    rows = np.array(spec.points).reshape(-1, 2)
    return _table(
        [_Column(unit, unit, rows[:, i].copy) for i, unit in enumerate(spec.units)], choices
    )


def _refuse_idle_settings(spec: CurveSpec | HillChartSpec) -> None:
    of_files = {"columns", "decimal", "encoding", "sheet"}
    if spec.file is None and (unused := spec.model_fields_set & of_files):
        raise InputError(f"{min(unused)} has no use without a file. Remove it.")


def _file_columns(scope: Scope, spec: CurveSpec | HillChartSpec, file: str) -> list[_Column]:
    path = scope.folder / file
    found = list(read_columns(path, decimal=spec.decimal, encoding=spec.encoding, sheet=spec.sheet))
    if spec.columns:
        found = [pick(found, name, path) for name in spec.columns]
    if spec.units and len(found) != len(spec.units):
        count = "two" if len(spec.units) == 2 else "three"
        raise InputError(f"{file} has {len(found)} columns. Name {count}, with columns = [...].")
    stated = spec.units or [
        column.unit or "%" * bool(_PERCENT.search(column.name)) for column in found
    ]
    return [_stated(column, unit, file) for column, unit in zip(found, stated, strict=True)]


def _stated(column: Column, unit: str, file: str) -> _Column:
    if column.unit and (axis := _dimension(column.unit)):
        agree = _dimension(unit) == axis and isclose(
            _factor(column.unit, axis), _factor(unit, axis)
        )
        if not agree:
            raise InputError(f"{file} gives {column.name} in {column.unit}, but units says {unit}.")
    return _Column(column.name, unit, lambda: column.values)


def _polynomial(
    coefficients: Floats, stated: list[str], choices: Sequence[Axes]
) -> tuple[Curve, Axes]:
    axes = next((axes for axes in choices if axes.argument == _dimension(stated[0])), choices[0])
    argument, result = _factor(stated[0], axes.argument), _factor(stated[1], axes.result)
    with np.errstate(all="ignore"):
        scaled = result * coefficients / argument ** np.arange(len(coefficients), dtype=float)
    if not np.isfinite(scaled).all():
        raise InputError("its coefficients are too large to compute with.")
    return Polynomial(tuple(scaled.tolist())), axes


def _table(columns: list[_Column], choices: Sequence[Axes], where: str = "") -> tuple[Curve, Axes]:
    argument, result, axes = _matched(columns, choices, where)
    with np.errstate(over="ignore"):
        x = argument.values() * _factor(argument.unit, axes.argument)
        y = result.values() * _factor(result.unit, axes.result)
    if len(x) < 2:
        raise InputError(f"{where}a curve needs at least two points.")
    if len(blank := np.flatnonzero(~(np.isfinite(x) & np.isfinite(y)))):
        raise InputError(f"{where}point {blank[0] + 1} lacks a number. Complete it or remove it.")
    order = 1 if x[-1] > x[0] else -1
    if len(turns := np.flatnonzero(order * np.diff(x) <= 0)):
        before, after = argument.values()[turns[0] : turns[0] + 2]
        raise InputError(
            f"{where}{after:g} {argument.unit} follows {before:g} {argument.unit}. "
            f"Put the points in order, with each {axes.argument} once."
        )
    return Table(tuple(x[::order].tolist()), tuple(y[::order].tolist())), axes


def _matched(
    columns: list[_Column], choices: Sequence[Axes], where: str
) -> tuple[_Column, _Column, Axes]:
    for axes in choices:
        arguments, results = _along(columns, axes.argument), _along(columns, axes.result)
        if len(arguments) == len(results) == 1:
            return arguments[0], results[0], axes
    axes = choices[0]
    found = _listed(columns)
    cure = axes.example() if len(columns) == 2 else "two of them, with columns = [...]"
    raise InputError(
        f"{where}one {axes.argument} and one {axes.result} are needed, but it has {found}. "
        f"Give {cure}."
    )


def _listed(columns: list[_Column]) -> str:
    names = (c.name if c.name == c.unit else f"{c.name} ({c.unit or 'no unit'})" for c in columns)
    return ", ".join(names) or "no units"


def _along(columns: list[_Column], axis: Axis) -> list[_Column]:
    """A column with no unit is a share only if no other says that it is one."""
    found = [column for column in columns if _dimension(column.unit) == axis]
    return [column for column in found if column.unit] or found


def _dimension(unit: str) -> Axis | None:
    return SHARE if unit in _SHARES else units.dimension_of(unit)


def _factor(unit: str, dimension: Axis) -> float:
    if dimension != SHARE:
        return units.factor(unit, dimension)
    if unit not in _SHARES:
        raise InputError(f'\'{unit}\' is not the unit of a share. Use "1" or "%".')
    return _SHARES[unit]
