"""Give any plant a policy of the paper's shape."""

from collections.abc import Sequence

import numpy as np

from basin.arrays import Floats, Ints
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import Anchor
from basin.plant.goals import Limit, Objective
from basin.time.calendar import DAY, Season, nominal_seconds
from basin.time.seasons import Year
from planners.dp.search import Search
from planners.methods.policy_search.policy import FEATURES, Policy, Terms

_LEAD_WEEKS = 2
_SEASONS = 6


def blank_policy(
    search: Search,
    year: Year,
    when: Conditions,
    mean_flows: Floats,
    chosen: Sequence[Season],
    predicts: bool,
) -> Policy:
    """A policy with all its parameters at zero."""
    model, routes = search.model, search.model.routes
    nodes = model.outlet_nodes[routes]
    to = model.net.outlets["to"][routes]
    below = model.reaches[to][:, model.reservoir_nodes] * (to != NONE)[:, None]
    holds, joining = _steady(model, when)
    shares = model.net.gains.sum(axis=0)
    terms = Terms(
        outlet=routes,
        reservoir=np.array(model.net.nodes["reservoir"][nodes]),
        greatest_m3s=(search.ceiling if _may_spill(model) else _turbines(search))[routes],
        unit_m3s=search.usual[routes],
        empty_m3=model.empty,
        own=1 / model.usable,
        below=below / np.maximum(below @ model.usable, 1.0)[:, None],
        shares=shares / max(float(shares @ mean_flows), 1e-9),
        season=_seasons(model, year, chosen),
        holds=holds,
        joining=joining * predicts,
    )
    used = np.ones((len(routes), len(FEATURES)), dtype=np.int64)
    used[:, 2] = below.any(axis=1)
    used[:, 3] = predicts
    used[:, 4] = nominal_seconds(year.step) <= DAY
    return Policy(year, terms, np.zeros((terms.season.max() + 1, *used.shape)), used)


def _seasons(model: Model, year: Year, chosen: Sequence[Season]) -> Ints:
    """The weeks that lead into a steady limit get parameters of their own, as in the paper, so
    that the lakes can be readied for it. With no such limit, each two months do."""
    day = (year.days[:-1] + year.days[1:]) / 2
    steady = {limit.season.first for limit in model.plant.limits if limit.kind == "steady"}
    seasons = chosen or [
        Season((first - 7 * _LEAD_WEEKS) % 365, (first + 6) % 365) for first in sorted(steady)
    ]
    if not seasons:
        return np.asarray(day * _SEASONS / 365).astype(np.int64)
    number = np.zeros(year.stages, dtype=np.int64)
    for i, season in enumerate(seasons, 1):
        number[season.holds(day)] = i
    return np.unique(number, return_inverse=True)[1]


def _steady(model: Model, when: Conditions) -> tuple[Ints, Floats]:
    """A steady flow is held by the last route whose water reaches it with no lake between."""
    holds = np.full((len(when.seconds), len(model.routes)), NONE)
    joining = np.zeros((len(model.routes), len(model.plant.rivers)))
    for k, term in enumerate(model.terms):
        if term.anchor != Anchor.SEASON_START or term.at.quantity != "flow":
            continue
        place = model.net.terms[k].node
        for i, route in reversed(list(enumerate(model.routes))):
            source, at = model.outlet_nodes[route], model.net.outlets[route].to
            while at not in (NONE, place) and model.net.nodes[at].reservoir == NONE:
                at = model.net.nodes[at].to
            if source == place or (at == place and model.net.nodes[place].reservoir == NONE):
                holds[when.rate[:, k] != 0, i] = k
                joining[i] = model.natural_gains[place] - model.natural_gains[source]
                break
    return holds, joining


def _may_spill(model: Model) -> bool:
    """The paper spills only from a full lake. A plant that fears high water must do so sooner."""
    goals = [term.goal for term in model.terms]
    return any(
        (isinstance(goal, Objective) and goal.kind == "excess")
        or (isinstance(goal, Limit) and goal.kind == "max" and not goal.stand_in)
        for goal in goals
    )


def _turbines(search: Search) -> Floats:
    outlets = search.model.net.outlets
    powered = np.bincount(
        outlets["route"], search.model.largest_flows * (outlets["power"] != NONE), len(outlets)
    )
    return np.where(powered > 0, powered, search.ceiling)
