"""A backtest step by step: `steps.csv`, and `steps.xml` for Delft-FEWS.

Figures are in SI. In the CSV, flows are means over a step and states hold at its start.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from adapters.reports.pi_xml import Signal, pi_xml
from adapters.reports.summary import Run
from basin.arrays import Floats
from basin.physics.terms import reading_index
from basin.plant.goals import UNITS, Place
from basin.plant.network import Point, Reservoir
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
        yield f"{reservoir.name}.level_m", levels(reservoir, trace.storage[:-1, i])
    for i, reservoir in enumerate(plant.reservoirs):
        yield f"{reservoir.name}.inflow_m3s", trace.inflow[:, i]
        yield f"{reservoir.name}.storage_m3", trace.storage[:-1, i]
    for place in places(trace):
        suffix = UNITS[place.quantity].replace("/", "").lower()
        yield f"{place}_{suffix}", readings(trace, place)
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
        if any(outlet.power for outlet in node.outlets):
            yield Place("power", node.name)
    for node in plant.nodes:
        if not isinstance(node, Reservoir):
            yield Place("flow", node.name)
        if isinstance(node, Point) and node.rating:
            yield Place("level", node.name)


def steps_xml(run: Run) -> str:
    description = (
        f"Backtest of {run.plant.site}{', on synthetic data' if run.synthetic else ''}. "
        f"Controller: {run.controller}. Forecast: {run.forecast}."
    )
    return pi_xml(_signals(run.trace), run.trace.time_grid, run.plant.calendar, description)


def _signals(trace: Trace) -> Iterator[Signal]:
    for i, reservoir in enumerate(trace.model.plant.reservoirs):
        yield Signal(reservoir.name, "setpoint", "m3/s", trace.setpoints[:, i])
        yield Signal(reservoir.name, "release", "m3/s", trace.releases[:, i])
        yield Signal(reservoir.name, "level", "m", levels(reservoir, trace.storage[:, i]))
        yield Signal(reservoir.name, "inflow", "m3/s", trace.inflow[:, i])
        yield Signal(reservoir.name, "storage", "m3", trace.storage[:, i])
    for place in places(trace):
        location = str(place).rpartition(".")[0]
        yield Signal(location, place.quantity, UNITS[place.quantity], readings(trace, place))
