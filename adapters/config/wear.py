"""An outlet's forbidden and rough bands, and what its starts, stops and rough running cost."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from math import nan
from typing import TypeAlias

import numpy as np

from adapters import units
from adapters.config.schema import ObjectiveSpec
from adapters.config.schema.outlets import OutletSpec, UnitSpec
from adapters.config.scope import Scope, unit_of
from basin.plant.machines import Bands, Wear

_Given: TypeAlias = tuple[Scope, str, tuple[float, float]]


def forbidden(scope: Scope, spec: OutletSpec | UnitSpec, most_m3s: float) -> Bands:
    bands = _listed(scope / "forbidden", spec.forbidden)
    if (text := spec.least_stable_flow) is not None:
        place = scope / "least_stable_flow"
        bands.append((place, text, (0.0, place.quantity(text, "flow", "not negative"))))
    return _in_order(bands, most_m3s)


def wear(
    scope: Scope,
    spec: OutletSpec | UnitSpec,
    most_m3s: float,
    barred: Bands,
    objectives: Mapping[str, ObjectiveSpec],
) -> Wear:
    """Money is charged to the first objective that earns any, and energy to the first of energy."""
    given = spec.model_fields_set
    if not (spec.power or getattr(spec, "pump", None)):
        for key in sorted(given & {"rough", "rough_cost", "start_cost", "stop_cost", "starts_at"}):
            (scope / key).refuse(
                'has no use without power. For a gate, add an objective of kind "change".'
            )
        return Wear()
    if bool(spec.rough) != (spec.rough_cost is not None):
        (scope / "rough").refuse(
            "and rough_cost go together. A band that is never used goes under forbidden."
        )
    listed = _listed(scope / "rough", spec.rough)
    for place, text, (low, high) in listed:
        if any(low < top and bottom < high for bottom, top in barred):
            place.refuse(f"is {text}, which overlaps flows that are forbidden or not stable.")
    starts_at = _starts_at(scope / "starts_at", getattr(spec, "starts_at", ()), most_m3s)
    can_start = isinstance(spec, UnitSpec) or starts_at or (barred and barred[0][0] == 0)
    if given & {"start_cost", "stop_cost"} and not can_start:
        scope.refuse("has a cost to start or stop, so it needs least_stable_flow or starts_at.")
    costs = [
        _cost(scope / "start_cost", spec.start_cost, units.cost, objectives),
        _cost(scope / "stop_cost", spec.stop_cost, units.cost, objectives),
        _cost(scope / "rough_cost", spec.rough_cost, units.cost_per_s, objectives),
    ]
    if len(charged := {name for _, name in costs if name}) > 1:
        scope.refuse("has costs both in money and in energy. Give them all in one.")
    (start, _), (stop, _), (rough, _) = costs
    return Wear(
        start, stop, _in_order(listed, most_m3s), rough, min(charged, default=None), starts_at
    )


def _cost(
    scope: Scope,
    text: str | None,
    read: Callable[[str], tuple[float, bool]],
    objectives: Mapping[str, ObjectiveSpec],
) -> tuple[float, str | None]:
    if text is None or np.isnan(value := scope.number(text, lambda t: read(t)[0], "not negative")):
        return 0.0, None
    kinds = ("energy",) if read(text)[1] else ("revenue", "benefit")
    for name, goal in ((n, o) for kind in kinds for n, o in objectives.items() if o.kind == kind):
        if goal.kind == "energy":
            value /= Scope(scope.folder).factor(goal.unit or "MWh", "energy")
        return value, name
    other = 'money, such as "300 EUR"' if read(text)[1] else 'energy, such as "5 MWh"'
    scope.refuse(
        f"is {text}, but there is no objective of {kinds[0]} to charge it to. Give it as {other}."
    )
    return 0.0, None


def _starts_at(scope: Scope, texts: Sequence[str], most_m3s: float) -> tuple[float, ...]:
    flows = tuple((scope / i).quantity(text, "flow", "positive") for i, text in enumerate(texts))
    if any(later <= earlier for earlier, later in pairwise(flows)):
        scope.refuse("must rise from each unit to the next.")
    elif flows and flows[-1] > most_m3s:
        scope.refuse(f"reaches {texts[-1]}, beyond the outlet's capacity ({most_m3s:g} m3/s).")
    return flows


def _listed(scope: Scope, texts: Sequence[str]) -> list[_Given]:
    return [(scope / i, text, _band(scope / i, text)) for i, text in enumerate(texts)]


def _in_order(bands: list[_Given], most_m3s: float) -> Bands:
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
