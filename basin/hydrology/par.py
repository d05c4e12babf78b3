"""A periodic autoregressive generator of flows, PAR(1), for several correlated rivers.

Grinberg, Precup and Gendreau (2014), section 2: x(t + 1) = α x(t) + ξ(t), where α and the
covariance of ξ depend on the stage, and each flow is a transform of its score x. The parameters
are fitted to the moments of the flows themselves, not of their transforms, since it is the flows
that fill a reservoir.
"""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats, Ints
from basin.hydrology import marginals
from basin.hydrology.marginals import Marginal, at_scores, score_correlation
from basin.time.seasons import Year

# Neighbouring stages are pooled over a width that shrinks as the record grows. Correlations and
# shapes are noisier than means and change more slowly, so they are pooled more widely.
_MOMENT_DAY_YEARS, _MOMENT_DAYS = 56.0, 15.0
_CORRELATION_DAY_YEARS, _CORRELATION_DAYS = 300.0, 45.0
_SHAPE_SAMPLES = 150
_MAX_PERSISTENCE = 0.999


@dataclass(frozen=True, eq=False)
class Par:
    marginals: tuple[Marginal, ...]  # [river]
    quantiles: Floats  # [stage, river, score]: the flow at each of SCORES
    persistence: Floats  # [stage, river]: α, from the stage before into this one
    noise: Floats  # [stage, river, river]: a square root of the covariance of ξ

    @classmethod
    def fit(
        cls, year: Year, time_grid: Floats, flows: Floats, marginal: Marginal | None = None
    ) -> "Par":
        """Fit `flows` [step, river], with NaN for gaps.

        Without a `marginal`, each river takes the better of log and Wilson-Hilferty.
        """
        present = np.isfinite(flows)
        if not present.any(axis=0).all():
            raise ValueError("A river has no flows in the training period. Choose another period.")
        flows = np.where(present, flows, np.nan)
        stage = year.stage(time_grid)
        years = present.sum(axis=0).min() / year.stages

        mean, spread = _moments(year, stage, flows, min(_MOMENT_DAY_YEARS / years, _MOMENT_DAYS))
        divisor = np.where(spread > 0, spread, np.nan)
        anomalies = (flows - mean[stage]) / divisor[stage]
        floor = np.where(np.nanmin(flows, axis=0) < 0, -np.inf, 0.0)
        minimum = np.nan_to_num((floor - mean) / divisor, nan=-np.inf)
        families: tuple[Marginal, ...] = (marginal,) if marginal else ("log", "wilson-hilferty")
        by_river = zip(anomalies.T, minimum.T, strict=True)
        chosen, curves = zip(*(_shapes(families, stage, *river) for river in by_river), strict=True)
        shape = np.stack(curves, axis=1)
        quantiles = np.maximum(mean[..., None] + spread[..., None] * shape, floor[:, None])

        width_days = min(_CORRELATION_DAY_YEARS / years, _CORRELATION_DAYS)
        before = np.vstack([np.full_like(anomalies[:1], np.nan), anomalies[:-1]])
        lagged = _correlation(year, stage, before, anomalies, width_days)
        crossed = _correlation(year, stage, anomalies[:, :, None], anomalies[:, None], width_days)
        alpha = score_correlation(np.roll(shape, 1, axis=0), shape, lagged)
        alpha = np.clip(alpha, -_MAX_PERSISTENCE, _MAX_PERSISTENCE)
        together = score_correlation(shape[:, :, None], shape[:, None], crossed)
        return cls(chosen, quantiles, alpha, _noise(alpha, together))

    @property
    def stages(self) -> int:
        return len(self.quantiles)

    def generate(self, runs: int, years: int, rng: np.random.Generator) -> Floats:
        """Flows as [run, time, river]. Each run starts at stage 0, already stationary."""
        rivers = self.persistence.shape[1]
        flows = np.empty((runs, years * self.stages, rivers))
        x = rng.standard_normal((runs, rivers)) @ _root(self._year_end_covariance()).T
        for time in range(years * self.stages):
            stage = time % self.stages
            xi = rng.standard_normal((runs, rivers)) @ self.noise[stage].T
            flows[:, time] = x = self.persistence[stage] * x + xi
        for stage, table in enumerate(self.quantiles):
            flows[:, stage :: self.stages] = at_scores(table, flows[:, stage :: self.stages])
        return flows

    def _year_end_covariance(self) -> Floats:
        """The fixed point of a year of the recursion, which is linear in each entry."""
        added = np.zeros_like(self.noise[0])
        for alpha, root in zip(self.persistence, self.noise, strict=True):
            added = np.outer(alpha, alpha) * added + root @ root.T
        kept = self.persistence.prod(axis=0)
        return np.asarray(added / (1 - np.outer(kept, kept)))


def _moments(year: Year, stage: Ints, flows: Floats, width_days: float) -> tuple[Floats, Floats]:
    """Each stage's mean and standard deviation. A deviation that is only rounding error is 0."""
    mean = year.average(stage, flows, width_days)
    spread = np.sqrt(year.average(stage, (flows - mean[stage]) ** 2, width_days))
    return mean, np.where(spread > 1e-9 * np.abs(mean), spread, 0.0)


def _shapes(
    families: tuple[Marginal, ...], stage: Ints, anomalies: Floats, minimum: Floats
) -> tuple[Marginal, Floats]:
    """The family that fits one river best, and its member for each stage, as [stage, score]."""
    stages, known = len(minimum), ~np.isnan(anomalies)
    stage, anomalies = stage[known], anomalies[known]
    # Successive days are correlated, so short stages pool at least a week on either side.
    window = max(round(_SHAPE_SAMPLES * stages / max(len(stage), 1) / 2 - 0.5), stages // 53)
    pools = (anomalies[(stage - own + window) % stages <= 2 * window] for own in range(stages))
    samples = [marginals.sample_quantiles(pool) for pool in pools]
    best = max(families, key=lambda name: sum(marginals.goodness_of_fit(name, s) for s in samples))
    members = [marginals.closest(best, *pair) for pair in zip(samples, minimum, strict=True)]
    return best, np.array(members)


def _correlation(year: Year, stage: Ints, one: Floats, other: Floats, width_days: float) -> Floats:
    """The correlation of two anomalies [step, ...] by stage, over the steps that have both."""
    product = one * other
    both, first, second = (
        year.average(stage, (term + 0 * product).reshape(len(stage), -1), width_days)
        for term in (product, one**2, other**2)
    )
    correlation = both / np.maximum(np.sqrt(first * second), 1e-12)
    return np.asarray(correlation.reshape(year.stages, *product.shape[1:]))


def _noise(alpha: Floats, together: Floats) -> Floats:
    """The root of ξ's covariance that gives the scores unit variance and correlation `together`.

    Where no covariance does both, the correlations give way.
    """
    together = np.where(np.eye(alpha.shape[1], dtype=bool), 1.0, together)
    root = _root(together - alpha[:, :, None] * alpha[:, None] * np.roll(together, 1, axis=0))
    return np.asarray(root * (np.sqrt(1 - alpha**2) / np.linalg.norm(root, axis=2))[..., None])


def _root(covariance: Floats) -> Floats:
    """The symmetric square root, less any negative part. Unlike Cholesky's, it may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.mT)
