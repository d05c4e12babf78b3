"""`step.step` for a batch of scenarios at once, for the planners that learn by simulation.

Each inner loop runs over the batch and has no branch, so the compiler vectorises it. That makes it
several times as fast as a loop over `step`. Releases are by route, and travel times are ignored.
`tests/test_one_physics.py` holds it to `step`.
"""

import math
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Records
from basin.compiled import inner_kernel, kernel
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import BY_HEAD, NEURAL, NONE, POLYNOMIAL, SCALED, Net
from basin.physics.step import LAST_STEP, SEASON_START, pooled_share, power_at, taken_at
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS, POWER, STORAGE, reading_count
from basin.plant.machines import MW_PER_M3S_M

_INFLOW, _SPILL, _HEAD_LEVEL, _REQUEST, _WORK, _MORE_WORK, _PASSED, _SCRATCH_ROWS = range(8)
"""The rows of `Batch.scratch`. They describe the node that is being computed."""


class Batch(NamedTuple):
    """The states of many scenarios. Each array's last axis is the scenario."""

    storage: Floats  # [reservoir]
    anchors: Floats  # [term]
    reward: Floats  # summed over the steps so far
    readings: Floats
    upstream: Floats  # [node], m³/s
    unplaced: Floats  # [outlet]: the part of a route's release that no outlet has taken yet
    start_levels: Floats  # [node]
    scratch: Floats


def batch_at(model: Model, storage: Floats) -> Batch:
    """A batch that starts from `storage` [reservoir, scenario]."""
    nodes, outlets, size = len(model.net.nodes), len(model.net.outlets), storage.shape[1]
    rows = (reading_count(model.plant), nodes, outlets, nodes, _SCRATCH_ROWS)
    anchors, blank = np.full((len(model.terms), size), np.nan), (np.zeros((n, size)) for n in rows)
    return Batch(np.array(storage, order="C"), anchors, np.zeros(size), *blank)


@kernel
def step_batch(
    net: Net, when: Conditions, t: int, rivers: Floats, asked: Floats, batch: Batch
) -> None:
    """Advance by step `t`, with `rivers` [river, scenario] and `asked` [outlet, scenario]."""
    inflow, spill, all_power = batch.scratch[_INFLOW], batch.scratch[_SPILL], batch.readings[-1]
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
            _store_and_release(net, when, t, i, rivers, asked, batch)
        _generate(net, i, batch)
        _add(all_power, 1.0, batch.readings[NODE_READINGS * i + POWER])
        _fill(batch.upstream[i], 0.0)
        for o in range(node.first_outlet, node.end_outlet):
            outlet, flow = net.outlets[o], batch.readings[_flow_of(net, o)]
            if outlet.to != NONE:
                _add(batch.upstream[outlet.to], outlet.arrives, flow)
        for w in range(node.first_withdrawal, node.end_withdrawal):
            back = net.withdrawals[w]
            if back.to != NONE:
                _add(batch.upstream[back.to], back.arrives, batch.readings[taken_at(net, w)])
        if node.to != NONE:
            _add(batch.upstream[node.to], node.arrives, spill)
    for k in range(len(net.terms)):
        _price(net, when, t, k, batch)


@inner_kernel
def _store_and_release(
    net: Net, when: Conditions, t: int, i: int, rivers: Floats, asked: Floats, batch: Batch
) -> None:
    """A reservoir's water balance. It fills the rows `_SPILL` and `_HEAD_LEVEL`."""
    node, seconds, scratch = net.nodes[i], when.seconds[t], batch.scratch
    inflow, spill, request = scratch[_INFLOW], scratch[_SPILL], scratch[_REQUEST]
    water, most = scratch[_WORK], scratch[_MORE_WORK]
    storage, level = batch.storage[node.reservoir], batch.start_levels[i]
    numbers, empty, full, passed = net.numbers, node.empty, node.full, scratch[_PASSED]
    release = batch.readings[NODE_READINGS * i + FLOW]
    depth = when.evaporation[t, node.reservoir] * seconds
    _curve(numbers, node.level, storage, level)
    _fill(water, 0.0)
    if depth != 0.0:
        _curve(numbers, node.area, storage, water)
    _fill(most, np.inf)
    if node.capacity != NONE:
        _curve(numbers, node.capacity, level, most)
    per_second = 1 / seconds
    for j in range(len(storage)):
        water[j] = storage[j] + inflow[j] * seconds - min(depth * water[j], max(storage[j], 0.0))
        water[j] = max(water[j], min(storage[j], min(empty, 0.0)))
    _withdraw(net, when, t, node, water, seconds, batch)
    for j in range(len(storage)):
        most[j] = max(min((water[j] - empty) * per_second, most[j]), 0.0)
    for turn in range(node.first_outlet, node.end_outlet):
        o = net.outlets[turn].in_turn
        outlet, own = net.outlets[o], asked[o]
        unplaced, flow = batch.unplaced[outlet.route], batch.readings[_flow_of(net, o)]
        if outlet.route == o:
            _fill(unplaced, 0.0)
        share = pooled_share(net, when, t, node, turn, False) if outlet.rated > 0.0 else 1.0
        for j in range(len(storage)):
            unplaced[j] += max(own[j], 0.0)
            request[j] = min(share * unplaced[j], most[j] - release[j])
        if when.power_pays[t] or not outlet.has_bypass:
            _open(numbers, outlet, when.available[t, o], level, request, flow, release, passed)
            _add(unplaced, -1.0, flow)
    for j in range(len(storage)):
        spill[j] = (water[j] - full) * per_second
    for o in range(node.first_outlet, node.end_outlet if node.opens_when_full else 0):
        flow = batch.readings[_flow_of(net, o)]
        for j in range(len(storage)):
            request[j] = flow[j] + max(min(spill[j], most[j]) - release[j], 0.0)
        _open(numbers, net.outlets[o], when.available[t, o], level, request, flow, release, passed)
    if node.has_pumps:
        _pump(net, when, t, i, rivers, asked, batch)
    after = batch.readings[NODE_READINGS * i + STORAGE]
    before_share = 0.0 if node.head_at_end else 0.5
    for j in range(len(storage)):
        spill[j] = max(spill[j] - release[j], 0.0)
        release[j] += spill[j]
    for j in range(len(storage)):
        after[j] = water[j] - release[j] * seconds
        water[j] = after[j] + before_share * (storage[j] - after[j])
        storage[j] = after[j]
    _curve(numbers, node.level, after, batch.readings[NODE_READINGS * i + LEVEL])
    _curve(numbers, node.level, water, scratch[_HEAD_LEVEL])


@inner_kernel
def _pump(
    net: Net, when: Conditions, t: int, i: int, rivers: Floats, asked: Floats, batch: Batch
) -> None:
    """A reservoir's pumps, once its other flows are set. The row `_SPILL` holds its surplus."""
    node, surplus, water = net.nodes[i], batch.scratch[_SPILL], batch.scratch[_REQUEST]
    release = batch.readings[NODE_READINGS * i + FLOW]
    for turn in range(node.first_outlet, node.end_outlet):
        o = net.outlets[turn].in_turn
        outlet, flow = net.outlets[o], batch.readings[_flow_of(net, o)]
        unplaced = batch.unplaced[outlet.route]
        for j in range(len(flow)):
            unplaced[j] = (unplaced[j] if outlet.route != o else 0.0) + max(-asked[o, j], 0.0)
        if outlet.pump == NONE:
            continue
        _fill(water, 1e300)
        if outlet.to != NONE:
            below = net.nodes[outlet.to]
            for j in range(len(flow)):
                held = batch.storage[below.reservoir, j] - below.empty
                water[j] = held / when.seconds[t] + batch.upstream[outlet.to, j]
            for river in range(len(rivers)):
                _add(water, net.gains[outlet.to, river], rivers[river])
        for other in range(node.first_outlet, node.end_outlet):
            passed, generates = (
                batch.readings[_flow_of(net, other)],
                net.outlets[other].power != NONE,
            )
            for j in range(len(flow) if net.outlets[other].to == outlet.to else 0):
                water[j] += -np.inf if generates and passed[j] > 0.0 else min(passed[j], 0.0)
        share = pooled_share(net, when, t, node, turn, True) if outlet.pump_rated > 0.0 else 1.0
        most, least = when.available[t, o] * outlet.pump_capacity, outlet.pump_least * (1 - 1e-9)
        for j in range(len(flow)):
            lifted = min(share * unplaced[j], most, release[j] - surplus[j], water[j])
            lifted = lifted if lifted > least else 0.0
            flow[j], release[j], unplaced[j] = (
                flow[j] - lifted,
                release[j] - lifted,
                unplaced[j] - lifted,
            )


@inner_kernel
def _pass_on(net: Net, when: Conditions, t: int, i: int, rivers: Floats, batch: Batch) -> None:
    """A point or a run-of-river plant. It fills the rows `_SPILL` and `_HEAD_LEVEL`."""
    node, scratch, numbers = net.nodes[i], batch.scratch, net.numbers
    inflow, spill, level = scratch[_INFLOW], scratch[_SPILL], scratch[_HEAD_LEVEL]
    request, activation, passed = scratch[_REQUEST], scratch[_WORK], scratch[_PASSED]
    release = batch.readings[NODE_READINGS * i + FLOW]
    _add(batch.upstream[i], -1.0, inflow)  # a neural rating sees withdrawals in the upstream flow
    _withdraw(net, when, t, node, inflow, 1.0, batch)
    _add(batch.upstream[i], 1.0, inflow)
    _fill(level, 0.0)
    if node.level != NONE and numbers[node.level] == NEURAL:
        _fill(level, numbers[node.level + 2])
        for unit in range(int(numbers[node.level + 1])):
            row = node.level + 3 + unit * (3 + len(rivers))
            _fill(activation, numbers[row + 1])
            _add(activation, numbers[row + 2], batch.upstream[i])
            for river in range(len(rivers)):
                _add(activation, numbers[row + 3 + river], rivers[river])
            for j in range(len(level)):
                level[j] += numbers[row] * (1 - 2 / (math.exp(2 * activation[j]) + 1))
    elif node.level != NONE:
        _curve(numbers, node.level, inflow, level)
    for o in range(node.first_outlet, node.end_outlet):
        flow = batch.readings[_flow_of(net, o)]
        for j in range(len(level)):
            request[j] = inflow[j] - release[j]
        _open(numbers, net.outlets[o], when.available[t, o], level, request, flow, release, passed)
    level_reading = batch.readings[NODE_READINGS * i + LEVEL]
    for j in range(len(level)):
        spill[j], release[j], level_reading[j] = inflow[j] - release[j], inflow[j], level[j]


@inner_kernel
def _withdraw(
    net: Net, when: Conditions, t: int, node: Records, water: Floats, per_m3s: float, batch: Batch
) -> None:
    """Take a node's withdrawals out of `water`, in which one m³/s counts as `per_m3s`."""
    for w in range(node.first_withdrawal, node.end_withdrawal):
        taken, reserved = batch.readings[taken_at(net, w)], when.reserved[t, w] / when.seconds[t]
        for j in range(len(water)):
            taken[j] = min(when.demand[t, w], max(water[j] / per_m3s - reserved, 0.0))
            water[j] -= taken[j] * per_m3s


@inner_kernel
def _open(
    numbers: Floats,
    outlet: Records,
    available: float,
    level: Floats,
    request: Floats,
    flow: Floats,
    release: Floats,
    passed: Floats,
) -> None:
    """Bring an outlet's `flow` as near to `request` as it can go, and update `release`."""
    _curve(numbers, outlet.capacity, level, passed)
    for j in range(len(flow)):
        passed[j] = max(min(request[j], available * passed[j]), 0.0)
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
    node, level = net.nodes[i], batch.scratch[_HEAD_LEVEL]
    head, scaled = batch.scratch[_WORK], batch.scratch[_MORE_WORK]
    release = batch.readings[NODE_READINGS * i + FLOW]
    total = batch.readings[NODE_READINGS * i + POWER]
    _fill(total, 0.0)
    for o in range(node.first_outlet, node.end_outlet):
        outlet, flow = net.outlets[o], batch.readings[_flow_of(net, o)]
        if outlet.power == NONE and outlet.pump == NONE:
            continue
        power, reference = batch.readings[_flow_of(net, o) + 1], outlet.reference_head
        if node.has_pumps or outlet.friction or outlet.power_kind not in (BY_HEAD, SCALED):
            _generate_one_by_one(net, i, o, batch)
            _add(total, 1.0, power)
            continue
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
def _generate_one_by_one(net: Net, i: int, o: int, batch: Batch) -> None:
    """An outlet's power by the simulator's own function, for machines that are not vectorised."""
    node, outlet, flow = net.nodes[i], net.outlets[o], batch.readings[_flow_of(net, o)]
    below, shared = batch.scratch[_WORK], batch.scratch[_MORE_WORK]
    for j in range(len(flow)):
        release = batch.readings[NODE_READINGS * i + FLOW, j]
        shared[j], below[j] = max(release, 0.0) if node.has_pumps else release, 0.0
    if outlet.tailwater != NONE:
        _curve(net.numbers, outlet.tailwater, shared, below)
    _fill(shared, 0.0)
    for other in range(node.first_outlet, node.end_outlet):
        if net.outlets[other].friction and net.outlets[other].penstock == outlet.penstock:
            _add(shared, 1.0, batch.readings[_flow_of(net, other)])
    for j in range(len(flow)):
        head = (
            batch.scratch[_HEAD_LEVEL, j] - below[j] - outlet.friction * shared[j] * abs(shared[j])
        )
        runs = flow[j] < 0.0 or (flow[j] > 0.0 and outlet.power != NONE)
        batch.readings[_flow_of(net, o) + 1, j] = (
            power_at(net.numbers, outlet, flow[j], head) if runs else 0.0
        )


@inner_kernel
def _price(net: Net, when: Conditions, t: int, k: int, batch: Batch) -> None:
    """Add term `k` to the reward, and update its anchor."""
    term, rate = net.terms[k], when.rate[t, k]
    anchors, beyond = batch.anchors[k], batch.scratch[_WORK]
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
            distance = abs(distance) if term.either_way else distance
            beyond[j] = distance if distance > 0.0 else 0.0  # 0 too while the anchor is NaN
        for j in range(len(value) if exponent != 1.0 else 0):
            beyond[j] = beyond[j] ** exponent if beyond[j] > 0.0 else 0.0
        _add(batch.reward, term.weight * rate, beyond)
    moves = term.anchor == LAST_STEP or (term.anchor == SEASON_START and rate == 0.0)
    for j in range(len(value) if term.anchor else 0):
        anchors[j] = value[j] if moves or math.isnan(anchors[j]) else anchors[j]


@inner_kernel
def _curve(numbers: Floats, at: int, x: Floats, y: Floats) -> None:
    """Set `y` to the curve at `x`. A table is summed over its segments: a search would branch."""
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
