"""What turbines generate and pumps draw. A curve that cannot be right is refused."""

from math import nan

import numpy as np

from adapters.config.curves import SHARE, Axes, any_curve, curve, hill_chart, unreadable
from adapters.config.schema.outlets import PowerSpec, PumpPowerSpec, PumpSpec
from adapters.config.scope import Scope
from basin.plant.curves import Curve, HillChart, Polynomial, Table, constant
from basin.plant.machines import (
    FlowTurbine,
    Machine,
    Pump,
    ScaledTurbine,
    Turbine,
    drawn,
    generated,
)
from basin.plant.network import Outlet

_SAMPLES = 41


def turbine(scope: Scope, spec: PowerSpec, top_m: float | None, most_m3s: float) -> Machine:
    """`top_m` is the highest level above it, and `most_m3s` its largest capacity."""
    given = spec.model_fields_set - {"tailwater"}
    if spec.reference is not None and spec.reference_head and len(given) == 2:
        return ScaledTurbine(
            curve(scope / "reference", spec.reference, Axes("power", "flow"), "not negative"),
            (scope / "reference_head").quantity(spec.reference_head, "level", "positive"),
            _tailwater(scope, spec, top_m),
        )
    if len(given) != 1 or given & {"reference", "reference_head"}:
        scope.refuse(
            "needs either efficiency, or both reference and reference_head, "
            "or hill_chart, or by_flow."
        )
        return Turbine(constant(nan), constant(nan))
    return _machine(scope, spec, top_m, most_m3s, None)


def pump(scope: Scope, spec: PumpSpec, top_m: float | None, unit: Outlet) -> Pump:
    most = least = (scope / "capacity").quantity(spec.capacity, "flow", "positive")
    if spec.least_flow is not None:
        least = (scope / "least_flow").quantity(spec.least_flow, "flow", "positive")
    if least > most:
        (scope / "least_flow").refuse(
            f"is {spec.least_flow}, above its capacity ({spec.capacity})."
        )
    if len(spec.model_fields_set & {"efficiency", "hill_chart", "by_flow"}) != 1:
        scope.refuse("needs one of efficiency, hill_chart and by_flow.")
        return Pump(most, least, FlowTurbine(constant(nan)))
    if unit.power and (spec.by_flow is None) != (unit.tailwater is not None):
        scope.refuse("and power must both be by_flow, or neither.")
        return Pump(most, least, FlowTurbine(constant(nan)))
    known = len(scope.problems)
    built = Pump(most, least, _machine(scope, spec, top_m, most, unit.tailwater))
    if len(scope.problems) > known:
        return built
    head = (top_m or 0.0) - float(getattr(built.power, "tailwater", constant(0.0))(0.0))
    lifted, passed = np.linspace(least, most, _SAMPLES), np.linspace(0, 1, _SAMPLES)[1:]
    passed *= float(unit.capacity(top_m or 0.0))
    with np.errstate(all="ignore"):
        cheapest = np.min(drawn(built, lifted, head) / lifted)
        best = np.max(generated(unit.power, passed, head) / passed) if unit.power else 0.0
    if head >= 0 and (cheapest <= 0 or cheapest == np.inf):
        scope.refuse("would draw no power, or have no efficiency, at a flow that it lifts.")
    elif best > cheapest:
        scope.refuse(
            f"would get back {best / cheapest:.0%} of the energy that it draws. "
            "Check both curves' units."
        )
    return built


def _machine(
    scope: Scope, spec: PumpPowerSpec, top_m: float | None, most_m3s: float, tailwater: Curve | None
) -> Turbine | FlowTurbine:
    if spec.by_flow is not None:
        if spec.tailwater is not None:
            (scope / "tailwater").refuse("has no use with by_flow. Remove it.")
        power = curve(scope / "by_flow", spec.by_flow, Axes("power", "flow"), "not negative")
        return FlowTurbine(_by_flow(scope / "by_flow", power, most_m3s, isinstance(spec, PumpSpec)))
    tailwater = tailwater or _tailwater(scope, spec, top_m)
    head = nan if top_m is None else top_m - float(tailwater(0.0))
    key, efficiency = "efficiency", _efficiency(scope, spec, most_m3s)
    if isinstance(efficiency, HillChart):
        key, best = "hill_chart" if spec.hill_chart else key, float(np.max(efficiency.values))
    else:
        best = max(efficiency.y) if isinstance(efficiency, Table) else float(efficiency(head))
    if head > 0 and (best > 1 or best <= 0):
        (scope / key).refuse(
            f'reaches {best:.3g}, but must be above 0 and at most 1. Is its unit "%"?'
        )
    return Turbine(efficiency, tailwater)


def _efficiency(scope: Scope, spec: PumpPowerSpec, most_m3s: float) -> Curve | HillChart:
    if spec.hill_chart:
        chart = hill_chart(scope / "hill_chart", spec.hill_chart)
        _must_reach(scope / "hill_chart", chart.flows[-1], most_m3s)
        return chart
    scope, choices = scope / "efficiency", [Axes(SHARE, "level"), Axes(SHARE, "flow")]
    found, axes = any_curve(scope, spec.efficiency or "", choices, "not negative")
    if axes.argument == "level" or unreadable(found):
        return found
    flows = found.x if isinstance(found, Table) else np.linspace(0, most_m3s, _SAMPLES).tolist()
    _must_reach(scope, flows[-1], most_m3s)
    return HillChart(tuple(flows), (0.0,), (tuple(np.maximum(found(flows), 0.0).tolist()),))


def _by_flow(scope: Scope, power: Curve, most_m3s: float, is_pump: bool) -> Curve:
    """A table that starts at some flow is taken to make no power below it."""
    if unreadable(power) or np.isnan(most_m3s):
        return power
    if isinstance(power, Polynomial):
        if len(power.coefficients) == 1 and is_pump:  # what it draws at its capacity
            return Table((0.0, most_m3s), (0.0, power.coefficients[0]))
        flows = np.linspace(0, most_m3s, _SAMPLES)
        power = Table(tuple(flows.tolist()), tuple(np.maximum(power(flows), 0.0).tolist()))
    _must_reach(scope, power.x[-1], most_m3s)
    if power.x[0] < 0:
        scope.refuse("has a negative flow. Give a pump's curve under `pump`, in positive numbers.")
    elif power.x[0] == 0 and power.y[0] > 0:
        scope.refuse(f"gives {power.y[0]:g} MW at no flow. Give a curve that starts from nothing.")
    elif not power(np.linspace(0, most_m3s, _SAMPLES)).max() > 0:
        scope.refuse("gives no power at any flow up to the capacity. Check its columns and units.")
    elif power.x[0] > 0 and power.y[0] > 0:
        return Table((0.999 * power.x[0], *power.x), (0.0, *power.y))
    return power


def _must_reach(scope: Scope, last_m3s: float, most_m3s: float) -> None:
    if last_m3s < 0.9 * most_m3s:
        scope.refuse(
            f"ends at {last_m3s:g} m3/s, well short of the capacity ({most_m3s:g} m3/s). "
            "Extend it, or check its unit."
        )


def _tailwater(scope: Scope, spec: PumpPowerSpec, top_m: float | None) -> Curve:
    if top_m is None:
        scope.refuse("needs a head, but there is no level above it. Give one, or use by_flow.")
        return constant(nan)
    if spec.tailwater is None:
        (scope / "tailwater").refuse("is missing.")
        return constant(nan)
    tailwater = curve(scope / "tailwater", spec.tailwater, Axes("level", "flow"))
    if (level := float(tailwater(0.0))) >= top_m:
        (scope / "tailwater").refuse(
            f"is {level:g} m, which leaves no head below {top_m:g} m. Are both on the same datum?"
        )
    return tailwater
