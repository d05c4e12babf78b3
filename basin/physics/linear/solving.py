"""Solve a `Program` with HiGHS, for as long as is allowed.

A small program goes to branch and bound whole. On a larger one that finds good answers too late. So
its first answer comes by relax-and-fix: from the relaxation, one window of steps after another is
made whole. Windows are then solved again with all other integers fixed, and widen when they stop
gaining. Branch and bound has the last of the time, to tighten the bound.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import highspy
import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.linear.program import Affine, Program

LONG = 200
"""Steps, beyond which branch and bound is not tried on the whole."""
_FEW_INTEGERS, _IN_A_WINDOW = 500, 100
_MARGIN = 24
"""Steps on either side of a window whose other columns are free."""
_OPTIONS: dict[str, object] = {"output_flag": False, "threads": 1, "mip_abs_gap": 1e-7}
_NO_SUB_SEARCHES = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
"""In a window, HiGHS's own searches of neighbourhoods take more time than they save."""


@dataclass(frozen=True)
class Effort:
    """With no clock, only `nodes` and `passes` bound a search, so its answer never varies."""

    gap: float = 1e-4
    nodes: int = 2**31 - 1
    passes: int = 2**31 - 1  # of windows over all the steps
    seconds_left: Callable[[], float] = lambda: inf

    def share(self, share: float) -> "Effort":
        if (left := self.seconds_left()) == inf:
            return self
        return replace(self, seconds_left=lambda: self.seconds_left() - (1 - share) * left)


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    value: float
    bound: float  # that no solution exceeds

    @property
    def gap(self) -> float:
        return max(self.bound - self.value, 0.0) / max(abs(self.value), 1e-9)


class Maximiser:
    """Of one objective, under the program as it stands."""

    def __init__(self, program: Program, objective: Affine, upper: Floats | None = None) -> None:
        self._program, (self._matrix, self._low, self._high) = program, program.matrix()
        self._lower, self._upper = program.lower, program.upper if upper is None else upper
        self._offset, size = float(objective.constant.sum()), len(program.lower)
        self._gains = np.bincount(objective.columns.ravel(), objective.factors.ravel(), size)
        self._all = np.ones(size, dtype=bool)
        self._width = int(
            np.clip(_IN_A_WINDOW * program.steps / max(program.integer.sum(), 1), 4, 48)
        )
        self._may_exist = True
        """False once a solution is known to be impossible."""

    def relaxed(self, effort: Effort) -> Solution | None:
        return self._solve(self._lower, self._all, ~self._all, effort)

    def whole(self, effort: Effort, start: Floats | None = None) -> Solution | None:
        """None if there is no solution, or none was found in time."""
        program = self._program
        if not program.integer.any():
            return self.relaxed(effort)
        known = None if start is None else Solution(start, self._value(start), inf)
        best = None
        if program.integer.sum() <= _FEW_INTEGERS:
            best = self._branched(effort.share(0.3), known)
        if not (best or (best := self._relax_and_fix(effort.share(0.5), known))):
            best = self._branched(effort.share(0.6), None) if self._may_exist else None
        if best:
            best = self._by_windows(best, effort.share(0.88))
        if best and best.gap > effort.gap and effort.passes and program.steps <= LONG:
            best = self._branched(effort, best)
        return best and self._polished(best)

    def _branched(self, effort: Effort, known: Solution | None) -> Solution | None:
        x = known.x if known else self._lower
        found = self._solve(x, self._all, self._program.integer, effort, starts=bool(known))
        return _better(known, found)

    def _by_windows(self, best: Solution, effort: Effort) -> Solution:
        steps, width = self._program.steps, self._width
        for _ in range(effort.passes):
            if best.gap <= effort.gap or effort.seconds_left() <= 0:
                break
            if width >= steps:
                break
            before, starts = best.value, range(0, steps - width // 2, width // 2)
            for done, first in enumerate(starts):
                part = replace(
                    effort.share(min(3 / (len(starts) - done), 0.1)), gap=effort.gap / 10
                )
                found = self._window(best.x, first, first + width, part)
                best = _better(best, found and replace(found, bound=inf)) or best
            best = self._polished(best)
            if best.value - before <= max(effort.gap, 3e-4) * abs(before):
                width += width // 2
        return best

    def _window(self, x: Floats, first: int, end: int, effort: Effort) -> Solution | None:
        step, integer = self._program.step, self._program.integer
        margin = max(_MARGIN, end - first)
        inside, near = ((first - more <= step) & (step < end + more) for more in (0, margin))
        return self._solve(x, np.where(integer, inside, near), integer, effort, starts=True)

    def _relax_and_fix(self, effort: Effort, known: Solution | None) -> Solution | None:
        if not (self._may_exist and (relaxed := self.relaxed(effort))):
            return known
        step, integer, x = self._program.step, self._program.integer, relaxed.x
        starts = range(0, self._program.steps, self._width)
        for done, first in enumerate(starts):
            inside = integer & (first <= step) & (step < first + self._width)
            if (np.abs(x - x.round())[inside] < 1e-9).all():
                continue
            for back, ahead, share in ((0, 1, min(3 / (len(starts) - done), 0.5)), (2, 8, 0.5)):
                begin = first - back * self._width
                free = step >= np.where(integer, begin, begin - _MARGIN)
                free &= step < first + self._width + ahead * _MARGIN
                whole = integer & (step < first + self._width)
                if found := self._solve(x, free, whole, effort.share(share), is_part=True):
                    x = found.x
                    break
            else:
                return known and replace(known, bound=relaxed.bound)
        return _better(known, Solution(x, self._value(x), relaxed.bound))

    def _polished(self, best: Solution) -> Solution:
        """With its integers fixed, so that flows sit exactly on the edges of their bands."""
        integer = self._program.integer
        x = np.where(integer, best.x.round(), best.x)
        found = self._solve(x, ~integer, ~self._all, Effort())
        return replace(found, bound=best.bound) if found else best

    def _value(self, x: Floats) -> float:
        return float(self._gains @ x) + self._offset

    def _solve(
        self,
        x: Floats,
        free: Flags,
        whole: Flags,
        effort: Effort,
        starts: bool = False,
        is_part: bool = False,
    ) -> Solution | None:
        """Over the `free` columns, with the others held at `x`."""
        if (seconds := effort.seconds_left()) <= 0:
            return None
        held = np.where(free, 0.0, x)
        matrix, taken = self._matrix[:, free], self._matrix @ held
        rows = np.bincount(matrix.indices, minlength=len(taken)) > 0 if held.any() else slice(None)
        matrix, gains, whole = matrix[rows].tocsc(), self._gains[free], whole[free]
        scale = 100 / max(float(np.abs(gains).max(initial=0.0)), 1e-30)
        rest = self._value(held)
        highs = highspy.Highs()
        options = _OPTIONS | ({} if free.all() else _NO_SUB_SEARCHES)
        options |= {"time_limit": seconds, "mip_rel_gap": effort.gap, "mip_max_nodes": effort.nodes}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            *(len(gains), matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMaximize)),
            *(
                0.0 if is_part else scale * rest,
                scale * gains,
                self._lower[free],
                self._upper[free],
            ),
            *((self._low - taken)[rows], (self._high - taken)[rows]),
            *(matrix.indptr, matrix.indices, matrix.data, whole.astype(np.int32)),
        )
        if starts:
            highs.setSolution(len(gains), np.arange(len(gains), dtype=np.int32), x[free])
        highs.run()
        if free.all() and highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            self._may_exist = False
        info, is_optimal = (
            highs.getInfo(),
            highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        )
        if not (
            is_optimal
            or (whole.any() and info.primal_solution_status == highspy.kSolutionStatusFeasible)
        ):
            return None
        held[free] = highs.getSolution().col_value
        value = self._value(held)
        return Solution(held, value, info.mip_dual_bound / scale if whole.any() else value)


def _better(one: Solution | None, other: Solution | None) -> Solution | None:
    """The better solution, with the tighter bound."""
    if not (one and other):
        return one or other
    return replace(other if other.value > one.value else one, bound=min(one.bound, other.bound))
