"""Inflows for SDDP: a periodic AR(1) with multiplicative errors (Shapiro et al. 2013).

    z_t = ε_t × (1 − φ_t + φ_t × z_t−1)

z is each river's flow over its mean for the stage. For a given ε that is linear, as cuts need, and
it is never negative. The ε are the record's own, for all the rivers at once, which keeps their
correlation. A net inflow that has been negative is shifted up first.
"""

from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.time.seasons import Year

_MOST_PERSISTENCE = 0.95


@dataclass(frozen=True, eq=False)
class LinearInflows:
    mean: Floats  # [stage, river], of the shifted flow
    shift: Floats  # [river]
    persistence: Floats  # [stage, river]: φ
    errors: Floats  # [stage, sample, river]: equally likely, from dry to wet

    @classmethod
    def fit(
        cls, year: Year, time_grid: Floats, flows: Floats, shares: Floats, samples: int
    ) -> "LinearInflows":
        """To `flows` [step, river], with NaN for gaps. Weeks are pooled with their neighbours."""
        stage, shift = year.stage(time_grid), 1.1 * np.maximum(-np.nanmin(flows, axis=0), 0.0)
        pooled = year.stages // 24
        mean = np.maximum(year.average(stage, flows + shift, 5.0 if pooled else 0.1), 1e-9)
        ratios = (flows + shift) / mean[stage]
        usable = np.isfinite(ratios[1:] + ratios[:-1]).all(axis=1)
        before, after, stage = ratios[:-1][usable], ratios[1:][usable], stage[1:][usable]
        persistence, errors = [], []
        for t in range(year.stages):
            apart = np.abs((stage - t + year.stages // 2) % year.stages - year.stages // 2)
            near = apart <= max(pooled, np.sort(apart)[min(samples, len(apart) - 1)])
            x, y = before[near] - 1, after[near] - 1
            slope = (x * y).sum(axis=0) / ((x**2).sum(axis=0) + 1e-9)
            persistence.append(slope := slope.clip(0.0, _MOST_PERSISTENCE))
            errors.append(_few((y + 1) / (1 + slope * x), mean[t] * shares, samples))
        return cls(mean, shift, np.array(persistence), np.array(errors))

    @property
    def expected(self) -> "LinearInflows":
        """With no uncertainty."""
        return replace(self, errors=np.ones_like(self.errors[:, :1]))

    def following(self, t: int, before: Floats) -> Floats:
        """z in stage `t`, as [sample, river]."""
        return np.asarray(self.errors[t] * (1 + self.persistence[t] * (before - 1)))


def _few(errors: Floats, sizes: Floats, count: int) -> Floats:
    """Equally likely errors with a mean of 1: of those ranked by their total, each group's middle
    one, scaled to the group's total."""
    ranked = errors[np.argsort(errors @ sizes, kind="stable")].repeat(count, axis=0)
    groups = ranked.reshape(count, len(errors), -1)
    kept = groups[:, len(errors) // 2] + 1e-9
    kept = kept * (groups.mean(axis=1) @ sizes / (kept @ sizes) + 1e-9)[:, None]
    return np.asarray(kept / kept.mean(axis=0))
