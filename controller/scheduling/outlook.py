"""The limits just past the horizon: those that its releases will meet, and those to ramp up for.

A release takes time to arrive, so a horizon is followed by a tail of steps. And a ramp takes time
to reach a limit, so each coming minimum or maximum has a lead-in: the value that the quantity needs
at the end of each step before it.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from math import ceil

import numpy as np

from basin.arrays import Floats, Ints
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import Anchor, shortfall_terms
from basin.plant.curves import Curve, Table
from basin.plant.goals import Limit, daily
from basin.plant.network import Point, Reservoir, specific_power
from basin.time.calendar import Season

_LONGEST_LEAD_IN = 200


@dataclass(frozen=True, eq=False)
class Outlook:
    when: Conditions  # over the longest horizon, and `further_steps` more
    lead_in: dict[int, Floats]  # by term, for each step; NaN where none is needed


@lru_cache(maxsize=16)
def further_steps(model: Model) -> int:
    """How far past a horizon the conditions matter."""
    steps = 0
    for _, ramp, _ in _ramped_limits(model):
        goal, (outlets, _, steepest) = model.terms[ramp].goal, _gauge(model, ramp)
        assert isinstance(goal, Limit)
        slowest = max(
            float(np.nanmin(np.append(daily(goal.value), np.inf))) * model.plant.step_s, 1e-9
        )
        span = steepest * float(model.largest_flows[list(outlets)].sum())
        steps = max(steps, ceil(min(span / slowest, _LONGEST_LEAD_IN)) + 1)
    return model.tail + steps


def outlook_on(model: Model, when: Conditions) -> Outlook:
    lead_in: dict[int, Floats] = {}
    for k, ramp, factor in _ramped_limits(model):
        rising = -model.terms[k].sense
        (flows, levels), bound = _rating(model, k), when.threshold[:, k]
        if by_flow := len(flows) > 0 and model.terms[k].at != model.terms[ramp].at:
            bound = np.interp(bound, levels, flows)
        needed = np.where(when.rate[:, k] != 0, rising * bound, -np.inf)
        climb = np.where(when.rate[:, ramp] != 0, factor * np.abs(when.threshold[:, ramp]), np.inf)
        first_tick = climb * np.minimum(model.plant.tick_s / when.seconds, 1.0)
        if model.plant.tick == model.plant.step:
            first_tick = climb
        lead = np.full(len(needed), -np.inf)
        for t in reversed(range(len(needed) - 1)):
            lead[t] = max(needed[t + 1] - first_tick[t + 1], lead[t + 1] - climb[t + 1])
        is_flow = by_flow or model.terms[k].at.quantity != "level"
        matters = (lead > needed) & ((lead > 0) | (rising < 0) | (not is_flow))
        if by_flow:
            lead = rising * np.interp(rising * lead, flows, levels)
        lead = rising * np.where(matters, np.minimum(lead, _allowed(model, when, k, ramp)), np.nan)
        own = np.where(when.rate[:, k] != 0, when.threshold[:, k], np.nan)
        lead[rising * (lead - own) <= 0] = np.nan
        lead_in[k] = (np.fmax if rising > 0 else np.fmin)(lead, lead_in.get(k, np.nan))
    return Outlook(when, lead_in)


def with_tail(
    model: Model, when: Conditions, anchors: Floats, outlook: Outlook | None = None
) -> Conditions:
    """A horizon's conditions, and then the tail's.

    The tail repeats the last step, and counts only what the water in transit has yet to pass. A
    limit there is that of its own time, up to when the last release first arrives: what comes later
    can still be made good by the quicker way.
    """
    net, steps = model.net, len(when.seconds)
    unanchored = (net.terms["anchor"] != 0) & np.isnan(anchors)
    if not (model.tail or outlook or unanchored.any()):
        return when
    blocks = np.arange(steps + model.tail)
    whole = when.during(np.minimum(blocks, steps - 1))
    node, whole_plant = net.terms["node"], np.where(net.terms["sense"] == 0, len(blocks), 0)
    ends = steps + np.where(node == NONE, whole_plant, net.nodes["tail"][node])
    arrives = steps - 1 + _soonest(model)
    if outlook and model.tail:
        after, limits = outlook.when, np.array(model.limit_terms, dtype=np.int64)
        rows = np.minimum(blocks[steps:, None], arrives[limits])
        stretch = after.seconds[steps : len(blocks)] / whole.seconds[steps:]
        whole.rate[steps:] *= stretch[:, None]
        whole.seconds[steps:] *= stretch
        scale = whole.seconds[steps:, None] / after.seconds[rows]
        is_ramp = net.terms["anchor"][limits] == Anchor.LAST_STEP
        whole.rate[steps:, limits] = after.rate[rows, limits] * scale
        whole.threshold[steps:, limits] = after.threshold[rows, limits] * np.where(
            is_ramp, scale, 1.0
        )
        for w, k in enumerate(shortfall_terms(model.plant, model.terms)):
            own = np.minimum(blocks[steps:], arrives[k])
            whole.demand[steps:, w] = whole.threshold[steps:, k] = after.demand[own, w]
            whole.reserved[steps:, w] = (
                after.reserved[own, w] * whole.seconds[steps:] / after.seconds[own]
            )
    for k, lead in outlook.lead_in.items() if outlook else ():
        # Within the horizon, the program's own ramps do this, unless they run tick by tick.
        first = arrives[k] if model.plant.tick == model.plant.step else 0
        lead = lead[np.minimum(blocks, arrives[k])]
        rows = first + np.flatnonzero(~np.isnan(lead[first : ends[k]]))
        whole.rate[rows, k], whole.threshold[rows, k] = whole.seconds[rows], lead[rows]
    whole.rate[blocks[:, None] >= ends] = 0.0
    whole.rate[0, unanchored] = 0.0
    return whole


@lru_cache(maxsize=16)
def _soonest(model: Model) -> Ints:
    """[term]: the steps until a release has arrived at its place by the quickest way."""
    steps = [
        ceil(min(times, default=0.0) / model.plant.step_s - 1e-9) for times in model.travel_times
    ]
    steps = np.minimum([*steps, 0], [*model.net.nodes["tail"], 0]).tolist()
    return np.array([steps[node] for node in model.net.terms["node"]], dtype=np.int64)


@lru_cache(maxsize=16)
def _ramped_limits(model: Model) -> list[tuple[int, int, float]]:
    """A bound that changes in time; a ramp on the same water; and the least that the bound's
    quantity changes for each unit of the ramp's."""
    found = []
    for k, j in permutations(model.limit_terms, 2):
        bound, ramp, goal = model.terms[k], model.terms[j], model.terms[k].goal
        assert isinstance(goal, Limit)
        changes = (
            goal.season != Season() or goal.by is not None or not isinstance(goal.value, float)
        )
        is_pair = ramp.anchor == Anchor.LAST_STEP and ramp.sense == -bound.sense
        if changes and is_pair and not (bound.anchor or bound.table):
            (ours, gentlest, _), (ramped, _, steepest) = _gauge(model, k), _gauge(model, j)
            gentlest = 1.0 if bound.at.quantity == "level" else gentlest
            # Other outlets could meet a minimum, or take over what is above a maximum, at once.
            if ours and ramped and (ours <= ramped if bound.sense < 0 else ours >= ramped):
                found.append((k, j, 1.0 if bound.at == ramp.at else gentlest / steepest))
    return found


def _gauge(model: Model, k: int) -> tuple[set[int], float, float]:
    """The outlets that a term's quantity follows, and its least and most change for a m³/s."""
    plant, at, i = model.plant, model.terms[k].at, model.net.terms[k].node
    node, slopes = plant.node(at.node) if at.node else None, np.ones(1)
    outlets = {
        o
        for o in model.controlled
        if at.node in (None, plant.outlets[o][0].name)
        and at.outlet in (None, plant.outlets[o][1].name)
    }
    if at.quantity == "power":
        outlets = {o for o in outlets if plant.outlets[o][1].power}
        pairs = [plant.outlets[o] for o in outlets]
        slopes = np.array([specific_power(n, one, fill) for n, one in pairs for fill in (0, 1)])
    elif isinstance(node, Reservoir):
        outlets = outlets if at.quantity == "flow" else set()
    else:
        to = model.net.outlets["to"]
        outlets = {
            o
            for o in model.controlled
            if to[o] != NONE
            and to[o] not in model.reservoir_nodes
            and model.river_reaches[to[o], i]
        }
        if at.quantity == "level":
            flows, levels = _rating(model, k)
            slopes = np.diff(levels) / np.diff(flows) if len(flows) else flows
    slopes = slopes[slopes > 0]
    return (outlets, float(slopes.min()), float(slopes.max())) if len(slopes) else (set(), 1.0, 1.0)


def _rating(model: Model, k: int) -> tuple[Floats, Floats]:
    """Flows and their levels, for a term on a level that has a rating curve. Otherwise empty."""
    at = model.terms[k].at
    node = model.plant.node(at.node) if at.node and at.quantity == "level" else None
    if not (isinstance(node, Point) and isinstance(node.rating, Curve)):
        return np.empty(0), np.empty(0)
    flows = np.linspace(0, 1, 65) ** 2 * 2 * model.largest_flows.sum()
    flows = np.union1d(flows, node.rating.x if isinstance(node.rating, Table) else ())
    return flows, np.maximum.accumulate(node.rating(flows) + 0 * flows)


def _allowed(model: Model, when: Conditions, k: int, ramp: int) -> Floats:
    """A lead-in spares the ramp, so it stops at opposite bounds that the ramp does not outrank."""
    bound, slowing, allowed = model.terms[k], model.terms[ramp], np.full(len(when.seconds), np.inf)
    assert isinstance(slowing.goal, Limit)
    for j, term in enumerate(model.terms):
        opposes = (
            term.at == bound.at and term.sense == -bound.sense and not (term.anchor or term.table)
        )
        if opposes and isinstance(term.goal, Limit) and term.goal.rank >= slowing.goal.rank:
            allowed = np.minimum(
                allowed, np.where(when.rate[:, j] != 0, term.sense * when.threshold[:, j], np.inf)
            )
    return allowed
