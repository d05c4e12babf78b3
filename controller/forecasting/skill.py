"""The skill of deterministic forecasts, and the ensemble that it makes of the latest one.

A single trace says nothing of its own error. So one forecast a day is kept and verified against
the observed flows, which gives the error's size by lead time and its autocorrelation. Until the
first verification, one step in, a forecast is treated as exact.
"""

from dataclasses import dataclass, field, replace
from math import isfinite

import numpy as np

from basin.arrays import Floats
from basin.time.calendar import DAY

_LEADS = 16
_KEPT = 0.995
"""The weight left to older errors by each new one."""
_DRAWS = 60
CERTAIN = 0.01
"""An error in log flow below which a forecast counts as exact."""


@dataclass(frozen=True, eq=False)
class Pending:
    first_step: int
    sizes: Floats  # the forecast log totals; each turns into its error once it is checked


@dataclass(frozen=True, eq=False)
class Skill:
    squares: Floats = field(default_factory=lambda: np.zeros(_LEADS))  # by lead, in days or steps
    counts: Floats = field(default_factory=lambda: np.zeros(_LEADS))
    lagged: tuple[float, float] = (0.0, 0.0)  # products of errors a day apart, and their squares
    pending: tuple[Pending, ...] = ()

    def noting(self, step: int, sizes: Floats, step_s: float) -> "Skill":
        per_day = _steps_a_day(step_s)
        if self.pending and 0 <= step - self.pending[-1].first_step < per_day:
            return self
        kept = Pending(step, sizes[: _LEADS * per_day])
        return replace(self, pending=(*self.pending[-_LEADS:], kept))

    def checked(self, step: int, size: float, step_s: float) -> "Skill":
        """Learn from the flows of a step that has ended. `size` is NaN if they are unknown."""
        per_day, (products, norms) = _steps_a_day(step_s), self.lagged
        squares, counts, pending = self.squares.tolist(), self.counts.tolist(), []
        for forecast in self.pending:
            lead, errors = step - forecast.first_step, forecast.sizes.copy()
            if not 0 <= lead < len(errors):
                continue
            error = errors[lead] = errors.item(lead) - size
            earlier = errors.item(lead - per_day) if lead >= per_day else np.nan
            if isfinite(error):
                squares[lead // per_day] = _KEPT * squares[lead // per_day] + error**2
                counts[lead // per_day] = _KEPT * counts[lead // per_day] + 1
            if isfinite(error) and isfinite(earlier):
                products = _KEPT * products + error * earlier
                norms = _KEPT * norms + (error**2 + earlier**2) / 2
            pending.append(Pending(forecast.first_step, errors))
        return Skill(np.array(squares), np.array(counts), (products, norms), tuple(pending))

    def errors(self, steps: int, step_s: float) -> Floats:
        """The standard error in log flow at each step's lead."""
        seen = np.flatnonzero(self.counts)
        if not len(seen):
            return np.zeros(steps)
        leads = np.arange(steps) // _steps_a_day(step_s)
        return np.asarray(np.sqrt(np.interp(leads, seen, self.squares[seen] / self.counts[seen])))

    def factors(self, errors: Floats, step_s: float, first: tuple[float, float]) -> Floats:
        """Equally likely ratios of truth to forecast, as [draw, step].

        `first` is an independent estimate of the first step's log ratio, as a mean and a variance.
        It comes from the flows so far, which at short leads may beat the forecast.
        """
        products, norms = self.lagged
        persistence = np.clip(products / norms if norms > 0 else 0.7, 0.2, 0.95)
        leads = np.arange(len(errors)) / _steps_a_day(step_s)
        covariance = np.outer(errors, errors) * persistence ** np.abs(leads[:, None] - leads)
        gain = covariance[0] / (covariance[0, 0] + first[1] + 1e-12)
        mean = -(errors**2) / 2
        mean += gain * (first[0] - mean[0])
        covariance -= np.outer(gain, covariance[0])
        root = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(errors)))
        draws = np.random.default_rng(0).standard_normal((len(errors), _DRAWS)).T @ root.T
        return np.asarray(np.exp(mean + np.concatenate([draws, -draws])))


def _steps_a_day(step_s: float) -> int:
    return max(round(DAY / step_s), 1)
