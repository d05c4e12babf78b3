"""Warnings about a plant's hydraulics: its curves, and its size compared with its inflows.

A flow or a level that the plant file and the record do not determine is NaN.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.plant.curves import Curve, HillChart, Table
from basin.plant.machines import MW_PER_M3S_M, FlowTurbine, ScaledTurbine, Turbine, corners, drawn
from basin.plant.network import Node, Outlet, Point, Reservoir, RunOfRiver
from basin.plant.plant import Plant
from basin.plant.wording import Words, figure
from basin.time.calendar import DAY, YEAR_DAYS
from basin.time.series import Record


@dataclass(frozen=True)
class Flow:
    mean_m3s: float
    flood_m3s: float


Flows: TypeAlias = Mapping[str, Flow]


def levels(node: Node) -> Floats:
    """A node's levels, evenly spaced from empty to full."""
    if isinstance(node, Reservoir):
        return np.linspace(node.level(node.empty_m3), node.level(node.full_m3), 33)
    return np.array([node.level_m if isinstance(node, RunOfRiver) else np.nan])


def capacity(node: Node, outlets: Iterable[Outlet]) -> Floats:
    """What some of a node's outlets pass together, at each of its `levels`."""
    at = levels(node)
    total = np.sum([np.zeros(len(at)), *(outlet.capacity(at) for outlet in outlets)], axis=0)
    if isinstance(node, Reservoir) and node.capacity:
        total = np.minimum(total, node.capacity(at))
    return np.asarray(total)


def turbines(node: Node) -> list[Outlet]:
    return [outlet for outlet in node.outlets if outlet.power]


def natural_flows(plant: Plant, record: Record) -> Flows:
    """The most that could reach each node, if nothing were stored or lost on the way."""
    rivers, seconds = _on_common_intervals(plant, record)
    own: dict[str, Floats] = {}
    passing: dict[str, Floats] = {}
    above: dict[str, set[str]] = {}
    for node in plant.nodes:
        own[node.name] = sum((k * rivers[name] for name, k in node.inflows), 0 * seconds)
        arriving, above[node.name] = own[node.name], {node.name}
        for feeder in map(plant.node, passing):
            leading = [outlet for outlet in feeder.outlets if outlet.reach.to == node.name]
            if any(one.return_flow.to == node.name for one in feeder.withdrawals):
                above[node.name] |= above[feeder.name]
                arriving = arriving + passing[feeder.name]
            elif leading or feeder.spill.to == node.name:
                most = np.inf if feeder.spill.to == node.name else capacity(feeder, leading).max()
                arriving = arriving + np.minimum(passing[feeder.name], most)
                above[node.name] |= above[feeder.name]
        # Water that may come by either of two ways must not count twice.
        passing[node.name] = np.minimum(arriving, sum(own[name] for name in above[node.name]))
    return {
        name: Flow(float(np.average(flow, weights=seconds)), float(flow.max()))
        if plant.node(name).inflows or len(above[name]) > 1
        else Flow(np.nan, np.nan)
        for name, flow in passing.items()
    }


def _on_common_intervals(plant: Plant, record: Record) -> tuple[dict[str, Floats], Floats]:
    """Each river's flows, with its mean in its gaps, and the lengths of the intervals."""
    read = [name for name in plant.rivers if name in record]
    time_grid = np.unique(
        np.concatenate([record[name].time_grid for name in read] or [np.arange(2.0)])
    )
    rivers = dict.fromkeys(plant.rivers, np.full(len(time_grid) - 1, np.nan))
    for name in read:
        usual = float(np.nanmean(record[name].values))
        rivers[name] = np.nan_to_num(record[name].means(time_grid), nan=usual)
    return rivers, np.diff(time_grid)


_TOO_WET, _TOO_DRY = 20, 100
"""Suspect ratios between mean inflow and turbine capacity. Reading cfs as m³/s gives 35."""
_MIN_EFFICIENCY, _HIGHEST_HEAD_M = 0.4, 2000.0
_MAX_YEARS_TO_FILL = 50


def hydraulic_doubts(plant: Plant, flows: Flows) -> Iterator[str]:
    words = Words(plant)
    for node in plant.nodes:
        flow = flows[node.name]
        if isinstance(node, Point):
            if isinstance(node.rating, Curve):
                yield from _rating(words, f"points.{node.name}.rating", node.rating, flow)
            continue
        key = f"{'reservoirs' if isinstance(node, Reservoir) else 'run_of_river'}.{node.name}"
        if mismatch := list(_inflow(words, key, node, flow)):
            yield from mismatch
        elif isinstance(node, Reservoir):
            yield from _reservoir(words, key, node, flow)
        if isinstance(node, Reservoir):
            for name, curve in (("capacity", node.capacity), ("flood_table", node.flood_table)):
                if curve:
                    yield from _falling(words, f"{key}.{name}", curve, levels(node), "m")
        else:
            yield from _order(words, key, node, flow)
        for outlet in node.outlets:
            here = f"{key}.{'units' if outlet.unit else 'outlets'}.{outlet.name}"
            if isinstance(outlet.power, FlowTurbine):
                yield from _by_flow(words, here, node, outlet, outlet.power)
            elif outlet.power:
                yield from _power(words, f"{here}.power", node, outlet, outlet.power)
            else:  # a turbine at its rated power does take less water at a higher head
                yield from _falling(words, f"{here}.capacity", outlet.capacity, levels(node), "m")


def _inflow(words: Words, key: str, node: Node, flow: Flow) -> Iterator[str]:
    kind = "turbines" if turbines(node) else "outlets"
    size = float(capacity(node, turbines(node) or node.outlets).max())
    too_dry = _TOO_DRY if turbines(node) else 10 * _TOO_DRY  # a spillway is made for rare floods
    said, cure = f"{key} has a mean inflow of {words.flow(flow.mean_m3s)}", "Check both units."
    if any(outlet.pump for _, outlet in words.plant.outlets):  # it may turn over its own water
        too_dry *= 100
    if flow.mean_m3s <= 0:
        yield f"{said}. Check the series' column and sign."
    elif flow.mean_m3s > _TOO_WET * size:
        ratio = figure(flow.mean_m3s / size)
        yield f"{said}, {ratio} times what its {kind} pass ({words.flow(size)}). {cure}"
    elif flow.mean_m3s * too_dry < size:
        ratio = figure(size / flow.mean_m3s)
        yield f"{said}, but its {kind} pass {ratio} times that ({words.flow(size)}). {cure}"


def _order(words: Words, key: str, node: RunOfRiver, flow: Flow) -> Iterator[str]:
    """Forebay does not steer these outlets, so their order is the plant's own."""
    gates = list(takewhile(lambda outlet: not outlet.power, node.outlets))
    if (
        gates
        and turbines(node)
        and (passed := float(capacity(node, gates).max())) > flow.mean_m3s / 2
    ):
        yield (
            f"{key}.outlets.{gates[0].name} comes before the turbines, so it takes the first "
            f"{words.flow(passed)} of the river. If the turbines are filled first, list them first."
        )


def _reservoir(words: Words, key: str, reservoir: Reservoir, flow: Flow) -> Iterator[str]:
    passes = capacity(reservoir, reservoir.outlets)
    if flow.flood_m3s > passes[-1]:
        yield (
            f"{key}.outlets pass {words.flow(passes[-1])} when full, less than the flood of "
            f"record ({words.flow(flow.flood_m3s)}). A full lake would spill the rest "
            "unsteered. Is a spillway left out?"
        )
    holds, filling_s = words.amount(reservoir.usable_m3, "m3"), reservoir.usable_m3 / flow.mean_m3s
    if filling_s < words.plant.step_s:
        yield (
            f"{key} holds {holds}, which its mean inflow fills in less than a step. "
            "Check the unit of storage, or shorten the step."
        )
    elif (years := filling_s / (YEAR_DAYS * DAY)) > _MAX_YEARS_TO_FILL:
        yield (
            f"{key} holds {holds}, which its mean inflow takes {figure(years)} years to fill. "
            "Check the unit of storage."
        )
    if reservoir.flood_table:
        at = levels(reservoir)
        short = (at >= reservoir.flood_table.x[0]) & (reservoir.flood_table(at) > passes * 1.001)
        for i in np.flatnonzero(short)[-1:]:
            yield (
                f"{key}.flood_table asks for {words.flow(float(reservoir.flood_table(at[i])))} at "
                f"{words.amount(at[i], 'm')}, where the outlets pass {words.flow(passes[i])}."
            )


def _power(
    words: Words, key: str, node: Node, outlet: Outlet, power: Turbine | ScaledTurbine
) -> Iterator[str]:
    at, passes = levels(node), capacity(node, turbines(node))
    releases = np.linspace(0, capacity(node, node.outlets).max(), 33)
    yield from _falling(words, f"{key}.tailwater", power.tailwater, releases, "m3/s")
    heads = at - power.tailwater(passes)
    if at[-1] <= power.tailwater(0.0):  # already an error
        return
    for i in np.flatnonzero((heads < 0) & (passes > 0))[:1]:
        yield (
            f"{key}.tailwater leaves a negative head ({words.amount(heads[i], 'm')}) at a level of "
            f"{words.amount(at[i], 'm')} and full flow. Are both on the same datum?"
        )
    if isinstance(power, ScaledTurbine):
        flows = np.linspace(0.2, 1, 17) * capacity(node, [outlet]).max()
        best = np.max(power.reference(flows) / (MW_PER_M3S_M * flows * power.reference_head_m))
        said = f"{key}.reference implies an efficiency of"
    elif isinstance(power.efficiency, HillChart):
        best, said = min(np.max(power.efficiency.values), 1.0), f"{key} has an efficiency of"
        first, last = power.efficiency.heads[0], power.efficiency.heads[-1]
        if first < last and (heads.max() < first or at[-1] - power.tailwater(0.0) > 1.5 * last):
            yield (
                f"{key}.hill_chart is for heads of {words.amount(first, 'm')} to "
                f"{words.amount(last, 'm')}, but the head reaches {words.amount(heads.max(), 'm')}."
            )
    else:
        best = np.max(power.efficiency(np.maximum(heads, 0)))
        said = f"{key}.efficiency reaches"
        if isinstance(power.efficiency, Table) and best > 1:  # already an error
            return
        if power.efficiency(at[-1] - power.tailwater(0.0)) > 1:  # already an error
            return
    if best > 1:
        yield f"{said} {best:.3g}, which is above 1. Check its units."
    elif 0 < best < _MIN_EFFICIENCY:
        yield f"{said} only {best:.3g}. Check its units."


def _by_flow(
    words: Words, key: str, node: Node, outlet: Outlet, machine: FlowTurbine
) -> Iterator[str]:
    flows = np.array([flow for flow in corners(machine, 0.0) if flow > 0])
    head = np.max(machine.power(flows) / (MW_PER_M3S_M * flows), initial=0.0)
    below, most_m = words.plant.node(outlet.reach.to) if outlet.reach.to else None, _HIGHEST_HEAD_M
    if isinstance(node, Reservoir) and isinstance(below, Reservoir):
        fall_m = levels(node)[-1] - levels(below)[0]
        most_m = fall_m if node.has_level and below.has_level and fall_m > 0 else most_m
    if head > most_m:
        needed = words.amount(head, "m")
        yield f"{key}.power.by_flow would need a head of over {needed}. Check its units."
    if outlet.unit and machine.power(1.01 * outlet.least_stable_m3s) <= 0:
        yield f"{key}.power.by_flow gives no power at the unit's least_stable_flow."
    if pump := outlet.pump:
        lift = float(drawn(pump, pump.capacity_m3s, 0.0)) / (MW_PER_M3S_M * pump.capacity_m3s)
        if head < _MIN_EFFICIENCY * lift:
            yield f"{key} gets back only {head / lift:.2g} of what it draws. Check its units."


def _rating(words: Words, key: str, rating: Curve, flow: Flow) -> Iterator[str]:
    if not isinstance(rating, Table):
        yield from _falling(words, key, rating, np.linspace(0, flow.flood_m3s, 33), "m3/s")
    elif flow.flood_m3s > rating.x[-1]:
        yield (
            f"{key} ends at {words.flow(rating.x[-1])}, below the flood of record "
            f"({words.flow(flow.flood_m3s)}). A larger flow would seem no higher. Extend it."
        )


def _falling(words: Words, key: str, curve: Curve, over: Floats, unit: str) -> Iterator[str]:
    x = np.array(curve.x) if isinstance(curve, Table) else over
    y = curve(x)
    for i in np.flatnonzero(np.diff(y) < -1e-9 * np.abs(y[1:]))[:1]:
        yield f"{key} falls after {words.amount(x[i], unit)}, where it should rise. Check it there."
