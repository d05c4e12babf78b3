"""The objectives and limits, in the piecewise-linear form."""

import numpy as np

from basin.arrays import Floats, zeroed
from basin.physics.linear.form import Form
from basin.physics.linear.program import Affine
from basin.physics.linear.relaxed import Relaxed
from basin.physics.packed import neural_units
from basin.physics.terms import FLOW, NODE_READINGS, STORAGE, Anchor
from basin.plant.curves import NeuralRating, Table
from basin.plant.goals import Limit
from basin.plant.network import Point, Reservoir

_TANGENTS = 1.5 ** -np.arange(16.0)
"""Where a convex cost is met exactly, as shares of the furthest that its quantity can go."""


def priced(form: Form | Relaxed) -> tuple[Affine, dict[int, Affine]]:
    """The reward of each step, less wear; and by term, the slack of each limit."""
    reward, slacks = form.wear * -1.0, {}
    for k, term in enumerate(form.model.terms):
        rate, is_limit = form.when.rate[:, k], isinstance(term.goal, Limit)
        if not rate.any() or not (is_limit or term.weight):
            continue
        raw = _reading(form, k)
        if term.sense:
            beyond = (raw - _threshold(form, k, raw)) * (term.sense / term.scale)
            unit = form.unit_s if term.at.quantity == "storage" and is_limit else 1.0
            raw = form.program.variable() * unit
            for side in (1.0, -1.0)[: 1 + term.either_way]:
                form.program.require((beyond * side - raw) * (1 / unit), high=0.0, where=rate != 0)
            if term.exponent != 1:
                furthest = np.maximum(form.program.extent(beyond)[1], 0.0)
                raw = form.program.convex(raw, _TANGENTS[:, None] * furthest, term.exponent)
                form.is_exact = False
        if is_limit:
            slacks[k] = raw
        else:
            reward += raw * (term.weight * rate)
    return reward, slacks


def _threshold(form: Form | Relaxed, k: int, value: Affine) -> Affine:
    term, threshold = form.model.terms[k], form.when.threshold[:, k]
    anchor = float(zeroed(form.horizon.state.anchors[k])) if isinstance(form, Form) else 0.0
    if term.table:
        reservoir = form.plant.node(term.at.node or "")
        assert isinstance(reservoir, Reservoir)
        foot = Table((term.table.x[0] - 1e-3, *term.table.x), (0.0, *term.table.y))
        storages = form.storages(reservoir, foot)
        return form.of_start(
            form.plant.reservoirs.index(reservoir), storages, foot(reservoir.curve(storages)), -1.0
        )
    if term.anchor == Anchor.LAST_STEP:
        return value.delayed(1, anchor) + threshold
    if term.anchor == Anchor.SEASON_START:
        set_at = np.maximum.accumulate(
            np.where(form.when.rate[:, k] == 0, np.arange(len(value)), -1)
        )
        return value[np.maximum(set_at, 0)] * (set_at >= 0) + anchor * (set_at < 0) + threshold
    return Affine.of(threshold)


def _reading(form: Form | Relaxed, k: int) -> Affine:
    """A level is a straight line: through where it meets its threshold, or else the reference."""
    term, packed = form.model.terms[k], form.model.net.terms[k]
    if term.at.quantity != "level":
        return form.readings[int(packed.reading)]
    node = form.plant.nodes[packed.node]
    at = NODE_READINGS * packed.node + (STORAGE if isinstance(node, Reservoir) else FLOW)
    x, usual, form.is_exact = form.readings[at], form.reference[:, at], False
    low, high = form.program.extent(x)
    low, high = np.minimum(low, usual), np.maximum(high, usual) + 1e-6 * (1 + np.abs(high))
    through = usual
    if not term.anchor:
        below, above, threshold = low, high, form.when.threshold[:, k]
        for _ in range(50):
            through = (below + above) / 2
            is_over = _level(form, packed.node, through) > threshold - 1e-12 * (term.sense < 0)
            below, above = np.where(is_over, below, through), np.where(is_over, through, above)
    nudge = 1e-3 * (high - low)
    other = np.where(term.sense * (usual - through) > nudge, usual, through + term.sense * nudge)
    level = _level(form, packed.node, through)
    slope = (_level(form, packed.node, other) - level) / (other - through)
    line: Affine = (x - through) * np.maximum(slope, 0.0) + level
    return line


def _level(form: Form | Relaxed, i: int, x: Floats) -> Floats:
    """[step]: a reservoir's level at a storage, or a point's at a flow."""
    node = form.plant.nodes[i]
    if isinstance(node, Reservoir):
        return node.curve(x)
    assert isinstance(node, Point) and node.rating
    if not isinstance(node.rating, NeuralRating):
        return node.rating(x) + 0 * x
    rivers, units = (
        form.rivers,
        neural_units(node.rating, node, form.plant.rivers),
    )
    inputs = np.column_stack([1 + 0 * x, x - rivers @ form.model.net.gains[i], rivers])
    return np.asarray(node.rating.output_bias + np.tanh(inputs @ units[:, 1:].T) @ units[:, 0])
