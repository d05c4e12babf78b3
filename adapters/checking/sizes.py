"""How much water reaches each node, and how much it can pass. NaN where that is unknown."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.network import Node, Outlet, Reservoir, RunOfRiver
from basin.plant import Plant
from basin.series import Record


@dataclass(frozen=True)
class Flow:
    mean_m3s: float
    flood_m3s: float


Flows: TypeAlias = Mapping[str, Flow]


def levels(node: Node) -> Floats:
    """Levels from empty to full."""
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
            if leading or feeder.spill.to == node.name:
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
    edges = np.unique(np.concatenate([record[name].edges for name in read] or [np.arange(2.0)]))
    rivers = dict.fromkeys(plant.rivers, np.full(len(edges) - 1, np.nan))
    for name in read:
        usual = float(np.nanmean(record[name].values))
        rivers[name] = np.nan_to_num(record[name].means(edges), nan=usual)
    return rivers, np.diff(edges)
