"""QuantEcon: state-action pairs with a sparse matrix of transitions, its form for large problems.

Inflows and prices change through the year, so each stage is a `DiscreteDP` of its own.
"""

import numpy as np
from quantecon.markov import DiscreteDP
from scipy.sparse import csr_matrix

from benchmarks.peers import with_numpy
from benchmarks.peers.cascade import Floats


class Sweeper(with_numpy.Sweeper):
    def run(self) -> Floats:
        count, samples = len(self.fills), self.inflows.shape[1]
        states, actions = np.divmod(np.arange(count * len(self.releases)), len(self.releases))
        values, rows = np.zeros(count), 2 * samples * np.arange(len(states) + 1)
        for t in reversed(range(len(self.prices))):
            reward, after = self.outcomes(t)
            position = after.reshape(len(states), samples) * (count - 1)
            below = np.minimum(position.astype(np.int32), count - 2)
            above = (position - below) / samples
            probabilities, columns = (
                np.hstack([1 / samples - above, above]),
                np.hstack([below, below + 1]),
            )
            moves = csr_matrix((probabilities.ravel(), columns.ravel(), rows), (len(states), count))
            stage = DiscreteDP(reward.ravel(), moves, 1 - 1e-12, states, actions)  # 1 would warn
            values = stage.bellman_operator(values)
        return values
