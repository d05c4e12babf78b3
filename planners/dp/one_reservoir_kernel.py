"""The compiled core of `one_reservoir`.

On an even grid, one inflow and one release move every storage by the same number of cells. So the
innermost loop runs over storages, on neighbouring memory, and the compiler vectorises it.
"""

import math
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Ints
from basin.compiled import inner_kernel, kernel, variable, vector_kernel
from basin.physics.conditions import Conditions
from basin.physics.packed import Net, Outcome, State
from basin.physics.step import BY_ROUTE, step

_VECTOR = 16
"""Rows are padded to a multiple of this, as a scalar remainder loop would take most of the time."""


class Tables(NamedTuple):
    releases: Floats  # m³/s, rising from 0
    power: Floats  # [release, storage that sets the head], MW; `padded`
    power_filling: Floats  # [release, storage]: in a step that ends full; `padded`
    barred: Floats  # [possible release, storage]: hugely negative where it is not possible there
    cell_m3: float
    head_share: float  # how far through a step's change of storage the head is taken
    opens_when_full: bool


def padded(table: Floats) -> Floats:
    """With zeros on both sides of each row, so that any shift of it can be read whole."""
    points = table.shape[1]
    return np.pad(np.ascontiguousarray(table), ((0, 0), (points, points + _VECTOR)))


@vector_kernel
def back_up(
    tables: Tables,
    seconds: float,
    power_value: float,
    downstream: Floats,
    inflow: Floats,
    probability: Floats,
    decide: Floats,
    evaluate: Floats,
) -> Floats:
    """V [state, storage]: the greatest E[reward + `decide`] over the release grid.

    If `evaluate` is given, the chosen release is valued with that cost-to-go instead (SSDP).
    """
    (states, samples, points), releases = decide.shape, tables.releases[: len(tables.barred)]
    cells_per_m3s, width = seconds / tables.cell_m3, -(-points // _VECTOR) * _VECTOR
    values, totals = np.empty((states, points)), np.zeros((len(releases), width))
    emptied, filled, later = np.zeros(width), np.zeros(width), np.zeros(tables.power.shape[1])
    spill_value = power_value if tables.opens_when_full else 0.0
    for h in range(states):
        for r in range(len(releases)):
            for s in range(points):
                totals[r, s] = tables.barred[r, s]
        for k in range(samples):
            p, q, ahead = probability[h, k], inflow[h, k], decide[h, k]
            below = downstream[(h * samples + k) % len(downstream)]
            _at_bound(tables, q, cells_per_m3s, variable(0), below, power_value, ahead, emptied)
            _at_bound(tables, q, cells_per_m3s, points - 1, below, spill_value, ahead, filled)
            for s in range(points):
                later[points + s] = ahead[s]
            for r in range(len(releases)):
                shift = min(max((q - releases[r]) * cells_per_m3s, -points), points)
                head = shift * tables.head_share
                cell, head_cell = math.floor(shift), math.floor(head)
                f, g, row = shift - cell, head - head_cell, totals[r]
                a, b = later[points + cell :], tables.power[r, points + head_cell :]
                filling, reward = tables.power_filling[r, points:], below[r]
                for s in range(width):
                    power = b[s] + g * (b[s + 1] - b[s])
                    value = reward + power_value * power + a[s] + f * (a[s + 1] - a[s])
                    dry, full = emptied[s], filled[s] + (power_value - spill_value) * filling[s]
                    value = dry if s + cell < 0 else value
                    row[s] += p * (full if s + cell >= points - 1 else value)
        best = values[h]
        for s in range(points):
            best[s] = totals[0, s]
        for r in range(1, len(releases)):
            row = totals[r]
            for s in range(points):
                best[s] = row[s] if row[s] > best[s] else best[s]
        for s in range(points if len(evaluate) else 0):
            chosen = 0
            while totals[chosen, s] < values[h, s]:
                chosen += 1
            for k in range(samples):
                at = s + (inflow[h, k] - releases[chosen]) * cells_per_m3s
                difference = _interpolate(evaluate[h, k], at) - _interpolate(decide[h, k], at)
                values[h, s] += probability[h, k] * difference
    return values


@inner_kernel
def _at_bound(
    tables: Tables,
    inflow: float,
    cells_per_m3s: float,
    bound: int,
    below: Floats,
    power_value: float,
    later: Floats,
    values: Floats,
) -> None:
    """The value of the release that leaves the reservoir exactly empty or full (cell `bound`).

    It is filled in for each storage from which that bound can be reached in one step.
    """
    releases, r, points = tables.releases, 0, len(later)
    most = releases[len(tables.barred) - 1] - inflow if bound == 0 else inflow
    near = int(min(max(most * cells_per_m3s + 3, 0), points))
    for s in range(0 if bound == 0 else points - near, near if bound == 0 else points):
        release = max(inflow + (s - bound) / cells_per_m3s, 0.0)
        while r < len(releases) - 2 and releases[r + 1] < release:
            r += 1
        f = (release - releases[r]) / (releases[r + 1] - releases[r])
        head = points + s + int((bound - s) * tables.head_share)
        power = tables.power[r, head] + min(f, 1.0) * (
            tables.power[r + 1, head] - tables.power[r, head]
        )
        values[s] = later[bound] + below[r] + f * (below[r + 1] - below[r]) + power_value * power


@inner_kernel
def _interpolate(row: Floats, at: float) -> float:
    at = min(max(at, 0.0), len(row) - 1.0)
    cell = min(int(at), len(row) - 2)
    return float(row[cell] + (at - cell) * (row[cell + 1] - row[cell]))


@kernel
def tabulate(
    net: Net,
    when: Conditions,
    rivers: Floats,
    storages: Floats,
    releases: Floats,
    index: int,
    readings: Ints,
    asked: Floats,
    state: State,
    out: Outcome,
    table: Floats,
) -> None:
    """Fill `table` [stage, inflow, release, storage, :] with some readings, or else the reward.

    For the reward, the crest of reservoir `index` is moved so that what its outlets cannot pass
    spills.
    """
    node, by_route = net.nodes[index], variable(BY_ROUTE)
    route = net.outlets[node.first_outlet].route
    for t in range(table.shape[0]):
        for j in range(table.shape[1]):
            inflow = 0.0
            for river in range(rivers.shape[2]):
                inflow += net.gains[index, river] * rivers[t, j, river]
            for r in range(len(releases)):
                for s in range(len(storages)):
                    state.storage[0], asked[route] = storages[s], releases[r]
                    if not len(readings):
                        node.full = storages[s] + (inflow - releases[r]) * when.seconds[t]
                    found = table[t, j, r, s]
                    found[0] = step(net, when, t, rivers[t, j], asked, by_route, state, out)
                    for i in range(len(readings)):
                        found[i] = out.readings[readings[i]]
