"""A backtest step by step: `steps.csv`, and `steps.xml` for Delft-FEWS.

Figures are in SI. In the CSV, flows are means over a step and states hold at its start.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from adapters.reports.pi_xml import Signal, pi_xml
from adapters.reports.summary import Run, stamp
from basin.arrays import Floats
from basin.physics.terms import reading_index
from basin.physics.wear import running
from basin.plant.goals import UNITS, Place
from basin.plant.network import Point, Reservoir
from basin.plant.wording import Words, figure
from controller.studies.trace import Trace


def steps_csv(run: Run) -> str:
    trace, names = run.trace, [reservoir.name for reservoir in run.plant.reservoirs]
    reasons = [
        " ".join(f"{n}: {r}" if len(names) > 1 else r for n, r in zip(names, row, strict=True) if r)
        for row in trace.reasons
    ]
    table = pd.DataFrame(
        {
            "time": [run.plant.calendar.iso(time) for time in trace.time_grid[:-1]],
            **{name: values + 0.0 for name, values in _columns(trace)},  # no "-0"
            "source": trace.sources,
            "reason": reasons,
        }
    )
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def readings(trace: Trace, place: Place) -> Floats:
    return trace.readings[:, reading_index(trace.model.plant, place)]


def _columns(trace: Trace) -> Iterator[tuple[str, Floats]]:
    plant = trace.model.plant
    for i, reservoir in enumerate(plant.reservoirs):
        yield f"{reservoir.name}.setpoint_m3s", trace.setpoints[:, i]
        yield f"{reservoir.name}.release_m3s", trace.releases[:, i]
        if reservoir.has_level:
            yield f"{reservoir.name}.level_m", levels(reservoir, trace.storage[:-1, i])
    for i, reservoir in enumerate(plant.reservoirs):
        yield f"{reservoir.name}.inflow_m3s", trace.inflow[:, i]
        yield f"{reservoir.name}.storage_m3", trace.storage[:-1, i]
    for place in places(trace):
        suffix = UNITS[place.quantity].replace("/", "").lower()
        yield f"{place}_{suffix}", readings(trace, place)
    for location, counts in units_running(trace):
        yield f"{location}.running", counts
    for name, flows in zip(plant.rivers, trace.rivers.T, strict=True):
        yield f"series.{name}_m3s", flows
    for name, values in zip(plant.drivers, trace.drivers.T, strict=True):
        yield f"series.{name}", values
    for w, (_, withdrawal) in enumerate(plant.withdrawals):
        yield f"withdrawals.{withdrawal.name}.demand_m3s", trace.demand[:, w]
        yield f"withdrawals.{withdrawal.name}.shortfall_m3s", trace.shortfall[:, w]
    for k, objective in enumerate(plant.objectives):
        yield f"objectives.{objective.name}", trace.amounts[:, k]
    for name, (shortfall, _) in trace.broken().items():
        yield f"limits.{name}", shortfall
    for i, reservoir in enumerate(plant.reservoirs):
        yield f"{reservoir.name}.water_value_per_m3", trace.water_value[:, i]


def levels(reservoir: Reservoir, storages: Floats) -> Floats:
    return np.array([reservoir.level(storage) for storage in storages.tolist()])


def places(trace: Trace) -> Iterator[Place]:
    plant = trace.model.plant
    yield from (Place("flow", node.name, outlet.name) for node, outlet in plant.outlets)
    yield from (Place("flow", node.name, one.name) for node, one in plant.withdrawals)
    for node in plant.nodes:
        if not all(outlet.is_gate for outlet in node.outlets):
            yield Place("power", node.name)
        yield from (Place("power", node.name, one.name) for one in node.outlets if one.unit)
    for node in plant.nodes:
        if not isinstance(node, Reservoir):
            yield Place("flow", node.name)
        if isinstance(node, Point) and node.rating:
            yield Place("level", node.name)


def units_running(trace: Trace) -> Iterator[tuple[str, Floats]]:
    """For each unit, 1 if it generates and -1 if it pumps. For a whole station, how many run."""
    counts = running(trace.model, trace.model.flows(trace.readings))
    for (node, outlet), own in zip(trace.model.plant.outlets, counts.T, strict=True):
        if outlet.unit or outlet.wear.starts_at:
            yield f"{node.name}.{outlet.name}", own


def timetable(run: Run) -> tuple[str, list[str], list[list[str]]]:
    """A schedule for people: its caption, its headers, and a row for each change of a flow."""
    trace, plant, (unit, factor) = run.trace, run.plant, Words(run.plant).unit("m3/s")
    flows = trace.model.flows(trace.readings)[:, trace.model.controlled] * factor
    cells = [[figure(flow) if abs(flow) > 1e-6 else "0" for flow in row] for row in flows.tolist()]
    names = [plant.outlets[o][1].name for o in trace.model.controlled]
    if len(set(names)) < len(names):
        names = [plant.outlet_names[o].replace("/", " ") for o in trace.model.controlled]
    rows = [
        [stamp(plant, trace.time_grid[t]), *row, figure(round(trace.readings[t, -1], 3) + 0.0)]
        for t, row in enumerate(cells)
        if t == 0 or row != cells[t - 1]
    ]
    caption = f"Flows in {unit}, from each time at which one changes."
    return caption + " A negative one is pumped." * plant.has_pumps, ["From", *names, "MW"], rows


def steps_xml(run: Run) -> str:
    description = (
        f"{run.title} of {run.plant.site}{', on synthetic data' if run.synthetic else ''}. "
        f"Controller: {run.controller}. Forecast: {run.forecast}."
    ) + f" Prices: {run.prices}." * bool(run.prices)
    return pi_xml(_signals(run.trace), run.trace.time_grid, run.plant.calendar, description)


def _signals(trace: Trace) -> Iterator[Signal]:
    for i, reservoir in enumerate(trace.model.plant.reservoirs):
        yield Signal(reservoir.name, "setpoint", "m3/s", trace.setpoints[:, i])
        yield Signal(reservoir.name, "release", "m3/s", trace.releases[:, i])
        if reservoir.has_level:
            yield Signal(reservoir.name, "level", "m", levels(reservoir, trace.storage[:, i]))
        yield Signal(reservoir.name, "inflow", "m3/s", trace.inflow[:, i])
        yield Signal(reservoir.name, "storage", "m3", trace.storage[:, i])
    for place in places(trace):
        location = str(place).rpartition(".")[0]
        yield Signal(location, place.quantity, UNITS[place.quantity], readings(trace, place))
    for location, counts in units_running(trace):
        yield Signal(location, "running", "-", counts)
