"""The limits just past the horizon: those that its releases will meet, and those to ramp up for.

A release takes time to arrive, so a horizon is followed by a tail of steps. And a ramp takes time
to reach a limit, so each coming minimum or maximum has a lead-in: the value that the quantity needs
at the end of each step before it.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import Anchor, Term
from basin.plant.goals import Limit, Place, daily
from basin.plant.network import specific_power
from basin.time.calendar import Season

_LONGEST_LEAD_IN = 200


@dataclass(frozen=True, eq=False)
class Outlook:
    when: Conditions  # over the longest horizon, and `further_steps` more
    lead_in: dict[int, Floats]  # by term, for each step; NaN where none is needed


@lru_cache(maxsize=16)
def further_steps(model: Model) -> int:
    """How far past a horizon the conditions matter."""
    plant, steps = model.plant, 0
    for _, ramp in _ramped_limits(model):
        goal = model.terms[ramp].goal
        assert isinstance(goal, Limit)
        per_m3s = [
            specific_power(*pair) if goal.at.quantity == "power" else 1.0 for pair in plant.outlets
        ]
        slowest = max(float(np.nanmin(np.append(daily(goal.value), np.inf))) * plant.step_s, 1e-9)
        steps = max(
            steps, ceil(min(float(model.largest_flows @ per_m3s) / slowest, _LONGEST_LEAD_IN)) + 1
        )
    return model.tail + steps


def outlook_on(model: Model, when: Conditions) -> Outlook:
    lead_in: dict[int, Floats] = {}
    for k, ramp in _ramped_limits(model):
        rising = -model.terms[k].sense
        needed = np.where(when.rate[:, k] != 0, rising * when.threshold[:, k], -np.inf)
        climb = np.where(when.rate[:, ramp] != 0, np.abs(when.threshold[:, ramp]), np.inf)
        first_tick = climb * np.minimum(model.plant.tick_s / when.seconds, 1.0)
        if model.plant.tick == model.plant.step:
            first_tick = climb
        lead = np.full(len(needed), -np.inf)
        for t in reversed(range(len(needed) - 1)):
            lead[t] = max(needed[t + 1] - first_tick[t + 1], lead[t + 1] - climb[t + 1])
        lead = np.minimum(lead, _allowed(model, when, k, ramp))
        lead = rising * np.where((lead > needed) & ((lead > 0) | (rising < 0)), lead, np.nan)
        lead_in[k] = (np.fmax if rising > 0 else np.fmin)(lead, lead_in.get(k, np.nan))
    return Outlook(when, lead_in)


def with_tail(
    model: Model, when: Conditions, anchors: Floats, outlook: Outlook | None = None
) -> Conditions:
    """A horizon's conditions, and then the tail's.

    The tail repeats the last step, but with the limits of its own time. It counts only what the
    water in transit has yet to pass.
    """
    net, steps = model.net, len(when.seconds)
    unanchored = (net.terms["anchor"] != 0) & np.isnan(anchors)
    if not (model.tail or outlook or unanchored.any()):
        return when
    blocks = np.arange(steps + model.tail)
    whole = when.during(np.minimum(blocks, steps - 1))
    node, whole_plant = net.terms["node"], np.where(net.terms["sense"] == 0, len(blocks), 0)
    ends = steps + np.where(node == NONE, whole_plant, net.nodes["tail"][node])
    if outlook and model.tail:
        after, limits = (
            outlook.when.during(slice(steps, len(blocks))),
            slice(len(model.plant.objectives), None),
        )
        whole.rate[steps:] *= (after.seconds / whole.seconds[steps:])[:, None]
        whole.rate[steps:, limits], whole.threshold[steps:, limits] = (
            after.rate[:, limits],
            after.threshold[:, limits],
        )
        whole.seconds[steps:], whole.demand[steps:], whole.reserved[steps:] = (
            after.seconds,
            after.demand,
            after.reserved,
        )
    for k, lead in outlook.lead_in.items() if outlook else ():
        # Within the horizon, the program's own ramps do this, unless they run tick by tick.
        first = ends[k] - 1 if model.plant.tick == model.plant.step else 0
        rows = first + np.flatnonzero(~np.isnan(lead[first : ends[k]]))
        whole.rate[rows, k], whole.threshold[rows, k] = whole.seconds[rows], lead[rows]
    whole.rate[blocks[:, None] >= ends] = 0.0
    whole.rate[0, unanchored] = 0.0
    return whole


@lru_cache(maxsize=16)
def _ramped_limits(model: Model) -> list[tuple[int, int]]:
    """Pairs of terms: a bound that changes in time, and a ramp that slows the way to it."""

    def changes(term: Term) -> bool:
        goal = term.goal
        is_bound = isinstance(goal, Limit) and not (term.anchor or term.table)
        if not is_bound or term.at.quantity not in ("flow", "power"):
            return False
        assert isinstance(goal, Limit)
        return goal.season != Season() or goal.by is not None or not isinstance(goal.value, float)

    def slows(ramp: int, k: int) -> bool:
        one, bound, nodes = model.terms[ramp], model.terms[k], model.net.terms["node"]
        if one.anchor != Anchor.LAST_STEP or one.sense != -bound.sense:
            return False
        if one.at == bound.at:
            return True
        flows = all(term.at == Place("flow", term.at.node) for term in (one, bound))
        feeders = model.reservoir_nodes[model.river_reaches[model.reservoir_nodes, nodes[k]] > 0]
        return flows and feeders.tolist() == [nodes[ramp]]

    terms = range(len(model.terms))
    return [(k, ramp) for k in terms if changes(model.terms[k]) for ramp in terms if slows(ramp, k)]


def _allowed(model: Model, when: Conditions, k: int, ramp: int) -> Floats:
    """A lead-in spares the ramp, so it stops at opposite bounds that the ramp does not outrank."""
    bound, slowing, allowed = model.terms[k], model.terms[ramp], np.full(len(when.seconds), np.inf)
    assert isinstance(slowing.goal, Limit)
    for j, term in enumerate(model.terms):
        opposes = (
            term.at in (bound.at, slowing.at)
            and term.sense == -bound.sense
            and not (term.anchor or term.table)
        )
        if opposes and isinstance(term.goal, Limit) and term.goal.rank >= slowing.goal.rank:
            allowed = np.minimum(
                allowed, np.where(when.rate[:, j] != 0, term.sense * when.threshold[:, j], np.inf)
            )
    return allowed
