"""Reduce many inflow scenarios to a few that still hold the wet tail."""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats, Ints, expected

_TAIL = 2.2
"""Strata narrow towards the wet end by this power. Of five, the last holds the wettest 3 %."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    flows: Floats  # [member, step, river]
    probability: Floats  # [member]

    @classmethod
    def equally_likely(cls, flows: Floats) -> "Scenarios":
        return cls(flows, np.full(len(flows), 1 / len(flows)))

    @property
    def mean(self) -> Floats:
        return expected(self.probability, self.flows)


def strata(size: int, count: int) -> Ints:
    """The indices that cut `size` scenarios, sorted from dry to wet, into up to `count` groups."""
    count = min(count, size)
    number = np.arange(count + 1)
    cuts = np.round(size * (1 - (1 - number / count) ** _TAIL)).astype(np.int64)
    return np.minimum(cuts, size - count + number)


def stratum_means(severity: Floats, count: int, *arrays: Floats) -> tuple[Floats, list[Floats]]:
    """Group samples by `severity` [batch, sample]. Return each group's probability and means.

    Each array is [batch, sample, column].
    """
    order = np.argsort(severity, axis=1, kind="stable")
    cuts, rows = strata(order.shape[1], count), np.arange(len(order))[:, None]
    sizes = np.diff(cuts)
    means = [np.add.reduceat(array[rows, order], cuts[:-1], axis=1) for array in arrays]
    return sizes / cuts[-1], [mean / sizes[:, None] for mean in means]


def representatives(total: Floats, count: int) -> tuple[Ints, list[Ints]]:
    """Group traces of total flow [member, step]. Return the most typical of each, and the groups.

    Severity is volume and peak together, so that a short, sharp flood is not averaged away.
    """
    order = np.argsort(total.mean(axis=1) + 0.5 * total.max(axis=1), kind="stable")
    groups = np.split(order, strata(len(order), count)[1:-1])
    volume = np.cumsum(total, axis=1)
    distances = (((volume[group] - volume[group].mean(axis=0)) ** 2).sum(1) for group in groups)
    return np.array([g[np.argmin(d)] for g, d in zip(groups, distances, strict=True)]), groups


def reduce_ensemble(flows: Floats, shares: Floats, count: int) -> Scenarios:
    """Keep `count` whole members, each scaled to the mean volume of those that it stands for."""
    if len(flows) <= count:
        return Scenarios.equally_likely(flows)
    kept, groups = representatives(flows @ shares, count)
    wanted = np.array([flows[group].mean(axis=(0, 1)) for group in groups])
    held = flows[kept].mean(axis=1)
    factor = np.clip(np.divide(wanted, held, out=np.ones_like(held), where=held > 0), 0.5, 2.0)
    probability = np.array([len(group) / len(flows) for group in groups])
    return Scenarios(flows[kept] * factor[:, None], probability)
