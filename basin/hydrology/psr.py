"""A predictor of the next step's inflows: a predictive state representation of their total.

Grinberg, Precup and Gendreau (2014), section 3.2. The total is cut into bins, which are the symbols
that `psr_spectral` learns from and filters. A *belief* is the predictive state: a vector that
summarises the flows seen so far.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from basin.arrays import Floats, Ints
from basin.hydrology import psr_spectral
from basin.hydrology.psr_spectral import UNSEEN, Filter


@dataclass(frozen=True, eq=False)
class Psr:
    shares: Floats  # [river]: its weight in the total
    bin_edges: Floats  # [stage, bin - 1]: the totals that separate the bins
    flows: Floats  # [stage, bin, river]: each bin's mean flows
    filter: Filter

    @classmethod
    def learn(
        cls,
        flows: Floats,
        shares: Floats,
        stages: int,
        *,
        bins: int = 20,
        length: int = 3,
        rank: int | None = None,
    ) -> "Psr":
        """Learn from generated `flows` [run, time, river], in runs of over a year from stage 0.

        Without a `rank`, it is the one that predicts held-out years best.
        """
        totals = flows @ shares
        if flows.shape[1] < stages or not np.isfinite(totals).all():
            raise ValueError("A predictor learns from whole years of flows, with no gaps.")
        # Bins narrow towards the ends, since equal shares would put all floods in one.
        below = (1 - np.cos(np.pi * np.arange(1, bins) / bins)) / 2
        bin_edges = np.array([np.quantile(totals[:, s::stages], below) for s in range(stages)])
        symbols = _symbols(bin_edges, totals)
        learnt = psr_spectral.learn(symbols, stages, bins, length, rank)
        by_stage = ((symbols[:, s::stages], flows[:, s::stages]) for s in range(stages))
        means = [_bin_means(*sample, bins) for sample in by_stage]
        return cls(shares, bin_edges, np.array(means), learnt)

    @property
    def stages(self) -> int:
        return len(self.bin_edges)

    def start(self, stage: int) -> Floats:
        """The belief [rank] before `stage`, when nothing has been seen."""
        return self.filter.start(stage)

    def update(self, belief: Floats, stage: int, total_m3s: ArrayLike) -> Floats:
        """The belief [..., rank] for the next stage, given this one's total [...], or NaN."""
        symbol = _bin(self.bin_edges[stage % self.stages], total_m3s)
        return self.filter.update(belief, stage, symbol)

    def probabilities(self, belief: Floats, stage: int) -> Floats:
        """The probability of each bin in `stage`, as [..., bin]."""
        return self.filter.probabilities(belief, stage)

    def predictions(self, flows: Floats) -> Floats:
        """The expectation of `flows` [run, time, river] from stage 0, given the earlier steps."""
        return self.filter.means(_symbols(self.bin_edges, flows @ self.shares), self.flows)


def _bin(bin_edges: Floats, totals: ArrayLike) -> Ints:
    return np.where(np.isnan(totals), UNSEEN, np.searchsorted(bin_edges, np.asarray(totals)))


def _symbols(bin_edges: Floats, totals: Floats) -> Ints:
    symbols = np.empty(totals.shape, dtype=np.int64)
    for stage, parts in enumerate(bin_edges):
        symbols[:, stage :: len(bin_edges)] = _bin(parts, totals[:, stage :: len(bin_edges)])
    return symbols


def _bin_means(symbols: Ints, flows: Floats, bins: int) -> Floats:
    """As [bin, river]. A bin left empty by tied totals is interpolated from its neighbours."""
    symbols, flows = symbols.ravel(), flows.reshape(symbols.size, -1)
    counts = np.bincount(symbols)
    met = np.flatnonzero(counts)
    means = (np.bincount(symbols, river)[met] / counts[met] for river in flows.T)
    return np.column_stack([np.interp(np.arange(bins), met, mean) for mean in means])
