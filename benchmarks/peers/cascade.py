"""The one problem that Forebay and its peers are given: made-up reservoirs in a row, above a town.

It needs NumPy alone, so both environments import it. Flows are in m³/s, and money in $.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HOUR, DAY = 3600.0, 86400.0
LOCAL_M3S = 100.0
"""The mean of each reservoir's own river."""
USABLE_M3 = 10 * DAY * LOCAL_M3S
EMPTY_M, FULL_M = 80.0, 100.0
"""Levels above the tailwater. The head is that at the end of a step."""
MW_PER_M3S_M = 0.9 * 9.81e-3
GATE_M3S = 50_000.0
PRICE = 50.0
FLOOD_COST = 5.0
"""For each day, and each (m³/s)² by which the town's flow is above its threshold."""
BEND = 0.15
"""A reservoir's terminal value is its `full_value` times fill − BEND × fill²."""


@dataclass(frozen=True)
class Cascade:
    reservoirs: int
    step_s: float
    years: int = 3

    @cached_property
    def turbines_m3s(self) -> Floats:
        return 1.6 * LOCAL_M3S * np.arange(1.0, self.reservoirs + 1)

    @property
    def asked_m3s(self) -> Floats:
        """In a simulation. A little over the mean flow, so reservoirs both fill and run dry."""
        return self.turbines_m3s / 1.5

    @property
    def flood_m3s(self) -> float:
        return 1.4 * LOCAL_M3S * self.reservoirs

    @cached_property
    def full_value(self) -> Floats:
        """What each reservoir's volume makes in all the plants below it, at the usual price."""
        one = PRICE * MW_PER_M3S_M * FULL_M * USABLE_M3 / HOUR
        return one * np.arange(self.reservoirs, 0.0, -1)

    @cached_property
    def inflows(self) -> Floats:
        """[step, reservoir]: lognormal, with a memory of five days, and partly shared."""
        noise = self._wander(self.reservoirs + 1, 5 * DAY, seed=0)
        return LOCAL_M3S * np.exp(0.4 * noise[:, :1] + 0.3 * noise[:, 1:] - 0.125)

    @cached_property
    def prices(self) -> Floats:
        """$/MWh by step: a daily cycle, and noise with a memory of a day."""
        days = np.arange(len(self.inflows)) * self.step_s / DAY
        cycle = 0.3 * np.sin(2 * np.pi * days)
        return PRICE * np.exp(cycle + 0.2 * self._wander(1, DAY, seed=1)[:, 0])

    def ahead(self, t: int, steps: int) -> tuple[Floats, Floats]:
        """The true inflows from step `t`, and prices that each issue revises by about 3 %."""
        revision = np.exp(0.03 * np.random.default_rng(t).standard_normal(steps))
        return self.inflows[t : t + steps], self.prices[t : t + steps] * revision

    def left(self, fills: Floats) -> Floats:
        """The terminal value of `fills` [..., reservoir]."""
        return (fills - BEND * fills**2) @ self.full_value

    def fills_after(self, fills: Floats, inflows: Floats, releases: Floats) -> Floats:
        """[step, reservoir], at the end of each step."""
        gained = inflows - releases
        gained[:, 1:] += releases[:, :-1]
        return fills + np.cumsum(gained, axis=0) * self.step_s / USABLE_M3

    def gain(self, t: int, fills: Floats, turbines: Floats, gates: Floats) -> float:
        """The objective of a plan, less the value of the water that it starts with."""
        (inflows, prices), releases = self.ahead(t, len(turbines)), turbines + gates
        after = self.fills_after(fills, inflows, releases)
        shares = np.concatenate([after, turbines / self.turbines_m3s, gates / GATE_M3S])
        if not -1e-4 < shares.min() <= shares.max() < 1 + 1e-4:
            raise ValueError(f"The plan for step {t} leaves the physical bounds.")
        power_mw = (MW_PER_M3S_M * (EMPTY_M + (FULL_M - EMPTY_M) * after) * turbines).sum(axis=1)
        flood = FLOOD_COST * np.maximum(releases[:, -1] - self.flood_m3s, 0.0) ** 2
        earned = self.step_s * (prices @ power_mw / HOUR - flood.sum() / DAY)
        return float(earned + self.left(after[-1]) - self.left(fills))

    def weather(self, stages: int, samples: int) -> Floats:
        """For SDP on the first reservoir: equally likely inflows, as [stage, sample]."""
        season = np.exp(0.6 * np.sin(2 * np.pi * np.arange(stages) / stages))
        return LOCAL_M3S * season[:, None] * np.geomspace(0.4, 1.8, samples)

    def scenarios(self, count: int, steps: int) -> Floats:
        """For a simulation: inflows as [scenario, step, reservoir]."""
        draws = np.random.default_rng(2).standard_normal((count, steps, self.reservoirs))
        return self.inflows[:steps] * np.exp(0.3 * draws)

    def _wander(self, columns: int, memory_s: float, seed: int) -> Floats:
        kept, steps = np.exp(-self.step_s / memory_s), round(self.years * 366 * DAY / self.step_s)
        noise = np.random.default_rng(seed).standard_normal((steps, columns))
        for t in range(1, steps):
            noise[t] = kept * noise[t - 1] + np.sqrt(1 - kept**2) * noise[t]
        return noise
