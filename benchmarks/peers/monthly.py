"""The problem for SDDP: made-up reservoirs in a row, at constant heads, for a year of months.

Each has a river, whose flow over its mean is z_t = ε_t × (1 − φ_t + φ_t × z_t−1). A month's flows
are known when it is decided. A reservoir spills no more than flows in, and water that is left at
the end is worth nothing. Flows are in m³/s, and money in $.
"""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.peers.cascade import DAY, HOUR, LOCAL_M3S, MW_PER_M3S_M, PRICE, Floats

MONTH = 30 * DAY
START_FILL = 0.5


class Monthly:
    def __init__(self, reservoirs: int, stages: int, samples: int) -> None:
        rng, angle = np.random.default_rng(3), 2 * np.pi * np.arange(stages)[:, None] / 12
        local = LOCAL_M3S * rng.uniform(0.5, 1.5, reservoirs)
        self.usable_m3 = MONTH * local * rng.uniform(0.5, 3.0, reservoirs)
        self.turbines_m3s = local.cumsum() * rng.uniform(1.2, 1.8, reservoirs)
        prices, heads_m = PRICE * np.exp(0.3 * np.cos(angle)), rng.uniform(30, 120, reservoirs)
        self.per_m3 = prices * MW_PER_M3S_M * heads_m / HOUR
        """[stage, reservoir]: what its turbines earn."""
        self.mean_m3s = local * np.exp(0.8 * np.sin(angle - rng.uniform(0, 1, reservoirs)) - 0.15)
        self.persistence = rng.uniform(0.4, 0.7, reservoirs) + 0.15 * np.cos(angle)
        """[stage, reservoir]: φ. Before the first stage z is 1."""
        shared = np.sort(rng.standard_normal((stages, samples, 1)), axis=1)
        errors = np.exp(0.35 * shared + 0.2 * rng.standard_normal((stages, samples, reservoirs)))
        self.errors = errors / errors.mean(axis=1, keepdims=True)
        """[stage, sample, reservoir]: ε, equally likely, and roughly from dry to wet."""


class Bounding:
    """A contender that makes passes until its upper bound is down to a goal."""

    def __init__(self, **size: int) -> None:
        self.river = Monthly(**size)

    def bounds(self, rng: np.random.Generator) -> Iterator[float]:
        """Set up from nothing, and then give the bound after each backward pass."""
        raise NotImplementedError

    def prepare(self, seed: int, most_passes: int, goal: float = 0.0) -> None:
        self._seed, self._most_passes, self._goal = seed, most_passes, goal

    def run(self) -> tuple[float, int, float]:
        """The bound, the passes and the CPU's seconds."""
        began, passes = time.process_time(), 1
        bounds = self.bounds(np.random.default_rng(self._seed))
        while (bound := next(bounds)) > self._goal and passes < self._most_passes:
            passes += 1
        return bound, passes, time.process_time() - began

    def answer(self, figures: tuple[float, int, float]) -> Floats:
        return np.array(figures)
