"""A truncated linear policy: each release is min(max(features · parameters, 0), its greatest).

A policy, written out as a rule that an operator can read.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from basin.arrays import Flags, Floats, Ints
from basin.compiled import kernel
from basin.physics.batch import Batch, step_batch
from basin.physics.conditions import Conditions
from basin.physics.packed import Net
from basin.plant.plant import Plant
from basin.time.seasons import Year
from planners.policy.trial import Trial

FEATURES = ("constant", "storage", "storage downstream", "predicted inflow", "last inflow")
"""Storages are shares of full, and inflows are the basin's total as a share of its mean."""


class Terms(NamedTuple):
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
    joining: Floats  # [route, river]: what joins between it and that limit's place


@dataclass(frozen=True, eq=False)
class Policy:
    year: Year
    terms: Terms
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
        storage, predicted, last, anchors = (
            np.array(a[:, None], dtype=float) for a in (storage, predicted, last, anchors)
        )
        apply(self.terms, self.parameters, stage, storage, predicted, last, anchors, asked)
        return asked[:, 0]

    def follow(self, trial: Trial, batch: Batch, first: int, end: int) -> None:
        asked = np.zeros((len(batch.unplaced), len(batch.reward)))
        years = (trial.flows, trial.predicted)
        _follow(
            trial.model.net,
            trial.when,
            self.terms,
            self.parameters,
            *years,
            first,
            end,
            asked,
            batch,
        )


@kernel
def _follow(
    net: Net,
    when: Conditions,
    terms: Terms,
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
        apply(terms, parameters, stage, batch.storage, predicted[t], last, batch.anchors, asked)
        step_batch(net, when, stage, flows[t], asked, batch)


@kernel
def apply(
    terms: Terms,
    parameters: Floats,
    stage: int,
    storage: Floats,
    predicted: Floats,
    last: Floats,
    anchors: Floats,
    asked: Floats,
) -> None:
    """Fill `asked` [outlet, lane]."""
    for route in range(len(terms.outlet)):
        theta, release = parameters[terms.season[stage], route], asked[terms.outlet[route]]
        steady, unit = terms.holds[stage, route], terms.unit_m3s[route]
        for j in range(len(release)):
            release[j] = unit * theta[0]
        for reservoir in range(len(storage)):
            weight = theta[2] * terms.below[route, reservoir]
            weight += theta[1] * terms.own[reservoir] * (reservoir == terms.reservoir[route])
            stored, empty = storage[reservoir], terms.empty_m3[reservoir]
            for j in range(len(release) if weight != 0.0 else 0):
                release[j] += unit * weight * (stored[j] - empty)
        for river in range(len(last)):
            ahead, behind = predicted[river], last[river]
            first = unit * theta[3] * terms.shares[river]
            second = unit * theta[4] * terms.shares[river]
            for j in range(len(release)):
                release[j] += first * ahead[j] + second * behind[j]
        for j in range(len(release) if steady >= 0 else 0):  # the hold-steady rule
            held = anchors[steady, j]
            for river in range(len(last)):
                held -= terms.joining[route, river] * predicted[river, j]
            release[j] = held if held == held else release[j]
        greatest = terms.greatest_m3s[route]
        for j in range(len(release)):
            release[j] = min(max(release[j], 0.0), greatest)


def rule_lines(plant: Plant, policy: Policy) -> Iterator[str]:
    terms = policy.terms
    yield (
        "Releases are in m³/s. Storages run from 0, empty, to 1, full. "
        "An inflow of 1 is the basin's mean."
    )
    for route, outlet in enumerate(terms.outlet):
        node, first = plant.outlets[outlet]
        towards = f" towards {first.reach.to}" if first.reach.to else ""
        yield f"{node.name}{towards}, between 0 and {terms.greatest_m3s[route]:,.0f}:"
        held = terms.holds[:, route] >= 0
        for season, theta in enumerate(policy.parameters[:, route] * terms.unit_m3s[route]):
            parts = [
                f" {'−' if weight < 0 else '+'} {abs(weight):.4g} × {feature}"
                for weight, feature, used in zip(
                    theta[1:], FEATURES[1:], policy.used[route, 1:], strict=True
                )
                if used
            ]
            yield (
                f"  {_days(policy, (terms.season == season) & ~held)}: "
                f"{theta[0]:.4g}{''.join(parts)}"
            )
        if held.any():
            less = ", less the inflow predicted below it" if terms.joining[route].any() else ""
            yield f"  {_days(policy, held)}: the flow that is to be kept steady{less}"


def _days(policy: Policy, stages: Flags) -> str:
    turns = np.flatnonzero(np.diff(stages, prepend=False, append=False)).reshape(-1, 2)
    spans = [
        [
            date(2001, 1, 1) + timedelta(float(policy.year.days[edge]) - end)
            for end, edge in enumerate(turn)
        ]
        for turn in turns
    ]
    return " and ".join(f"{a.day} {a:%b} to {b.day} {b:%b}" for a, b in spans) or "never"
