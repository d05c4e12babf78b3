"""A pattern search on outlet flows for a lexicographic minimum. It needs no solver or derivative.

A candidate is judged by a row of keys, of which each counts only where those before it tie. A move
changes one outlet, or trades one against another. Its stride is halved whenever no move gains.
"""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.packed import NONE

_FINEST_M3S, _MOST_ROUNDS = 1e-5, 300
_TIE = 1e-11
_ALL_PAIRS = 6
"""With more outlets than this, only neighbours are traded against each other."""


def ranked_search(
    model: Model, start: Floats, low: Floats, high: Floats, keys: Callable[[Floats], Floats]
) -> Floats:
    """The best flows from `low` to `high`. `keys` maps [candidate, outlet] to [candidate, key]."""
    flows, moves = np.clip(start, low, high), _moves(model, np.flatnonzero(high > low).tolist())
    stride = float((high - low).max(initial=0.0))
    for _ in range(_MOST_ROUNDS):
        if stride < _FINEST_M3S:
            break
        room = np.where(moves > 0, high - flows, flows - low) / np.maximum(np.abs(moves), 1e-30)
        lengths = np.minimum(np.where(moves != 0, room, np.inf).min(axis=1), stride)
        candidates = np.vstack([flows, (flows + lengths[:, None] * moves)[lengths > 0]])
        if best := first_least(keys(candidates)):
            flows = np.clip(candidates[best], low, high)
        else:
            stride /= 2
    return flows


def first_least(keys: Floats, tie: float = _TIE) -> int:
    """The first of the rows that no other beats. A key that is not a number decides nothing."""
    alive = np.arange(len(keys))
    for column in keys.T:
        if not np.isnan(least := column[alive].min()):
            alive = alive[column[alive] <= least + tie * abs(least) + _TIE]
    return int(alive[0])


def in_bands(model: Model, flows: Floats) -> Floats:
    """[candidate]: how many outlets are inside a forbidden band."""
    inside = np.zeros(len(flows))
    for flow, (_, outlet) in zip(flows.T, model.plant.outlets, strict=True):
        for low, high in outlet.bands:
            inside += (low < flow) & (flow < high)
    return inside


def distance(model: Model, flows: Floats, asked: Floats) -> Floats:
    """[candidate], in m³/s. Of equal changes, the one that favours outlets of merit is nearer."""
    change = flows - asked
    return np.asarray(np.abs(change).sum(axis=1) + 1e-3 * change @ model.plant.merit)


def _moves(model: Model, free: list[int]) -> Floats:
    """[move, outlet]. Uneven trades get along a limit to which two outlets contribute unevenly."""
    unit, nodes, to = np.eye(len(model.outlet_nodes)), model.outlet_nodes, model.net.outlets["to"]
    moves = [sign * unit[o] for o in free for sign in (1, -1)]
    whole_plant = [NONE for term in model.terms if term.sense and term.at.node is None]

    def near(o: int) -> set[int]:
        below = model.reservoir_nodes[model.net.lands[to[o]] > 0] if to[o] != NONE else ()
        return {nodes[o], *below, *[to[o]] * int(to[o] != NONE), *whole_plant}

    for a, b in permutations(free, 2):
        if len(free) <= _ALL_PAIRS or near(a) & near(b):
            moves += [unit[a] - unit[b], unit[a] / 2 - unit[b], unit[a] - unit[b] / 2]
            if model.reaches[nodes[a], nodes[b]] and nodes[a] != nodes[b]:
                moves += [unit[a] + unit[b], -unit[a] - unit[b]]
    return np.array(moves).reshape(-1, len(unit))
