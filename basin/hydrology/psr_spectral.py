"""A mixed-observable predictive state representation (PSR): its filter and spectral learning.

Grinberg, Precup and Gendreau (2014), section 3. Observations o are discrete symbols, and the stage
of the year is the observed part of the state. A belief b belongs to a stage, and summarises what
was seen before it. A history H is a sequence of symbols before a stage, and a test T one from it
on. U S Vᵀ is the singular value decomposition of their joint probabilities P(T, H).

Learning departs from section 3.2 in three ways:

- The left factor of the operator B is the next stage's U, the only form that is exact on a
  periodic hidden Markov model.
- Histories and tests take every length up to the longest, because the short ones are counted far
  more precisely.
- They are scaled by their frequencies, which changes the sampling noise and not the limit.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy

from basin.arrays import Floats, Ints

UNSEEN = -1
"""The symbol of a step with no observation."""

Sparse: TypeAlias = Any

_MAX_RANK = 16
_MIN_COUNT = 10  # a longer sequence that is rarer than this adds only noise
_STANDARD_ERRORS = 4.0  # a predicted probability's error, in standard errors of the frequency
_FADE = 0.5  # the weight of each further step, so that noisy long sequences cannot dominate the SVD
_TRIAL_STEPS = 24  # long enough for an unstable filter to show itself
_MAX_TRIALS = 1000


@dataclass(frozen=True, eq=False)
class Filter:
    starts: Floats  # [stage, rank]: b₀
    normalisers: Floats  # [stage, rank]: b*
    operators: Floats  # [stage, symbol, rank of the next stage, rank]: B
    restarts: Floats  # [stage, symbol, rank]: the next belief, given that symbol alone
    variances: Floats  # [stage, symbol]: the variance of the error in the symbol's probability

    @property
    def stages(self) -> int:
        return len(self.starts)

    def start(self, stage: int) -> Floats:
        """The belief when nothing has been seen."""
        return np.array(self.starts[stage % self.stages])

    def probabilities(self, belief: Floats, stage: int) -> Floats:
        """P(o) = b*ᵀ B b, as [..., symbol]. An estimate can be negative, so it is clipped."""
        stage %= self.stages
        readout = self.normalisers[(stage + 1) % self.stages] @ self.operators[stage]
        probabilities = np.maximum(self._normalised(belief, stage) @ readout.T, 0)
        probabilities = np.where(probabilities.any(axis=-1, keepdims=True), probabilities, 1.0)
        return np.asarray(probabilities / probabilities.sum(axis=-1, keepdims=True))

    def update(self, belief: Floats, stage: int, symbol: Ints) -> Floats:
        """The next stage's belief, B b / b*ᵀ B b.

        Dividing by a probability no larger than its own error would magnify noise. The result is
        then shrunk towards the belief that the symbol gives alone, less so as samples grow.
        """
        stage %= self.stages
        following = (stage + 1) % self.stages
        # UNSEEN indexes the last entry, which stands for any symbol at all.
        operators = np.concatenate([self.operators[stage], [self.operators[stage].sum(axis=0)]])
        restart = np.vstack([self.restarts[stage], self.starts[following]])[symbol]
        variance = np.append(self.variances[stage], self.variances[stage].sum())[symbol][..., None]
        moved = np.einsum("...ij,...j->...i", operators[symbol], self._normalised(belief, stage))
        probability = np.maximum(moved @ self.normalisers[following], 0)[..., None]
        return np.asarray((probability * moved + variance * restart) / (probability**2 + variance))

    def means(self, symbols: Ints, values: Floats) -> Floats:
        """Each step's expectation of `values` [stage, symbol, column], given the steps before.

        `symbols` is [run, time] from stage 0. The result is [run, time, column].
        """
        means = np.empty((*symbols.shape, values.shape[2]))
        belief = self.start(0)
        for time, seen in enumerate(symbols.T):
            means[:, time] = self.probabilities(belief, time) @ values[time % self.stages]
            belief = self.update(belief, time, seen)
        return means

    def _normalised(self, belief: Floats, stage: int) -> Floats:
        """The belief scaled to a total probability of 1, or the start if it is degenerate."""
        belief = np.where(np.isfinite(belief), belief, np.nan)
        total = (belief @ self.normalisers[stage])[..., None]
        usable = total > 1e-9 * np.abs(belief).sum(axis=-1, keepdims=True)
        return np.where(usable, belief / np.where(usable, total, 1), self.starts[stage])


def learn(symbols: Ints, stages: int, count: int, length: int, rank: int | None = None) -> Filter:
    """Learn from `symbols` [run, time], each below `count`, with every run from stage 0.

    Without a `rank`, a tenth of the sample is held out to choose it.
    """
    if min(stages, count, length, 1 if rank is None else rank) < 1:
        raise ValueError("Stages, bins, length and rank must each be at least 1.")
    if symbols.shape[1] < stages + 2 * length:
        raise ValueError(
            f"Lanes of {symbols.shape[1]} steps are too short to learn each stage from. "
            f"Give at least {stages + 2 * length}."
        )
    if rank is not None:
        return _spectral(symbols, stages, count, length, rank)
    training, trials = _hold_out(symbols, stages, length)
    full = _spectral(training, stages, count, length, _MAX_RANK)
    candidates = [_truncated(full, rank) for rank in range(1, _MAX_RANK + 1)]
    return min(candidates, key=lambda candidate: _ranked_score(candidate, trials))


@dataclass(frozen=True, eq=False)
class _Stage:
    """One stage's sample, and the decomposition U S Vᵀ of its P(T, H)."""

    times: Ints
    histories: Floats  # [run, time, rank]: each history, times V S⁻¹ = (Uᵀ P(T, H))†
    tests: Floats  # [run, time, rank]: Uᵀ times each test


def _spectral(symbols: Ints, stages: int, count: int, length: int, rank: int) -> Filter:
    starts, normalisers = np.zeros((2, stages, rank))
    operators = np.zeros((stages, count, rank, rank))
    restarts, variances = np.zeros((stages, count, rank)), np.zeros((stages, count))
    cycle = (*range(stages), 0)
    bases = (_decompose(symbols, stage, stages, count, length, rank) for stage in cycle)
    for stage, (now, following) in enumerate(pairwise(bases)):
        starts[stage] = now.tests.mean(axis=(0, 1))  # b₀ = Uᵀ P(T)
        normalisers[stage] = now.histories.mean(axis=(0, 1))  # b* = (P(T, H)ᵀ U)† P(H)

        times, here, there = np.intersect1d(now.times, following.times - 1, return_indices=True)
        seen = symbols[:, times].ravel()
        histories = now.histories[:, here].reshape(-1, rank)
        tests = following.tests[:, there].reshape(-1, rank)
        for symbol in range(count):
            met = np.flatnonzero(seen == symbol)
            # B = U(next)ᵀ P(T, o, H) (Uᵀ P(T, H))†
            operators[stage, symbol] = tests[met].T @ histories[met] / len(seen)
            restarts[stage, symbol] = (tests[met] if len(met) else tests).mean(axis=0)
            variances[stage, symbol] = _STANDARD_ERRORS**2 * (len(met) + 1) / len(seen) ** 2
    return Filter(starts, normalisers, operators, restarts, variances)


def _decompose(
    symbols: Ints, stage: int, stages: int, count: int, length: int, rank: int
) -> _Stage:
    times = np.arange(stage, symbols.shape[1] - length + 1, stages)
    times = times[times >= length]
    histories = _indicators([symbols[:, times - 1 - lag].ravel() for lag in range(length)], count)
    tests = _indicators([symbols[:, times + lead].ravel() for lead in range(length)], count)
    u, inverse = _leading(tests.T @ histories / tests.shape[0], rank)
    shape = (len(symbols), len(times), rank)
    return _Stage(times, (histories @ inverse).reshape(shape), (tests @ u).reshape(shape))


def _indicators(steps: list[Ints], count: int) -> Sparse:
    """Which sequences each sample begins with, as [sample, sequence]."""
    samples = len(steps[0])
    sequence = np.zeros(samples, dtype=np.int64)
    columns, weights, width = [], [], 0
    for depth, step in enumerate(steps):
        code = sequence * count + step
        met = np.bincount(code)
        sequence = (np.cumsum(met > 0) - 1)[code]
        kept = met >= (_MIN_COUNT if depth else 1)
        columns.append(width + np.maximum(np.cumsum(kept) - 1, 0)[code])
        # Rare symbols are the floods. Unscaled, the decomposition would ignore them.
        weights.append((kept / np.sqrt((met + _MIN_COUNT) / samples))[code] * _FADE**depth)
        width += max(int(kept.sum()), 1)
    rows = np.arange(samples + 1) * len(steps)
    entries = (np.column_stack(weights).ravel(), np.column_stack(columns).ravel(), rows)
    return scipy.sparse.csr_array(entries, shape=(samples, width))


def _leading(matrix: Sparse, rank: int) -> tuple[Floats, Floats]:
    """U and V S⁻¹ of the largest singular values, with zeros past the matrix's own rank.

    Subspace iteration (Halko, Martinsson and Tropp 2011) copes with a matrix of any size or rank.
    """
    span = np.random.default_rng(0).standard_normal((matrix.shape[0], rank + 8))
    for _ in range(4):
        span = np.linalg.qr(matrix @ (matrix.T @ span)).Q
    v, s, ut = np.linalg.svd(matrix.T @ span, full_matrices=False)
    found = min(int((s > 1e-9 * s[0]).sum()), rank)
    padding = ((0, 0), (0, rank - found))
    return np.pad(span @ ut[:found].T, padding), np.pad(v[:, :found] / s[:found], padding)


def _truncated(full: Filter, rank: int) -> Filter:
    """Singular vectors are nested, so a lower rank needs no new decomposition."""
    return Filter(
        full.starts[:, :rank].copy(),
        full.normalisers[:, :rank].copy(),
        full.operators[..., :rank, :rank].copy(),
        full.restarts[..., :rank].copy(),
        full.variances,
    )


def _hold_out(symbols: Ints, stages: int, length: int) -> tuple[Ints, Ints]:
    """The runs to learn from, and short runs from stage 0 to try the result on."""
    runs, steps = symbols.shape
    if runs >= 10:
        training, held = np.split(symbols, [runs - runs // 10])
    else:
        training, held = np.split(symbols, [steps * 9 // 10 // stages * stages], axis=1)
    if training.shape[1] < stages + 2 * length:
        raise ValueError("The sample is too small to choose a rank. Give one, or more years.")
    run = min(stages * -(-_TRIAL_STEPS // stages), held.shape[1])
    return training, held[:, : held.shape[1] // run * run].reshape(-1, run)[:_MAX_TRIALS]


def _ranked_score(model: Filter, symbols: Ints) -> float:
    """The ranked probability score: the mean squared error of the cumulative probabilities."""
    at_most = np.triu(np.ones((model.variances.shape[1],) * 2))
    cumulative = model.means(symbols, np.broadcast_to(at_most, (model.stages, *at_most.shape)))
    return float(np.mean((cumulative - at_most[symbols]) ** 2))
