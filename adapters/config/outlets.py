"""Outlets: where they lead, what they pass, and what they generate."""

from functools import partial
from math import nan

import numpy as np

from adapters.config import dates
from adapters.config.curves import SHARE, Axes, any_curve, curve, unreadable
from adapters.config.reservoir_shape import ReservoirShape
from adapters.config.schema import CurveField, OutageSpec, OutletSpec, PowerSpec, ReachSpec
from adapters.config.scope import Scope, unit_of
from basin.errors import suggest
from basin.plant.curves import Curve, Table, constant
from basin.plant.network import Outage, Outlet, Reach, ScaledTurbine, Turbine
from basin.time.calendar import Calendar, Period


def outlet(
    scope: Scope, name: str, spec: OutletSpec, shape: ReservoirShape | float, calendar: Calendar
) -> Outlet:
    """`shape` is the reservoir that it draws from, or the level of a plant that has none."""
    passes = capacity(scope / "capacity", spec.capacity, shape)
    levels = _levels(shape)
    notice = spec.notice or "0 s"
    return Outlet(
        name,
        passes,
        reach(scope, spec),
        _turbine(scope / "power", spec.power, levels[-1]) if spec.power else None,
        _forbidden(scope, spec, float(np.max(passes(levels)))),
        tuple(_outage(scope / "outages" / i, o, calendar) for i, o in enumerate(spec.outages)),
        spec.consent,
        (scope / "notice").quantity(notice, "duration", "not negative"),
        spec.recorded and (scope / "recorded").use(spec.recorded, "flow"),
    )


def reach(scope: Scope, spec: ReachSpec) -> Reach:
    if spec.to is None:
        for key in sorted(spec.model_fields_set & {"travel_time", "loss"}):
            (scope / key).refuse("has no use, as the water leaves the system. Add `to`.")
        return Reach()
    if spec.to not in scope.nodes:
        (scope / "to").refuse(
            f"is '{spec.to}', which is no reservoir, run-of-river plant or point. "
            f"{suggest(spec.to, scope.nodes)} Or add [points.{spec.to}]."
        )
    return Reach(
        spec.to,
        (scope / "travel_time").quantity(spec.travel_time or "0 s", "duration", "not negative"),
        (scope / "loss").share(spec.loss or "0"),
    )


def capacity(scope: Scope, given: CurveField, shape: ReservoirShape | float) -> Curve:
    found = flow_of_level(scope, given, shape)
    with np.errstate(all="ignore"):
        flows = found(_levels(shape))
    if np.isinf(flows).any() or flows.min() < -1e-6:
        scope.refuse("is negative or infinite at some level between empty and full.")
    elif flows.max() <= 0:
        scope.refuse("is zero at every level from empty to full. Check its levels and units.")
    else:
        return found
    return constant(nan)


def flow_of_level(scope: Scope, given: CurveField, shape: ReservoirShape | float) -> Curve:
    """A flow as a curve of level, even if the file gives it as a curve of storage."""
    if not isinstance(shape, ReservoirShape):
        return curve(scope, given, Axes("flow", "level"), "not negative")
    choices = [Axes("flow", "level"), Axes("flow", "volume")]
    found, axes = any_curve(scope, given, choices, "not negative")
    if axes.argument == "level":
        return found
    if unreadable(shape.curve) or np.isnan(shape.full_m3 - shape.empty_m3):
        return constant(nan)
    own = found.x if isinstance(found, Table) else np.linspace(shape.empty_m3, shape.full_m3, 101)
    # With the bends of both curves kept, the change of axis is exact.
    storages = np.union1d(own, [x for x in shape.curve.x if own[0] < x < own[-1]])
    levels, kept = np.unique([shape.curve.extended(s) for s in storages], return_index=True)
    return Table(tuple(levels.tolist()), tuple(found(storages[kept]).tolist()))


def _levels(shape: ReservoirShape | float) -> list[float]:
    return list(np.linspace(*shape.levels, 33)) if isinstance(shape, ReservoirShape) else [shape]


def _turbine(scope: Scope, spec: PowerSpec, top_m: float) -> Turbine | ScaledTurbine:
    tailwater = curve(scope / "tailwater", spec.tailwater, Axes("level", "flow"))
    head = top_m - float(tailwater(0.0))
    if head <= 0:
        (scope / "tailwater").refuse(
            f"is {top_m - head:g} m, which leaves no head below {top_m:g} m. "
            "Are both on the same datum?"
        )
    given = spec.model_fields_set - {"tailwater"}
    if spec.reference is not None and spec.reference_head and "efficiency" not in given:
        return ScaledTurbine(
            curve(scope / "reference", spec.reference, Axes("power", "flow"), "not negative"),
            (scope / "reference_head").quantity(spec.reference_head, "level", "positive"),
            tailwater,
        )
    if spec.efficiency is None or given != {"efficiency"}:
        scope.refuse("needs either efficiency, or both reference and reference_head.")
        return Turbine(constant(nan), tailwater)
    efficiency = curve(scope / "efficiency", spec.efficiency, Axes(SHARE, "level"), "not negative")
    best = max(efficiency.y) if isinstance(efficiency, Table) else float(efficiency(head))
    if head > 0 and (best > 1 or best <= 0):
        (scope / "efficiency").refuse(
            f'reaches {best:.3g}, but must be above 0 and at most 1. Is its unit "%"?'
        )
    return Turbine(efficiency, tailwater)


def _forbidden(scope: Scope, spec: OutletSpec, most_m3s: float) -> tuple[tuple[float, float], ...]:
    bands = [
        (scope / "forbidden" / i, text, _band(scope / "forbidden" / i, text))
        for i, text in enumerate(spec.forbidden)
    ]
    if (text := spec.least_stable_flow) is not None:
        place = scope / "least_stable_flow"
        bands.append((place, text, (0.0, place.quantity(text, "flow", "not negative"))))
    bands = sorted((band for band in bands if band[2][0] < band[2][1]), key=lambda band: band[2])
    reached = 0.0
    for place, text, (low, high) in bands:
        if high > most_m3s * (1 + 1e-9):
            place.refuse(f"is {text}, beyond the outlet's capacity ({most_m3s:g} m3/s).")
        elif low < reached:
            place.refuse(f"is {text}, which overlaps the band up to {reached:g} m3/s. Join them.")
        reached = max(reached, high)
    return tuple(band for _, _, band in bands)


def _band(scope: Scope, text: str) -> tuple[float, float]:
    first, dots, last = (part.strip() for part in text.partition(".."))
    if not dots:
        scope.refuse(f'is {text}. Write a band as "60 .. 90 m3/s".')
        return nan, nan
    high = scope.quantity(last, "flow", "not negative")
    if np.isnan(high):
        return nan, nan
    first = first if unit_of(first) else f"{first} {unit_of(last)}"
    low = scope.quantity(first, "flow", "not negative")
    if low >= high:
        scope.refuse(f"is {text}. Put the lower flow first.")
    return low, high


def _outage(scope: Scope, spec: OutageSpec, calendar: Calendar) -> Outage:
    read = partial(dates.period, spec.period, calendar)
    return Outage(
        (scope / "period").attempt(read, Period(nan, nan)),
        (scope / "available").share(spec.available),
    )
