"""Caution: a weight on the worst share of outcomes (Rockafellar and Uryasev 2000).

    value = (1 − weight) × mean + weight × CVaR

CVaR, the conditional value at risk, is the mean of the worst `share` of the outcomes. The value is
also a mean, under probabilities that are tilted towards those outcomes.
"""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats


@dataclass(frozen=True)
class Caution:
    weight: float = 0.0
    share: float = 0.1

    def __bool__(self) -> bool:
        return self.weight > 0 and self.share < 1

    def tilted(self, probability: Floats, outcomes: Floats) -> Floats:
        """The tilted probabilities. Outcomes lie along the first axis, and more is better."""
        plain = np.broadcast_to(probability, outcomes.shape)
        order = np.argsort(outcomes, axis=0, kind="stable")
        reached = np.minimum(np.take_along_axis(plain, order, 0).cumsum(axis=0), self.share)
        worst = np.empty(outcomes.shape)
        np.put_along_axis(worst, order, np.diff(reached, axis=0, prepend=0.0) / self.share, 0)
        return np.asarray((1 - self.weight) * plain + self.weight * worst)

    def value(self, probability: Floats, outcomes: Floats) -> Floats:
        return np.asarray((self.tilted(probability, outcomes) * outcomes).sum(axis=0))


NO_CAUTION = Caution()
