"""The physics: one step of the whole river network, compiled.

For each reservoir, from upstream to downstream,

    storage after = storage before + (inflow - withdrawals - outlet flows - spill) × seconds
                    - evaporation.

A pump is an outlet whose flow is negative. It stops when its reservoir is full or the one below is
empty, and it does not run while a turbine between the same two does.

Outlets and withdrawals stop at empty. Evaporation and a negative inflow go on until no water is
left. Capacities and surface area are taken at the level at the start of the step. This is the
reference for the other forms of the physics, which `tests/test_one_physics.py` holds to it.
"""

import math

from basin.arrays import Floats, Records
from basin.compiled import inner_kernel, kernel
from basin.physics.conditions import Conditions
from basin.physics.packed import (
    BY_CHART,
    BY_FLOW,
    BY_HEAD,
    NEURAL,
    NONE,
    POLYNOMIAL,
    POOLED,
    Net,
    Outcome,
    State,
)
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS, POWER, STORAGE, Anchor
from basin.plant.machines import MW_PER_M3S_M

LAST_STEP, SEASON_START = int(Anchor.LAST_STEP), int(Anchor.SEASON_START)

BY_OUTLET, BY_ROUTE = -2, -1
"""The modes of `step`. By outlet, each outlet is asked for its own flow. By route, what an outlet
cannot take moves on to the next by merit that has the same destination. A mode of 0, 1, 2 ...
numbers the steps of the tail that `finish` runs after a horizon."""


@kernel
def step(
    net: Net,
    when: Conditions,
    t: int,
    rivers: Floats,
    asked: Floats,
    mode: int,
    state: State,
    out: Outcome,
) -> float:
    """Advance `state` by step `t` of `when`, fill `out`, and return the reward."""
    seconds = when.seconds[t]
    all_power = 0.0
    for i in range(len(net.nodes)):
        node = net.nodes[i]
        upstream = state.in_transit[i, 0] / seconds
        out.inflow[i], out.gone[i] = upstream, 0.0
        for river in range(len(rivers)):
            out.inflow[i] += net.gains[i, river] * rivers[river]
        if node.reservoir == NONE:
            _pass_on(net, when, t, i, upstream, rivers, out)
        elif mode < 0:
            _store_and_release(net, when, t, i, rivers, asked, mode, state, out)
        if mode < node.tail:
            all_power += out.readings[NODE_READINGS * i + POWER]
        for o in range(node.first_outlet, node.end_outlet):
            out.gone[i] += _send(
                net.numbers, net.outlets[o], out.flows[o] * seconds, state.in_transit
            )
        for w in range(node.first_withdrawal, node.end_withdrawal):
            taken = out.readings[taken_at(net, w)] * seconds
            out.gone[i] += _send(net.numbers, net.withdrawals[w], taken, state.in_transit)
        out.gone[i] += _send(net.numbers, node, out.spill[i] * seconds, state.in_transit)
        for slot in range(1, state.in_transit.shape[1]):
            state.in_transit[i, slot - 1] = state.in_transit[i, slot]
        state.in_transit[i, -1] = 0.0
    out.readings[-1] = all_power
    return _price(net, when, t, mode, state.anchors, out)


@inner_kernel
def finish(net: Net, when: Conditions, t: int, rivers: Floats, state: State, out: Outcome) -> float:
    """Close a horizon whose last step was `t`, and return the reward that is still to come.

    Water in transit is added to the reservoir that it will reach. Then a tail of steps, with all
    flows held, follows points and run-of-river plants until the last release has passed them.
    Without it, the last steps of a horizon could flood a town at no cost.
    """
    reward = 0.0
    for number in range(land(net, state)):
        reward += step(net, when, t, rivers, out.flows, number, state, out)
    return reward


@inner_kernel
def land(net: Net, state: State) -> int:
    """Credit the water in transit to the reservoirs. Return the length of the tail."""
    tail = 0
    for i in range(len(net.nodes)):
        tail = max(tail, net.nodes[i].tail)
        for slot in range(state.in_transit.shape[1]):
            if state.in_transit[i, slot] != 0.0:
                for reservoir in range(len(state.storage)):
                    state.storage[reservoir] += net.lands[i, reservoir] * state.in_transit[i, slot]
    return tail


@inner_kernel
def evaluate(numbers: Floats, at: int, x: float) -> float:
    """The table or polynomial that is stored at `at`."""
    first, length = at + 2, int(numbers[at + 1])
    low, high = first, first + length - 1
    if numbers[at] == POLYNOMIAL:
        value = 0.0
        for i in range(high, low - 1, -1):
            value = value * x + numbers[i]
        return value
    if x <= numbers[low] or x >= numbers[high]:
        return float(numbers[(low if x <= numbers[low] else high) + length])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if numbers[middle] <= x else (low, middle)
    share = (x - numbers[low]) / (numbers[high] - numbers[low])
    return float(numbers[low + length] + share * (numbers[high + length] - numbers[low + length]))


@inner_kernel
def taken_at(net: Net, withdrawal: int) -> int:
    """Where a withdrawal's flow is among the readings."""
    return NODE_READINGS * len(net.nodes) + 2 * len(net.outlets) + withdrawal


@inner_kernel
def _store_and_release(
    net: Net,
    when: Conditions,
    t: int,
    i: int,
    rivers: Floats,
    asked: Floats,
    mode: int,
    state: State,
    out: Outcome,
) -> None:
    """A reservoir's water balance, and its power."""
    node, seconds = net.nodes[i], when.seconds[t]
    before = state.storage[node.reservoir]
    level = evaluate(net.numbers, node.level, before)
    if when.evaporation[t, node.reservoir] != 0.0:
        depth = when.evaporation[t, node.reservoir] * seconds
        out.gone[i] = min(depth * evaluate(net.numbers, node.area, before), max(before, 0.0))
    net_m3 = before + out.inflow[i] * seconds - out.gone[i]
    held = max(net_m3, min(before, min(node.empty, 0.0)))
    out.gone[i] -= held - net_m3  # a loss for which there was no water did not happen
    out.inflow[i] -= min(out.gone[i], 0.0) / seconds
    water = held - _withdraw(net, when, t, node, held / seconds, out) * seconds
    most = max(water - node.empty, 0.0) / seconds
    if node.capacity != NONE:
        most = min(most, max(evaluate(net.numbers, node.capacity, level), 0.0))

    release = 0.0
    for turn in range(node.first_outlet, node.end_outlet):
        o = net.outlets[turn].in_turn if mode == BY_ROUTE else turn
        outlet, wanted = net.outlets[o], max(asked[o], 0.0)
        if mode == BY_ROUTE and outlet.route != o:
            wanted += out.unplaced[outlet.route]
        idle = mode == BY_ROUTE and outlet.has_bypass and not when.power_pays[t]
        request = 0.0 if idle else min(wanted, most - release)
        if outlet.rated > 0.0 and mode == BY_ROUTE:
            request = min(request, wanted * pooled_share(net, when, t, node, turn, False))
        out.flows[o] = _passes(net.numbers, outlet, when.available[t, o], level, request)
        out.unplaced[outlet.route] = wanted - out.flows[o]
        release += out.flows[o]
    surplus = (water - node.full) / seconds
    if node.has_pumps and release > surplus:
        release -= _pump(net, when, t, node, rivers, asked, mode, release - surplus, state, out)
    elif node.opens_when_full and release < surplus:
        release = _open_up(net, when, t, node, level, release, min(surplus, most), out.flows)
    out.spill[i] = max(surplus - release, 0.0)
    release += out.spill[i]

    after = water - release * seconds
    state.storage[node.reservoir] = after
    out.readings[NODE_READINGS * i + STORAGE] = after
    out.readings[NODE_READINGS * i + LEVEL] = evaluate(net.numbers, node.level, after)
    for k in range(len(net.terms)):
        if net.terms[k].table != NONE and net.terms[k].node == i:
            begun = level >= net.numbers[net.terms[k].table + 2]
            out.raw[k] = evaluate(net.numbers, net.terms[k].table, level) if begun else 0.0
    if node.head_at_end:
        _generate(net, i, out.readings[NODE_READINGS * i + LEVEL], release, out)
    else:
        _generate(net, i, evaluate(net.numbers, node.level, (before + after) / 2), release, out)


@inner_kernel
def pooled_share(
    net: Net, when: Conditions, t: int, node: Records, turn: int, pumping: bool
) -> float:
    """What the unit in this turn takes of its route's flow, beside those whose turn is to come."""
    route, own, rest = net.outlets[net.outlets[turn].in_turn].route, 0.0, 1e-30
    for later in range(node.end_outlet - 1, turn - 1, -1):
        o = net.outlets[later].in_turn
        if net.outlets[o].route == route:
            size = net.outlets[o].pump_rated if pumping else net.outlets[o].rated
            own = when.available[t, o] * size
            rest += own
    return own / rest


@inner_kernel
def _pump(
    net: Net,
    when: Conditions,
    t: int,
    node: Records,
    rivers: Floats,
    asked: Floats,
    mode: int,
    most: float,
    state: State,
    out: Outcome,
) -> float:
    """Set the flows of a reservoir's pumps, up to `most` in all. Return what they lift."""
    lifted = 0.0
    for turn in range(node.first_outlet, node.end_outlet):
        o = net.outlets[turn].in_turn if mode == BY_ROUTE else turn
        outlet, wanted, flow = net.outlets[o], max(-asked[o], 0.0), 0.0
        if mode == BY_ROUTE and outlet.route != o:
            wanted += out.unplaced[outlet.route]
        if wanted > 0.0 and outlet.pump != NONE:
            flow = wanted
            if outlet.pump_rated > 0.0 and mode == BY_ROUTE:
                flow *= pooled_share(net, when, t, node, turn, True)
            flow = min(flow, when.available[t, o] * outlet.pump_capacity, most - lifted)
            water = _water_below(net, outlet.to, rivers, when.seconds[t], state)
            for other in range(node.first_outlet, node.end_outlet):
                if net.outlets[other].to == outlet.to:
                    generates = out.flows[other] > 0.0 and net.outlets[other].power != NONE
                    water += -math.inf if generates else min(out.flows[other], 0.0)
            flow = min(flow, water)
            flow = flow if flow > outlet.pump_least * (1 - 1e-9) else 0.0
            out.flows[o] -= flow
        out.unplaced[outlet.route] = wanted - flow
        lifted += flow
    return lifted


@inner_kernel
def _water_below(net: Net, i: int, rivers: Floats, seconds: float, state: State) -> float:
    """The flow that can be pumped out of a reservoir, or from outside the system."""
    if i == NONE:
        return 1e300
    held = state.storage[net.nodes[i].reservoir] - net.nodes[i].empty + state.in_transit[i, 0]
    flow = min(held / seconds, 1e300)
    for river in range(len(rivers)):
        flow += net.gains[i, river] * rivers[river]
    return float(flow)


@inner_kernel
def _pass_on(
    net: Net, when: Conditions, t: int, i: int, upstream: float, rivers: Floats, out: Outcome
) -> None:
    """A point or a run-of-river plant, which passes on all that is not withdrawn."""
    node, level = net.nodes[i], 0.0
    taken = _withdraw(net, when, t, node, out.inflow[i], out)
    flow = out.inflow[i] - taken
    if node.level != NONE and net.numbers[node.level] == NEURAL:
        level = _neural_level(net.numbers, node.level, upstream - taken, rivers)
    elif node.level != NONE:
        level = evaluate(net.numbers, node.level, flow)
    for o in range(node.first_outlet, node.end_outlet):
        out.flows[o] = 0.0
    out.spill[i] = flow - _open_up(net, when, t, node, level, 0.0, flow, out.flows)
    out.readings[NODE_READINGS * i + LEVEL] = level
    _generate(net, i, level, flow, out)


@inner_kernel
def _withdraw(
    net: Net, when: Conditions, t: int, node: Records, water_m3s: float, out: Outcome
) -> float:
    """Serve a node's withdrawals in turn, and return what they take."""
    taken = 0.0
    for w in range(node.first_withdrawal, node.end_withdrawal):
        spare = water_m3s - taken - when.reserved[t, w] / when.seconds[t]
        out.readings[taken_at(net, w)] = min(when.demand[t, w], max(spare, 0.0))
        taken += out.readings[taken_at(net, w)]
    return taken


@inner_kernel
def _open_up(
    net: Net,
    when: Conditions,
    t: int,
    node: Records,
    level: float,
    release: float,
    target: float,
    flows: Floats,
) -> float:
    """Open a node's outlets further, in order, until they pass `target`. Return what they pass."""
    for o in range(node.first_outlet, node.end_outlet):
        request = flows[o] + max(target - release, 0.0)
        flow = _passes(net.numbers, net.outlets[o], when.available[t, o], level, request)
        release += flow - flows[o]
        flows[o] = flow
    return release


@inner_kernel
def _passes(
    numbers: Floats, outlet: Records, available: float, level: float, asked: float
) -> float:
    """The most that an outlet can pass, up to `asked` and outside its forbidden bands."""
    if asked <= 0.0:
        return 0.0
    flow = min(asked, max(available * evaluate(numbers, outlet.capacity, level), 0.0))
    for band in range(int(numbers[outlet.forbidden + 1])):
        at = outlet.forbidden + 2 + 2 * band
        if numbers[at] < flow < numbers[at + 1] * (1 - 1e-9):
            return float(numbers[at])
    return flow


@inner_kernel
def _generate(net: Net, i: int, level: float, release: float, out: Outcome) -> None:
    node, total = net.nodes[i], 0.0
    for o in range(node.first_outlet, node.end_outlet):
        outlet, flow, power = net.outlets[o], out.flows[o], 0.0
        if (flow > 0.0 and outlet.power != NONE) or flow < 0.0:
            head, shared = level, 0.0
            if outlet.tailwater != NONE:
                below = max(release, 0.0) if node.has_pumps else release
                head -= evaluate(net.numbers, outlet.tailwater, below)
            for other in range(node.first_outlet, node.end_outlet if outlet.friction else 0):
                if net.outlets[other].friction and net.outlets[other].penstock == outlet.penstock:
                    shared += out.flows[other]
            power = power_at(
                net.numbers, outlet, flow, head - outlet.friction * shared * abs(shared)
            )
        at = NODE_READINGS * len(net.nodes) + 2 * o
        out.readings[at], out.readings[at + 1] = flow, power
        total += power
    out.readings[NODE_READINGS * i + FLOW] = release
    out.readings[NODE_READINGS * i + POWER] = total


@inner_kernel
def power_at(numbers: Floats, outlet: Records, flow: float, head: float) -> float:
    """What an outlet makes of a flow at a net head. A negative flow is pumped, and draws power."""
    at, kind = (outlet.power, outlet.power_kind) if flow > 0 else (outlet.pump, outlet.pump_kind)
    sign, size = math.copysign(1.0, flow), abs(flow)
    if kind == POOLED:
        return sign * _on_chart(numbers, at, size, head)
    head = max(head, 0.0)
    if kind in (BY_HEAD, BY_CHART):
        share = (
            evaluate(numbers, at, head) if kind == BY_HEAD else _on_chart(numbers, at, size, head)
        )
        return MW_PER_M3S_M * (share if flow > 0 else 1 / share) * head * flow
    if kind == BY_FLOW:
        return sign * evaluate(numbers, at, size)
    root = math.sqrt(head / outlet.reference_head)
    return root**3 * evaluate(numbers, at, flow / root) if head > 0.0 else 0.0


@inner_kernel
def _on_chart(numbers: Floats, at: int, flow: float, head: float) -> float:
    heads, row = int(numbers[at + 1]), 0
    first = at + 2 + heads
    length = 2 + 2 * int(numbers[first + 1])
    while row < heads - 2 and numbers[at + 3 + row] <= head:
        row += 1
    value = evaluate(numbers, first + row * length, flow)
    if heads == 1:
        return value
    low, high = numbers[at + 2 + row], numbers[at + 3 + row]
    share = min(max((head - low) / (high - low), 0.0), 1.0)
    return float(value + share * (evaluate(numbers, first + (row + 1) * length, flow) - value))


@inner_kernel
def _neural_level(numbers: Floats, at: int, upstream: float, rivers: Floats) -> float:
    level = numbers[at + 2]
    for unit in range(int(numbers[at + 1])):
        row = at + 3 + unit * (3 + len(rivers))
        signal = numbers[row + 1] + numbers[row + 2] * upstream
        for river in range(len(rivers)):
            signal += numbers[row + 3 + river] * rivers[river]
        level += numbers[row] * (1 - 2 / (math.exp(2 * signal) + 1))  # tanh, at a third of the cost
    return float(level)


@inner_kernel
def _send(numbers: Floats, reach: Records, volume: float, in_transit: Floats) -> float:
    """Put a volume in transit, split among the steps that it arrives in. Return the loss."""
    if reach.to == NONE:
        return volume
    if reach.spread != NONE:
        for slot in range(int(numbers[reach.spread + 1])):
            in_transit[reach.to, slot] += volume * reach.arrives * numbers[reach.spread + 2 + slot]
        return float(volume * (1 - reach.arrives))
    whole = int(reach.lag)
    late = volume * reach.arrives * (reach.lag - whole)
    in_transit[reach.to, whole] += volume * reach.arrives - late
    in_transit[reach.to, whole + 1] += late
    return float(volume * (1 - reach.arrives))


@inner_kernel
def _price(net: Net, when: Conditions, t: int, mode: int, anchors: Floats, out: Outcome) -> float:
    """Sum the terms into the step's reward, and update their anchors."""
    reward = 0.0
    for k in range(len(net.terms)):
        term, rate = net.terms[k], when.rate[t, k]
        in_tail = term.sense == 0 if term.node == NONE else mode < net.nodes[term.node].tail
        if mode >= 0 and not in_tail:
            continue
        raw = value = out.readings[term.reading]
        if term.sense != 0:
            threshold = when.threshold[t, k] if term.table == NONE else out.raw[k]
            if term.anchor != 0:
                threshold += anchors[k]
            beyond = term.sense * (value - threshold) / term.scale
            raw, beyond = 0.0, abs(beyond) if term.either_way else beyond
            if beyond > 0.0 and rate != 0.0:  # false too while an anchor is still unknown
                raw = beyond * beyond if term.exponent == 2.0 else beyond**term.exponent
        unanchored = rate == 0.0 or math.isnan(anchors[k])
        if term.anchor == LAST_STEP or (term.anchor == SEASON_START and unanchored):
            anchors[k] = value
        out.raw[k] = raw
        reward += term.weight * rate * raw
    return reward
