"""The level of prices as a state of the water value, beside the hydrologic state.

    V(t, s, h, level, regime) = V₀ + (regime − 1) × R + regime × Δ(level)

V₀ is the value at the usual prices. Δ is what a fading level adds to it, tabulated at a few levels
and linear between them. R is the part of V₀ that is earned at the price.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from basin.arrays import Floats
from basin.prices import Persistence, PriceLevel


@dataclass(frozen=True, eq=False)
class ByPrice:
    persistence: Persistence
    levels: tuple[float, ...]  # rising, without zero
    added: NDArray[np.float32]  # Δ, as [level, boundary, state, coefficient]
    priced: NDArray[np.float32] | None = None  # R; None where it is all of V₀

    def adjusted(self, usual: Floats, boundary: int, prices: PriceLevel) -> Floats:
        """From V₀ at a stage boundary, as [state, coefficient]."""
        priced = usual if self.priced is None else self.priced[boundary]
        shares = level_weights((*self.levels, 0.0), prices.level)[:-1]
        added = np.tensordot(shares, self.added[:, boundary], 1)
        return np.asarray(usual + (prices.regime - 1) * priced + prices.regime * added)


def level_weights(levels: tuple[float, ...], level: float) -> Floats:
    """Interpolates between `levels`, in any order. Beyond them the nearest stands."""
    order = np.argsort(levels)
    position = np.interp(level, np.take(levels, order), np.arange(len(levels)))
    return np.asarray(np.maximum(1 - np.abs(position - np.argsort(order)), 0.0))
