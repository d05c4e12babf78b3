"""Outlets and units: where they lead, what they pass, and how they may be moved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import isclose, nan
from typing import TypeAlias

import numpy as np

from adapters.config import dates, machines
from adapters.config.curves import Axes, any_curve, curve, unreadable
from adapters.config.reservoir_shape import NO_LEVEL, ReservoirShape
from adapters.config.schema import ObjectiveSpec, ReservoirSpec
from adapters.config.schema.outlets import (
    OutageSpec,
    OutletSpec,
    PenstockSpec,
    ReachSpec,
    TravelField,
    UnitSpec,
)
from adapters.config.schema.values import CurveField
from adapters.config.scope import Scope, is_quantity
from adapters.config.wear import forbidden, wear
from basin.errors import suggest
from basin.plant.curves import Curve, Table, constant
from basin.plant.machines import Penstock, Unit
from basin.plant.network import Outage, Outlet, Reach
from basin.time.calendar import Calendar, Period

Above: TypeAlias = ReservoirShape | float | None
"""The reservoir that an outlet draws from; or a run-of-river plant's level, if it has one."""


@dataclass(frozen=True)
class Site:
    """What an outlet's keys may refer to, elsewhere in the file."""

    calendar: Calendar
    reservoirs: tuple[str, ...]
    objectives: Mapping[str, ObjectiveSpec]


def outlets_of(
    scope: Scope, spec: ReservoirSpec, shape: ReservoirShape, site: Site
) -> tuple[Outlet, ...]:
    """A reservoir's units, and then its other outlets."""
    if not (spec.outlets or spec.units):
        (scope / "outlets").refuse(
            "is empty." if "outlets" in spec.model_fields_set else "is missing."
        )
    for name in spec.outlets.keys() & spec.units.keys():
        (scope / "units" / name).refuse("has the same name as an outlet. Rename one.")
    penstocks = {n: _penstock(scope / "penstocks" / n, n, one) for n, one in spec.penstocks.items()}
    units = _alike(scope / "units", spec.units)
    outlets = (
        *(_unit(scope / "units" / n, n, one, shape, site, penstocks) for n, one in units.items()),
        *(
            outlet(scope / "outlets" / n, n, one, shape, site, penstocks)
            for n, one in spec.outlets.items()
        ),
    )
    named = {one.penstock for one in (*units.values(), *spec.outlets.values())}
    for name, penstock in penstocks.items():
        if name not in named and named <= {None, *penstocks}:
            (scope / "penstocks" / name).refuse(
                f'is used by nothing. Add penstock = "{name}" to a unit.'
            )
        own = [one for one in outlets if one.penstock is penstock]
        flow, top = sum(float(one.capacity(shape.levels[1])) for one in own), shape.levels[1]
        head = min((top - float(one.tailwater(0.0)) for one in own if one.tailwater), default=nan)
        if 0 < head < (lost := penstock.friction * flow**2):
            (scope / "penstocks" / name).refuse(
                f"loses {lost:.4g} m at its outlets' {flow:g} m3/s, "
                f"more than the head ({head:g} m)."
            )
    return outlets


def outlet(
    scope: Scope,
    name: str,
    spec: OutletSpec | UnitSpec,
    shape: Above,
    site: Site,
    penstocks: Mapping[str, Penstock] | None = None,
) -> Outlet:
    passes: Curve = constant(0.0)
    if spec.capacity is not None:
        passes = capacity(scope / "capacity", spec.capacity, shape)
    most = float(np.max(passes(_levels(shape))))
    if spec.penstock is not None and spec.penstock not in (penstocks or ()):
        advice = (
            suggest(spec.penstock, penstocks or ())
            or "Only a reservoir's `penstocks` can be named."
        )
        (scope / "penstock").refuse(f"is '{spec.penstock}', which is not a penstock here. {advice}")
    smallest = (scope / "smallest_move").quantity(
        spec.smallest_move or "0 m3/s", "flow", "not negative"
    )
    if smallest > most:
        (scope / "smallest_move").refuse(
            f"is {spec.smallest_move}, beyond the capacity ({most:g} m3/s)."
        )
    bands = forbidden(scope, spec, most)
    return Outlet(
        name,
        passes,
        reach(scope, spec),
        machines.turbine(scope / "power", spec.power, _top(shape), most) if spec.power else None,
        bands,
        tuple(_outage(scope / "outages" / i, o, site.calendar) for i, o in enumerate(spec.outages)),
        spec.consent,
        (scope / "notice").duration(spec.notice, "not negative") or 0.0,
        spec.recorded and (scope / "recorded").use(spec.recorded, "flow"),
        penstock=(penstocks or {}).get(spec.penstock or ""),
        wear=wear(scope, spec, most, bands, site.objectives),
        smallest_move_m3s=smallest,
        least_between_moves_s=(scope / "least_between_moves").duration(
            spec.least_between_moves, "not negative"
        )
        or 0.0,
    )


def _unit(
    scope: Scope,
    name: str,
    spec: UnitSpec,
    shape: ReservoirShape,
    site: Site,
    penstocks: Mapping[str, Penstock],
) -> Outlet:
    built, given = outlet(scope, name, spec, shape, site, penstocks), spec.model_fields_set
    of_turbines = {"capacity", "power", "least_stable_flow"}
    if spec.pump is None or given & of_turbines:
        for key in sorted(of_turbines - given):
            (scope / key).refuse("is missing. A unit that generates needs it.")
        if spec.least_stable_flow and not any(low == 0 for low, _ in built.forbidden):
            (scope / "least_stable_flow").refuse(
                "must be above zero, or a running unit could pass nothing."
            )
    times = (
        (scope / key).duration(getattr(spec, key), "not negative")
        for key in ("least_on", "least_off")
    )
    built = replace(built, unit=Unit(*(time or 0.0 for time in times)))
    if spec.pump is None:
        return built
    if spec.to in scope.nodes and spec.to not in site.reservoirs:
        (scope / "to").refuse(
            f"is '{spec.to}', which stores nothing to pump. Name a reservoir, or leave `to` out."
        )
    for key in sorted(given & {"travel_time", "loss", "consent", "notice", "smallest_move"}):
        (scope / key).refuse("cannot go with a pump. Remove it.")
    if spec.power and spec.power.tailwater and spec.pump.tailwater:
        (scope / "pump" / "tailwater").refuse("is already given under power. Remove it here.")
    return replace(built, pump=machines.pump(scope / "pump", spec.pump, _top(shape), built))


def _alike(scope: Scope, specs: Mapping[str, UnitSpec]) -> dict[str, UnitSpec]:
    """Each unit, with the keys of the one that it is `like`."""
    found: dict[str, UnitSpec] = {}
    for name, spec in specs.items():
        if spec.like is None:
            found[name] = spec
        elif model := found.get(spec.like):
            taken = model.model_fields_set - spec.model_fields_set - {"outages", "recorded"}
            found[name] = spec.model_copy(update={key: getattr(model, key) for key in taken})
        else:
            advice = suggest(spec.like, found) or "List that one first."
            (scope / name / "like").refuse(
                f"is '{spec.like}', which is no earlier unit here. {advice}"
            )
    return found


def _penstock(scope: Scope, name: str, spec: PenstockSpec) -> Penstock:
    loss = (scope / "loss").quantity(spec.loss, "level", "positive")
    return Penstock(name, loss / (scope / "flow").quantity(spec.flow, "flow", "positive") ** 2)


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
    delays = _delays(scope / "travel_time", spec.travel_time or "0 s")
    loss = (scope / "loss").share(spec.loss or "0")
    return Reach(spec.to, delays[-1][0], loss, delays if len(delays) > 1 else ())


def _delays(scope: Scope, given: TravelField) -> tuple[tuple[float, float], ...]:
    if isinstance(given, dict):
        shares = [(time, (scope / time).share(share)) for time, share in given.items()]
    else:
        times = [given] if isinstance(given, str) else given
        shares = [(time, 1 / len(times)) for time in times]
    total = sum(share for _, share in shares)
    if not (isclose(total, 1, abs_tol=0.011) or np.isnan(total)):
        scope.refuse(
            f"has shares that sum to {100 * total:g} %, and not to 100 %. A loss goes under `loss`."
        )
    seconds = partial(scope.quantity, dimension="duration", sign="not negative")
    return tuple(sorted((seconds(time), share / (total or nan)) for time, share in shares))


def capacity(scope: Scope, given: CurveField, shape: Above) -> Curve:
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


def flow_of_level(scope: Scope, given: CurveField, shape: Above) -> Curve:
    """A flow as a curve of level, even if the file gives it as a curve of storage."""
    is_constant = isinstance(given, str) and is_quantity(given)
    if not isinstance(shape, ReservoirShape):
        if shape is None and not is_constant:
            scope.refuse("is a curve, but the plant has no level. Give it one.")
        return curve(scope, given, Axes("flow", "level"), "not negative")
    choices = [Axes("flow", "level"), Axes("flow", "volume")]
    found, axes = any_curve(scope, given, choices, "not negative")
    if axes.argument == "level":
        if not (shape.has_level or is_constant or unreadable(found)):
            scope.refuse(NO_LEVEL)
            return constant(nan)
        return found
    if unreadable(shape.curve) or np.isnan(shape.full_m3 - shape.empty_m3):
        return constant(nan)
    own = found.x if isinstance(found, Table) else np.linspace(shape.empty_m3, shape.full_m3, 101)
    # With the bends of both curves kept, the change of axis is exact.
    storages = np.union1d(own, [x for x in shape.curve.x if own[0] < x < own[-1]])
    levels, kept = np.unique([shape.curve.extended(s) for s in storages], return_index=True)
    return Table(tuple(levels.tolist()), tuple(found(storages[kept]).tolist()))


def _levels(shape: Above) -> list[float]:
    return (
        list(np.linspace(*shape.levels, 33))
        if isinstance(shape, ReservoirShape)
        else [shape or 0.0]
    )


def _top(shape: Above) -> float | None:
    """The highest level above an outlet, if there is any."""
    if isinstance(shape, ReservoirShape):
        return shape.levels[1] if shape.has_level else None
    return shape


def _outage(scope: Scope, spec: OutageSpec, calendar: Calendar) -> Outage:
    read = partial(dates.period, spec.period, calendar)
    return Outage(
        (scope / "period").attempt(read, Period(nan, nan)),
        (scope / "available").share(spec.available),
    )
