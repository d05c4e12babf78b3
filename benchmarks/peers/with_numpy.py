"""SDP in vectorised NumPy: one stage at a time, over all storages, releases and inflows at once."""

import numpy as np

from benchmarks.peers import cascade as c
from benchmarks.peers.cascade import Cascade, Floats


class Sweeper:
    def __init__(self, stages: int, storages: int, releases: int, samples: int) -> None:
        self.river = river = Cascade(1, c.DAY)
        self.inflows, self.prices = river.weather(stages, samples), river.prices[:stages]
        self.fills = np.linspace(0, 1, storages)
        self.releases = np.linspace(0, river.turbines_m3s[0], releases)

    def outcomes(self, t: int) -> tuple[Floats, Floats]:
        """The mean reward [storage, release], and the next fill [storage, release, sample]."""
        fill_per_m3s = c.DAY / c.USABLE_M3
        water = (self.fills[:, None] / fill_per_m3s + self.inflows[t])[:, None]
        turbined = np.minimum(self.releases[:, None], water)
        after = np.minimum((water - turbined) * fill_per_m3s, 1.0)
        power = (c.EMPTY_M + (c.FULL_M - c.EMPTY_M) * after) * turbined
        excess = np.maximum(water - after / fill_per_m3s - self.river.flood_m3s, 0.0)
        reward = 24 * self.prices[t] * c.MW_PER_M3S_M * power - c.FLOOD_COST * excess * excess
        return reward.mean(axis=2), after

    def run(self) -> Floats:
        values = np.zeros(len(self.fills))
        for t in reversed(range(len(self.prices))):
            reward, after = self.outcomes(t)
            values = (reward + np.interp(after, self.fills, values).mean(axis=2)).max(axis=1)
        return values

    def answer(self, values: Floats) -> Floats:
        return values
