"""The truncated linear policy of Grinberg et al. (2014), for any plant.

    release = min(max(features · parameters, 0), greatest release)

Each route has parameters for each season. While a steady-flow limit applies, the route that serves
it holds that flow instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from basin.arrays import Flags, Floats, Ints
from basin.compiled import kernel
from basin.physics.batch import Batch, step_batch
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE, Net
from basin.physics.terms import Anchor
from basin.plant.goals import Limit, Objective
from basin.plant.plant import Plant
from basin.time.calendar import DAY, Season, nominal_seconds
from basin.time.seasons import Year
from planners.dp.search import Search
from planners.policy.simulation import SamplePaths

FEATURES = ("constant", "storage", "storage downstream", "predicted inflow", "last inflow")
"""Storages are shares of full, and inflows are the basin's total as a share of its mean."""
_LEAD_WEEKS = 2
_SEASONS = 6


class Structure(NamedTuple):
    """All of a policy but its parameters. Rows are the routes, upstream first."""

    outlet: Ints
    reservoir: Ints
    greatest_m3s: Floats
    unit_m3s: Floats  # the release that a sum of 1 stands for
    empty_m3: Floats  # [reservoir]
    own: Floats  # [reservoir]: 1 / usable storage
    below: Floats  # [route, reservoir]: 1 / the usable storage downstream, for those that are
    shares: Floats  # [river]: turns flows into the inflow features
    season: Ints  # [stage]: which set of parameters applies
    holds: Ints  # [stage, route]: the steady limit that it serves then, or -1
    joining: Floats  # [route, river]: what joins between it and that limit's node


@dataclass(frozen=True, eq=False)
class LinearPolicy:
    year: Year
    structure: Structure
    parameters: Floats  # [season, route, feature]
    used: Ints  # [route, feature]: 1 where the feature applies

    def releases(
        self,
        stage: int,
        storage: Floats,
        predicted: Floats,
        last: Floats,
        anchors: Floats,
        outlets: int,
    ) -> Floats:
        asked = np.zeros((outlets, 1))
        batch_of_one = (np.array(a[:, None], float) for a in (storage, predicted, last, anchors))
        storage, predicted, last, anchors = batch_of_one
        apply(self.structure, self.parameters, stage, storage, predicted, last, anchors, asked)
        return asked[:, 0]

    def follow(self, paths: SamplePaths, batch: Batch, first: int, end: int) -> None:
        asked = np.zeros((len(batch.unplaced), len(batch.reward)))
        policy, years = (self.structure, self.parameters), (paths.flows, paths.predicted)
        _follow(paths.model.net, paths.when, *policy, *years, first, end, asked, batch)


@kernel
def _follow(
    net: Net,
    when: Conditions,
    structure: Structure,
    parameters: Floats,
    flows: Floats,
    predicted: Floats,
    first: int,
    end: int,
    asked: Floats,
    batch: Batch,
) -> None:
    for t in range(first, end):
        stage, last = t % len(when.seconds), flows[max(t - 1, 0)]
        apply(structure, parameters, stage, batch.storage, predicted[t], last, batch.anchors, asked)
        step_batch(net, when, stage, flows[t], asked, batch)


@kernel
def apply(
    structure: Structure,
    parameters: Floats,
    stage: int,
    storage: Floats,
    predicted: Floats,
    last: Floats,
    anchors: Floats,
    asked: Floats,
) -> None:
    """Fill `asked` [outlet, path] with the policy's releases for a batch of paths."""
    for route in range(len(structure.outlet)):
        theta, release = parameters[structure.season[stage], route], asked[structure.outlet[route]]
        steady, unit = structure.holds[stage, route], structure.unit_m3s[route]
        owner, greatest = structure.reservoir[route], structure.greatest_m3s[route]
        for j in range(len(release)):
            release[j] = unit * theta[0]
        for reservoir in range(len(storage)):
            weight = theta[2] * structure.below[route, reservoir]
            weight += theta[1] * structure.own[reservoir] * (reservoir == owner)
            stored, empty = storage[reservoir], structure.empty_m3[reservoir]
            for j in range(len(release) if weight != 0.0 else 0):
                release[j] += unit * weight * (stored[j] - empty)
        for river in range(len(last)):
            ahead, behind = predicted[river], last[river]
            first = unit * theta[3] * structure.shares[river]
            second = unit * theta[4] * structure.shares[river]
            for j in range(len(release)):
                release[j] += first * ahead[j] + second * behind[j]
        for j in range(len(release) if steady >= 0 else 0):  # the hold-steady rule
            held = anchors[steady, j]
            for river in range(len(last)):
                held -= structure.joining[route, river] * predicted[river, j]
            release[j] = held if held == held else release[j]
        for j in range(len(release)):
            release[j] = min(max(release[j], 0.0), greatest)


def blank_policy(
    search: Search,
    year: Year,
    when: Conditions,
    mean_flows: Floats,
    chosen: Sequence[Season],
    predicts: bool,
) -> LinearPolicy:
    """A policy with all its parameters at zero."""
    model, routes = search.model, search.model.routes
    nodes = model.outlet_nodes[routes]
    to = model.net.outlets["to"][routes]
    below = model.reaches[to][:, model.reservoir_nodes] * (to != NONE)[:, None]
    holds, joining = _steady(model, when)
    shares = model.net.gains.sum(axis=0)
    structure = Structure(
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
    return LinearPolicy(year, structure, np.zeros((structure.season.max() + 1, *used.shape)), used)


def _seasons(model: Model, year: Year, chosen: Sequence[Season]) -> Ints:
    """The index of the parameter set that applies in each stage.

    The weeks that lead into a steady limit get a set of their own, as in the paper, so that the
    reservoirs can be readied for it. With no such limit, every two months get one.
    """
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
    """A steady flow is held by the last route whose water reaches it with no reservoir between."""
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
    """The paper spills only when full. A flood cost or an upper limit calls for it sooner."""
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


def rule_lines(plant: Plant, policy: LinearPolicy) -> Iterator[str]:
    """The policy, written out as a rule that an operator can read."""
    structure = policy.structure
    yield (
        "Releases are in m³/s. Storages run from 0, empty, to 1, full. "
        "An inflow of 1 is the basin's mean."
    )
    for route, outlet in enumerate(structure.outlet):
        node, first = plant.outlets[outlet]
        towards = f" towards {first.reach.to}" if first.reach.to else ""
        yield f"{node.name}{towards}, between 0 and {structure.greatest_m3s[route]:,.0f}:"
        held = structure.holds[:, route] >= 0
        for season, theta in enumerate(policy.parameters[:, route] * structure.unit_m3s[route]):
            parts = [
                f" {'−' if weight < 0 else '+'} {abs(weight):.4g} × {feature}"
                for weight, feature, used in zip(
                    theta[1:], FEATURES[1:], policy.used[route, 1:], strict=True
                )
                if used
            ]
            days = _days(policy, (structure.season == season) & ~held)
            yield f"  {days}: {theta[0]:.4g}{''.join(parts)}"
        if held.any():
            less = ", less the inflow predicted below it" if structure.joining[route].any() else ""
            yield f"  {_days(policy, held)}: the flow that is to be kept steady{less}"


def _days(policy: LinearPolicy, stages: Flags) -> str:
    turns = np.flatnonzero(np.diff(stages, prepend=False, append=False)).reshape(-1, 2)
    days = (policy.year.days[turns] - [0, 1]).tolist()  # the first and the last of each span
    spans = [[date(2001, 1, 1) + timedelta(day) for day in span] for span in days]
    return " and ".join(f"{a.day} {a:%b} to {b.day} {b:%b}" for a, b in spans) or "never"
