"""A truncated linear policy: each release is min(max(features · parameters, 0), its greatest)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Ints
from basin.batch import Lanes, step_lanes
from basin.compiled import kernel
from basin.conditions import Conditions
from basin.packed import Net
from basin.seasons import Year
from planners.trial import Trial

FEATURES = ("constant", "storage", "storage downstream", "predicted inflow", "last inflow")
"""Storages are shares of full, and inflows are the basin's total as a share of its mean."""


class Terms(NamedTuple):
    """All of a policy but its parameters. Rows are the routes, upstream first."""

    outlet: Ints
    lake: Ints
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

    def follow(self, trial: Trial, lanes: Lanes, first: int, end: int) -> None:
        asked = np.zeros((len(lanes.unplaced), len(lanes.reward)))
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
            lanes,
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
    lanes: Lanes,
) -> None:
    for t in range(first, end):
        stage, last = t % len(when.seconds), flows[max(t - 1, 0)]
        apply(terms, parameters, stage, lanes.storage, predicted[t], last, lanes.anchors, asked)
        step_lanes(net, when, stage, flows[t], asked, lanes)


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
        for lake in range(len(storage)):
            weight = theta[2] * terms.below[route, lake]
            weight += theta[1] * terms.own[lake] * (lake == terms.lake[route])
            stored, empty = storage[lake], terms.empty_m3[lake]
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
