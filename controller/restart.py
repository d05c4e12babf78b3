"""What a running obligation needs in order to outlast an edit of the plant file.

Reservoirs, outlets, rivers and limits are matched by name. What cannot be carried over is reported.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, nan

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.terms import Anchor, Term, terms_of
from basin.plant.goals import Limit
from basin.plant.plant import Plant
from controller.estimation.estimator import Estimate
from controller.forecasting.hydrologic_state import History
from controller.memory import Memory
from controller.operator.orders import Orders
from controller.safety.bumpless import PLANT, LoopState


def carried(memory: Memory, before: Plant, plant: Plant) -> tuple[Memory, list[str]]:
    """The memory that a decision on `before` left, for `plant`; and a sentence for each loss."""
    same_steps = (before.step, before.calendar) == (plant.step, plant.calendar)
    goals = (before.limits, before.objectives) == (plant.limits, plant.objectives)
    if same_steps and goals and (before.nodes, before.tick) == (plant.nodes, plant.tick):
        return memory, []
    if memory.estimate is None:
        return Memory(interlocks=memory.interlocks, switched=memory.switched), []
    anchors, lost = _anchors(memory.estimate, before, plant)
    interlocked = {
        name
        for name, (_, outlet) in zip(plant.outlet_names, plant.outlets, strict=True)
        if outlet.is_interlocked
    }
    lost += [
        f"The request to open {name} has ended, as that outlet no longer has an interlock."
        for name in memory.wanted_since.keys() - interlocked
    ]
    kept = Memory(
        estimate=_estimate(memory.estimate, before, plant, anchors),
        history=memory.history if same_steps and before.rivers == plant.rivers else History(),
        loop_states={reservoir.name: LoopState(PLANT) for reservoir in plant.reservoirs},
        wanted_since={n: t for n, t in memory.wanted_since.items() if n in interlocked},
        interlocks=memory.interlocks,
        switched=memory.switched,
        published=tuple(_renamed(memory.published, before.drivers, plant.drivers, nan).tolist())
        if memory.published
        else (),
        prices=memory.prices if before.prices == plant.prices else None,
    )
    return kept, lost


def after_failure(memory: Memory, plant: Plant) -> Memory:
    """Only the prices seen and what obligations rest on: all else may have made a tick fail."""
    loops = {reservoir.name: LoopState(PLANT) for reservoir in plant.reservoirs}
    return Memory(
        memory.estimate,
        loop_states=loops,
        wanted_since=memory.wanted_since,
        interlocks=memory.interlocks,
        switched=memory.switched,
        published=memory.published,
        prices=memory.prices,
    )


def orphaned_overrides(orders: Orders, plant: Plant) -> Mapping[str, str]:
    """By reservoir, a sentence for each override of something that the plant no longer has."""
    known = {*(reservoir.name for reservoir in plant.reservoirs), *plant.outlet_names}
    return {
        name: f"{override.author}'s override of {where} has ended: the plant file has no {where}."
        for name, override in orders.overrides.items()
        if (where := "/".join(filter(None, (name, override.outlet)))) not in known
    }


def _anchors(estimate: Estimate, before: Plant, plant: Plant) -> tuple[Floats, list[str]]:
    """A limit that was only renamed, or given another value, still measures from where it did."""

    def meaning(term: Term) -> tuple[object, ...]:
        return term.anchor, term.at, term.sense

    old = [
        (t, a) for t, a in zip(terms_of(before), estimate.state.anchors, strict=True) if t.anchor
    ]
    terms = terms_of(plant)
    anchors = np.full(len(terms), nan)
    for k, term in enumerate(terms):
        alike = [(t.goal.name == term.goal.name, a) for t, a in old if meaning(t) == meaning(term)]
        anchors[k] = max(alike, key=lambda pair: pair[0])[1] if alike else nan
    day, meanings = before.calendar.day_of_year([estimate.time]), set(map(meaning, terms))
    lost = {
        f"The {'steady' if term.anchor == Anchor.SEASON_START else 'ramp'} limit {term.goal.name} "
        f"was running, and the plant file no longer has it at {term.at}."
        for term, _ in old
        if meaning(term) not in meanings
        if isinstance(term.goal, Limit) and term.goal.season.holds(day).all()
    }
    return anchors, sorted(lost)


def _estimate(old: Estimate, before: Plant, plant: Plant, anchors: Floats) -> Estimate:
    if (before.nodes, before.tick) == (plant.nodes, plant.tick):
        return replace(old, state=old.state._replace(anchors=anchors))
    model = Model.exact(plant, step_s=plant.tick_s)
    were, are = ([reservoir.name for reservoir in one.reservoirs] for one in (before, plant))

    def by_reservoir(values: Sequence[float] | Floats, unknown: float) -> Floats:
        return _renamed(values, were, are, unknown)

    def at_same_levels(storages: Sequence[float] | Floats) -> Floats:
        levels = by_reservoir(
            [r.level(s) for r, s in zip(before.reservoirs, storages, strict=False)], nan
        )
        return np.array(
            [r.storage(h) if h == h else nan for r, h in zip(plant.reservoirs, levels, strict=True)]
        )

    storage = at_same_levels(old.storage)
    state = model.at_rest(np.where(np.isnan(storage), model.empty + model.usable / 2, storage))
    nodes = [[node.name for node in one.nodes] for one in (before, plant)]
    for to, volumes in zip(nodes[0], old.state.in_transit, strict=True):
        if to in nodes[1]:
            slots = (np.arange(len(volumes)) * before.tick_s / plant.tick_s).astype(int)
            row = state.in_transit[nodes[1].index(to)]
            np.add.at(row, np.minimum(slots, len(row) - 1), volumes)
    covariance = np.array([np.diag([(1e6 * usable) ** 2, 1.0]) for usable in model.usable])
    for i, name in enumerate(are):
        if name in were:
            covariance[i] = old.covariance[were.index(name)]
    return Estimate(
        time=old.time,
        state=state._replace(anchors=anchors),
        level_time=by_reservoir(old.level_time, -inf),
        local_m3s=by_reservoir(old.local_m3s, 0.0),
        upstream_m3s=by_reservoir(old.upstream_m3s, 0.0),
        covariance=covariance,
        release_m3s=by_reservoir(old.release_m3s, nan),
        flows=_renamed(old.flows, before.outlet_names, plant.outlet_names, 0.0),
        rivers=_renamed(old.rivers, before.rivers, plant.rivers, nan),
        measured_m3=tuple(at_same_levels(old.measured_m3).tolist()) if old.measured_m3 else (),
    )


def _renamed(
    values: Sequence[float] | Floats, were: Sequence[str], are: Sequence[str], unknown: float
) -> Floats:
    known = dict(zip(were, values, strict=True))
    return np.array([known.get(name, unknown) for name in are], dtype=float)
