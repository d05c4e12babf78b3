"""`physics.step` for many scenarios at once, each in a lane of the processor's vector unit.

Every loop runs over lanes and has no branch, which makes it several times as fast. Releases are
by route, and water arrives within its step. A test holds it to `physics.step`.
"""

import math
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Records
from basin.compiled import inner_kernel, kernel
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NEURAL, NONE, POLYNOMIAL, Net
from basin.physics.step import LAST_STEP, SEASON_START
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS, POWER, STORAGE
from basin.plant.network import MW_PER_M3S_M


class Batch(NamedTuple):
    """Each array's last axis is the lane."""

    storage: Floats  # [reservoir]
    anchors: Floats  # [term]
    reward: Floats  # summed over the steps so far
    readings: Floats
    upstream: Floats  # [node], m³/s
    unplaced: Floats  # [outlet]
    start_levels: Floats  # [node]
    scratch: Floats  # working space


def batch_at(model: Model, storage: Floats) -> Batch:
    """`storage` is [reservoir, lane]."""
    net, count = model.net, storage.shape[1]
    rows = (len(model.outcome().readings), len(net.nodes), len(net.outlets), len(net.nodes), 8)
    anchors = np.full((len(net.terms), count), np.nan)
    return Batch(
        np.array(storage, order="C"),
        anchors,
        np.zeros(count),
        *(np.zeros((n, count)) for n in rows),
    )


@kernel
def step_batch(
    net: Net, when: Conditions, t: int, rivers: Floats, asked: Floats, batch: Batch
) -> None:
    """Advance by step `t`, with `rivers` [river, lane] and `asked` [outlet, lane]."""
    inflow, spill, all_power = batch.scratch[0], batch.scratch[1], batch.readings[-1]
    _fill(all_power, 0.0)
    for i in range(len(net.nodes)):
        node, release = net.nodes[i], batch.readings[NODE_READINGS * i + FLOW]
        _fill(inflow, 0.0)
        _add(inflow, 1.0, batch.upstream[i])
        for river in range(len(rivers)):
            _add(inflow, net.gains[i, river], rivers[river])
        _fill(release, 0.0)
        for o in range(node.first_outlet, node.end_outlet):
            _fill(batch.readings[_flow_of(net, o)], 0.0)
        if node.reservoir == NONE:
            _pass_on(net, when, t, i, rivers, batch)
        else:
            _store_and_release(net, when, t, i, asked, batch)
        _generate(net, i, batch)
        _add(all_power, 1.0, batch.readings[NODE_READINGS * i + POWER])
        _fill(batch.upstream[i], 0.0)
        for o in range(node.first_outlet, node.end_outlet):
            if net.outlets[o].to != NONE:
                _add(
                    batch.upstream[net.outlets[o].to],
                    net.outlets[o].arrives,
                    batch.readings[_flow_of(net, o)],
                )
        if node.to != NONE:
            _add(batch.upstream[node.to], node.arrives, spill)
    for k in range(len(net.terms)):
        _price(net, when, t, k, batch)


@inner_kernel
def _store_and_release(
    net: Net, when: Conditions, t: int, i: int, asked: Floats, batch: Batch
) -> None:
    """Leaves the spill in the second row of working space, and the head's level in the third."""
    node, seconds, scratch = net.nodes[i], when.seconds[t], batch.scratch
    inflow = scratch[0]
    spill = scratch[1]
    head_level = scratch[2]
    water = scratch[3]
    most = scratch[4]
    wish = scratch[5]
    storage = batch.storage[node.reservoir]
    level = batch.start_levels[i]
    empty = node.empty
    full = node.full
    release = batch.readings[NODE_READINGS * i + FLOW]
    depth = when.evaporation[t, node.reservoir] * seconds
    _curve(net.numbers, node.level, storage, level)
    _fill(water, 0.0)
    if depth != 0.0:
        _curve(net.numbers, node.area, storage, water)
    _fill(most, np.inf)
    if node.capacity != NONE:
        _curve(net.numbers, node.capacity, level, most)
    per_second = 1 / seconds
    for j in range(len(storage)):
        water[j] = storage[j] + inflow[j] * seconds - min(depth * water[j], max(storage[j], 0.0))
        most[j] = max(min((water[j] - empty) * per_second, most[j]), 0.0)
    for o in range(node.first_outlet, node.end_outlet):
        outlet, own = net.outlets[o], asked[o]
        unplaced, flow = batch.unplaced[outlet.route], batch.readings[_flow_of(net, o)]
        if outlet.route == o:
            _fill(unplaced, 0.0)
        for j in range(len(storage)):
            unplaced[j] += max(own[j], 0.0)
            wish[j] = min(unplaced[j], most[j] - release[j])
        if when.power_pays[t] or not outlet.has_bypass:
            _open(net.numbers, outlet, when.available[t, o], level, wish, flow, release, scratch[6])
            _add(unplaced, -1.0, flow)
    for j in range(len(storage)):
        spill[j] = (water[j] - full) * per_second
    for o in range(node.first_outlet, node.end_outlet if node.opens_when_full else 0):
        flow = batch.readings[_flow_of(net, o)]
        for j in range(len(storage)):
            wish[j] = flow[j] + max(min(spill[j], most[j]) - release[j], 0.0)
        _open(
            net.numbers,
            net.outlets[o],
            when.available[t, o],
            level,
            wish,
            flow,
            release,
            scratch[6],
        )
    after = batch.readings[NODE_READINGS * i + STORAGE]
    before_share = 0.0 if node.head_at_end else 0.5
    for j in range(len(storage)):
        spill[j] = max(spill[j] - release[j], 0.0)
        release[j] += spill[j]
    for j in range(len(storage)):
        after[j] = water[j] - release[j] * seconds
        water[j] = after[j] + before_share * (storage[j] - after[j])
        storage[j] = after[j]
    _curve(net.numbers, node.level, after, batch.readings[NODE_READINGS * i + LEVEL])
    _curve(net.numbers, node.level, water, head_level)


@inner_kernel
def _pass_on(net: Net, when: Conditions, t: int, i: int, rivers: Floats, batch: Batch) -> None:
    node, scratch, numbers = net.nodes[i], batch.scratch, net.numbers
    inflow, spill, level, wish = scratch[0], scratch[1], scratch[2], scratch[5]
    release = batch.readings[NODE_READINGS * i + FLOW]
    _fill(level, 0.0)
    if node.level != NONE and numbers[node.level] == NEURAL:
        _fill(level, numbers[node.level + 2])
        for unit in range(int(numbers[node.level + 1])):
            row = node.level + 3 + unit * (3 + len(rivers))
            _fill(wish, numbers[row + 1])
            _add(wish, numbers[row + 2], batch.upstream[i])
            for river in range(len(rivers)):
                _add(wish, numbers[row + 3 + river], rivers[river])
            for j in range(len(level)):
                level[j] += numbers[row] * (1 - 2 / (math.exp(2 * wish[j]) + 1))
    elif node.level != NONE:
        _curve(numbers, node.level, inflow, level)
    for o in range(node.first_outlet, node.end_outlet):
        for j in range(len(level)):
            wish[j] = inflow[j] - release[j]
        _open(
            numbers,
            net.outlets[o],
            when.available[t, o],
            level,
            wish,
            batch.readings[_flow_of(net, o)],
            release,
            scratch[6],
        )
    shown = batch.readings[NODE_READINGS * i + LEVEL]
    for j in range(len(level)):
        spill[j], release[j], shown[j] = inflow[j] - release[j], inflow[j], level[j]


@inner_kernel
def _open(
    numbers: Floats,
    outlet: Records,
    available: float,
    level: Floats,
    wish: Floats,
    flow: Floats,
    release: Floats,
    passed: Floats,
) -> None:
    """Bring an outlet's flow as near to `wish` as it can go, and keep `release` up to date."""
    _curve(numbers, outlet.capacity, level, passed)
    for j in range(len(flow)):
        passed[j] = max(min(wish[j], available * passed[j]), 0.0)
    for band in range(int(numbers[outlet.forbidden + 1])):
        low = numbers[outlet.forbidden + 2 + 2 * band]
        high = numbers[outlet.forbidden + 3 + 2 * band]
        for j in range(len(flow)):
            passed[j] = min(passed[j], low) if passed[j] < high * (1 - 1e-9) else passed[j]
    for j in range(len(flow)):
        release[j] += passed[j] - flow[j]
        flow[j] = passed[j]


@inner_kernel
def _generate(net: Net, i: int, batch: Batch) -> None:
    node, level, head, scaled = net.nodes[i], batch.scratch[2], batch.scratch[3], batch.scratch[4]
    release = batch.readings[NODE_READINGS * i + FLOW]
    total = batch.readings[NODE_READINGS * i + POWER]
    _fill(total, 0.0)
    for o in range(node.first_outlet, node.end_outlet):
        outlet, flow = net.outlets[o], batch.readings[_flow_of(net, o)]
        if outlet.power == NONE:
            continue
        power, reference = batch.readings[_flow_of(net, o) + 1], outlet.reference_head
        _curve(net.numbers, outlet.tailwater, release, head)
        for j in range(len(flow)):
            head[j] = max(level[j] - head[j], 0.0)
        if reference == 0.0:
            _curve(net.numbers, outlet.power, head, power)
            for j in range(len(flow)):
                power[j] *= MW_PER_M3S_M * head[j] * flow[j]
        else:
            for j in range(len(flow)):
                head[j] = math.sqrt(head[j] / reference)
                scaled[j] = flow[j] / max(head[j], 1e-9)
            _curve(net.numbers, outlet.power, scaled, power)
            for j in range(len(flow)):
                power[j] *= head[j] * head[j] * head[j] * (flow[j] > 0.0)
        _add(total, 1.0, power)


@inner_kernel
def _price(net: Net, when: Conditions, t: int, k: int, batch: Batch) -> None:
    term, rate, anchors, beyond = net.terms[k], when.rate[t, k], batch.anchors[k], batch.scratch[3]
    value, sense, exponent = batch.readings[term.reading], term.sense / term.scale, term.exponent
    if term.sense == 0:
        _add(batch.reward, term.weight * rate, value)
    elif rate != 0.0:
        _fill(beyond, when.threshold[t, k])
        if term.table != NONE:
            level, first = batch.start_levels[term.node], net.numbers[term.table + 2]
            _curve(net.numbers, term.table, level, beyond)
            for j in range(len(value)):
                beyond[j] *= level[j] >= first
        _add(beyond, 1.0 if term.anchor else 0.0, anchors)
        for j in range(len(value)):
            distance = sense * (value[j] - beyond[j])
            beyond[j] = distance if distance > 0.0 else 0.0  # so too while an anchor is unknown
        for j in range(len(value) if exponent != 1.0 else 0):
            beyond[j] = beyond[j] ** exponent if beyond[j] > 0.0 else 0.0
        _add(batch.reward, term.weight * rate, beyond)
    moves = term.anchor == LAST_STEP or (term.anchor == SEASON_START and rate == 0.0)
    for j in range(len(value) if term.anchor else 0):
        anchors[j] = value[j] if moves or math.isnan(anchors[j]) else anchors[j]


@inner_kernel
def _curve(numbers: Floats, at: int, x: Floats, y: Floats) -> None:
    """A table is summed segment by segment, as a search would branch."""
    first, length = at + 2, int(numbers[at + 1])
    is_table = numbers[at] != POLYNOMIAL
    _fill(y, numbers[first + length] if is_table else numbers[first + length - 1])
    for i in range(length - 1):
        if is_table:
            start, width = numbers[first + i], numbers[first + i + 1] - numbers[first + i]
            slope = (numbers[first + length + i + 1] - numbers[first + length + i]) / width
            for j in range(len(x)):
                y[j] += slope * min(max(x[j] - start, 0.0), width)
        else:
            coefficient = numbers[first + length - 2 - i]
            for j in range(len(x)):
                y[j] = y[j] * x[j] + coefficient


@inner_kernel
def _flow_of(net: Net, outlet: int) -> int:
    """Where an outlet's flow is among the readings. Its power comes next."""
    return NODE_READINGS * len(net.nodes) + 2 * outlet


@inner_kernel
def _fill(target: Floats, value: float) -> None:
    for j in range(len(target)):
        target[j] = value


@inner_kernel
def _add(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target) if factor != 0.0 else 0):
        target[j] += factor * source[j]
