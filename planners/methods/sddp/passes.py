"""SDDP's forward and backward passes over a finite horizon (Pereira and Pinto 1991).

    V_t(s, z, ℓ) = ρ over ε of max [reward(s, r, z'; ℓ) + Σ_m P(m | ℓ) V_t+1(s', z', m)]

s is the fills, z the rivers' last flows, ℓ a level of prices, and ρ the mean or its mixture with
CVaR. V is concave in s and z, so the planes that touch it from above, the cuts, bound it. A forward
pass follows the cuts to a trial state at each stage. A backward pass adds a cut at each of those,
from the duals of the stage's linear programs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from basin.arrays import Floats, Ints
from basin.plant.caution import NO_CAUTION, Caution
from planners.methods.sddp.inflows import LinearInflows
from planners.methods.sddp.stage import Solved, Stage, StageProgram

_JUMPS = 2.0
"""How often in a horizon an exploring pass meets a new level of prices."""
_STRAYS, _STRAY = 0.3, 0.2
"""How often an exploring pass's trial fills stray from its own, and their standard deviation."""


@dataclass(frozen=True, eq=False)
class Horizon:
    stages: list[Stage]
    inflows: LinearInflows
    last: Floats  # [cut, level, 1 + state]: the value at its end
    start: Floats  # the state that the bound is for, at the first level
    moves: Floats  # [level, next level]: the chain of prices
    caution: Caution = NO_CAUTION  # of one stage

    @property
    def reservoirs(self) -> int:
        return len(self.start) - len(self.inflows.shift)


@dataclass(frozen=True, eq=False)
class Cuts:
    """One at each stage and level for each backward pass."""

    planes: Floats  # [pass, stage, level, 1 + state]
    trials: Floats  # [pass, stage, state]

    @classmethod
    def none(cls, horizon: Horizon) -> "Cuts":
        size, count = len(horizon.start), len(horizon.stages)
        return cls(np.empty((0, count, len(horizon.moves), 1 + size)), np.empty((0, count, size)))

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(np.vstack([self.planes, other.planes]), np.vstack([self.trials, other.trials]))


def heights(planes: Floats, states: Floats) -> Floats:
    """[cut, state], of `planes` [cut, 1 + state]."""
    return np.asarray(planes[:, :1] + planes[:, 1:] @ states.T)


def selected(planes: Floats, trials: Floats) -> Ints:
    """Cut selection: those that are the lowest at some trial state (de Matos et al. 2015)."""
    return np.unique(len(planes) - 1 - heights(planes, trials)[::-1].argmin(axis=0))


class Passes:
    """The linear programs of a horizon, under the cuts so far."""

    def __init__(self, horizon: Horizon, cuts: Cuts) -> None:
        self._horizon, self._cuts = horizon, cuts

    def backward(self, trials: Floats) -> Cuts:
        """Add a cut at each of `trials` [stage, state], and return those."""
        horizon, programs = self._horizon, self._programs
        planes = np.empty((len(trials), len(horizon.moves), 1 + trials.shape[1]))
        for t in reversed(range(len(trials))):
            planes[t] = [self._cut(t, program, trials[t]) for program in programs[t]]
            for program, plane in zip(
                programs[t - 1] if t else (), horizon.moves @ planes[t], strict=False
            ):
                program.add(plane[None])
        return Cuts(planes[None], trials[None].copy())

    def forward(
        self, state: Floats, rng: np.random.Generator, explores: bool
    ) -> tuple[Floats, list[Solved]]:
        """The state at each stage's start and at the end, and each stage's solution.

        A controller does not know a stage's inflow, so it meets fills that these solutions never
        leave. A pass that `explores` strays to such fills, and to other levels of prices.
        """
        horizon, count, level = self._horizon, self._horizon.reservoirs, 0
        states, solutions, strays = [state], list[Solved](), explores and rng.random() < _STRAYS
        for t, stage in enumerate(horizon.stages):
            if explores and rng.random() < _JUMPS / len(horizon.stages):
                level = int(rng.integers(len(horizon.moves)))
            ratios = horizon.inflows.following(t, state[count:])
            given = np.append(state[:count], ratios[rng.integers(len(ratios))])
            solutions.append(self._programs[t][level].solve(given))
            states.append(state := solutions[-1].x[stage.left].clip(0.0))
            level = int(horizon.moves[level, :-1].cumsum().searchsorted(rng.random(), "right"))
        trials = np.array(states)
        noise = _STRAY * strays * rng.standard_normal((len(trials) - 1, count))
        trials[:-1, :count] = (trials[:-1, :count] + noise).clip(0.0, 1.0)
        return trials, solutions

    def bound(self) -> float:
        """On the value from the horizon's start."""
        plane = self._cut(0, self._programs[0][0], self._horizon.start)
        return float(plane[0] + plane[1:] @ self._horizon.start)

    def simulated(self, runs: int, rng: np.random.Generator) -> Floats:
        """What following the cuts from the start gains, the value at the end included."""
        passes = (self.forward(self._horizon.start, rng, False)[1] for _ in range(runs))
        return np.array([sum(s.value - s.later for s in one) + one[-1].later for one in passes])

    def _cut(self, t: int, program: StageProgram, state: Floats) -> Floats:
        inflows, count = self._horizon.inflows, self._horizon.reservoirs
        givens = np.tile(state, (inflows.errors.shape[1], 1))
        givens[:, count:] = inflows.following(t, state[count:])
        values, slopes = program.marginal(givens)
        slopes[:, count:] *= inflows.errors[t] * inflows.persistence[t]
        weights, caution = np.full(len(values), 1 / len(values)), self._horizon.caution
        weights = caution.tilted(weights, values) if caution else weights
        slope = weights @ slopes
        return np.append(weights @ values - slope @ state, slope)

    @cached_property
    def _programs(self) -> list[list[StageProgram]]:
        """[stage][level]"""
        horizon, cuts, programs = self._horizon, self._cuts, []
        for t, stage in enumerate(horizon.stages, 1):
            programs.append([StageProgram(stage, level) for level in range(len(horizon.moves))])
            is_last = t == len(horizon.stages)
            later = horizon.moves @ (horizon.last if is_last else cuts.planes[:, t])
            for program, planes in zip(programs[-1], later.swapaxes(0, 1), strict=True):
                if len(planes):
                    program.add(planes if is_last else planes[selected(planes, cuts.trials[:, t])])
        return programs


@dataclass(frozen=True, eq=False)
class Batch:
    """Passes that one process makes on its own. All batches' cuts are pooled afterwards."""

    horizon: Horizon
    cuts: Cuts
    seed: tuple[int, ...]
    state: Floats  # that the first forward pass starts from
    count: int  # of forward passes, each followed by a backward one
    given: Floats | None = (
        None  # [pass, stage, state]: trial states for backward passes before those
    )
    is_periodic: bool = True  # a pass goes on from where the last one ended, and explores


def run_batch(batch: Batch) -> tuple[Floats, Floats, Floats, Floats]:
    """The new planes and trials, the mean solution [stage, column], and the last state."""
    horizon, rng = batch.horizon, np.random.default_rng(batch.seed)
    passes, new, state = Passes(horizon, batch.cuts), Cuts.none(horizon), batch.state
    for trials in () if batch.given is None else batch.given:
        new += passes.backward(trials)
    total: Floats | float = 0.0
    for number in range(batch.count):
        first = _restarted(horizon, state, rng) if batch.is_periodic and number % 3 == 2 else state
        states, solutions = passes.forward(first, rng, batch.is_periodic)
        new += passes.backward(states[:-1])
        if first is state:
            total = total + np.array([one.x for one in solutions])
            state = states[-1] if batch.is_periodic else state
    counted = batch.count - batch.count // 3 * batch.is_periodic
    return new.planes, new.trials, np.asarray(total) / counted, state


def _restarted(horizon: Horizon, state: Floats, rng: np.random.Generator) -> Floats:
    """A plant may start anywhere: at the bound's state, or with all the fills about some level."""
    if rng.random() < 0.3:
        return horizon.start.copy()
    count = horizon.reservoirs
    fills = rng.uniform(0, 1) + _STRAY * rng.standard_normal(count)
    return np.append(fills.clip(0.0, 1.0), state[count:])


def without_uncertainty(horizon: Horizon) -> Horizon:
    return replace(horizon, inflows=horizon.inflows.expected)
