"""Solve a `Program` with HiGHS, for as long as is allowed.

A small program goes to branch and bound whole. On a larger one that finds good answers too late. So
an answer comes by relax-and-fix: from the relaxation, one window of steps after another is made
whole. Windows are then solved again with all other integers fixed. While time lasts, more answers
are made, from the other end or in other windows, and each is crossed with the best: only the
integers in which they differ are free. Branch and bound has the last word, to tighten the bound.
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
_LEAN: dict[str, object] = {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
    **{
        f"mip_heuristic_run_{n}": False
        for n in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
}
"""In a window, these take more time than they save."""


@dataclass(frozen=True)
class Effort:
    """With no clock, only `nodes` and `passes` bound a search, so its answer never varies."""

    gap: float = 1e-4
    nodes: int = 2**31 - 1
    passes: int = 2**31 - 1  # answers to make and improve, after the first
    seconds_left: Callable[[], float] = lambda: inf

    def share(self, share: float) -> "Effort":
        """Of the time that is left now."""
        return self.at_most(share * self.seconds_left())

    def at_most(self, seconds: float) -> "Effort":
        if (left := self.seconds_left()) <= seconds:
            return self
        return replace(self, seconds_left=lambda: self.seconds_left() - (left - seconds))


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
        self._relaxation: Solution | None = None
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
        best, is_long, seconds = None, program.steps > LONG, effort.seconds_left()
        each_s = seconds * (2.0 if is_long else 0.4) * self._width / program.steps
        if program.integer.sum() <= _FEW_INTEGERS:
            best = self._branched(effort.share(0.3), known)
        best = best or _better(known, self._relax_and_fix(effort.share(0.8), each_s, self._width))
        if not (best or (self._may_exist and (best := self._branched(effort.share(0.6), None)))):
            return None
        search, first_s = effort.share(1.0 if is_long else 0.93), seconds - effort.seconds_left()
        for turn in range(min(effort.passes, 1 if is_long else 12)):
            if best.gap <= effort.gap or search.seconds_left() < (0.8 * first_s if turn else 0):
                break
            width = self._width + turn // 2 * (self._width // 3 + 1) * (-1) ** (turn // 2)
            if (
                found := self._relax_and_fix(search, each_s, max(width, 3), turn % 2 == 1)
                if turn
                else best
            ):
                found = self._by_windows(found, search, each_s / 2)
                worse, best = sorted((best, found), key=lambda one: one.value)
                best = (
                    self._crossed(_better(best, worse) or best, worse, search.at_most(seconds / 12))
                    if turn
                    else best
                )
        is_bounded = seconds < inf or program.integer.sum() <= _FEW_INTEGERS  # its root may be slow
        if best.gap > effort.gap and effort.passes and is_bounded and not is_long:
            best = self._branched(effort, best) or best
        return self._polished(best)

    def _branched(self, effort: Effort, known: Solution | None) -> Solution | None:
        x = known.x if known else self._lower
        found = self._solve(x, self._all, self._program.integer, effort, starts=bool(known))
        return _better(known, found)

    def _by_windows(self, best: Solution, effort: Effort, each_s: float) -> Solution:
        """Each is solved again only if a neighbour has gained since."""
        step, integer, width = self._program.step, self._program.integer, self._width
        reach, due = (
            np.where(integer, 0, _MARGIN),
            list(range(0, self._program.steps - width // 2, width // 2)),
        )
        while due and effort.seconds_left() > 0:
            first, before = due.pop(0), best.value
            best = self._improved(
                best,
                (first - reach <= step) & (step < first + width + reach),
                effort.at_most(each_s),
            )
            if best.value - before > 3 * effort.gap * abs(before):
                due += [
                    one
                    for one in (first - width // 2, first + width // 2)
                    if one >= 0 and one not in due
                ]
        return self._polished(best)

    def _crossed(self, best: Solution, other: Solution, effort: Effort) -> Solution:
        return self._improved(
            best, ~self._program.integer | (np.abs(best.x - other.x) > 1e-6), effort, True
        )

    def _improved(
        self, best: Solution, free: Flags, effort: Effort, is_wide: bool = False
    ) -> Solution:
        part = replace(effort, gap=effort.gap / 10)
        found = self._solve(best.x, free, self._program.integer, part, starts=True, is_wide=is_wide)
        return _better(best, found and replace(found, bound=inf)) or best

    def _relax_and_fix(
        self, effort: Effort, each_s: float, width: int, backwards: bool = False
    ) -> Solution | None:
        if self._may_exist and self._relaxation is None:
            self._relaxation = self.relaxed(effort)
        if not (self._may_exist and (relaxed := self._relaxation)):
            return None
        program, integer, x = self._program, self._program.integer, relaxed.x
        step = program.steps - 1 - program.step if backwards else program.step
        for first in range(0, program.steps, width):
            whole = integer & (step < first + width)
            if (np.abs(x - x.round())[whole] < 1e-9).all():
                continue
            for back, ahead, seconds in ((0, 1, each_s), (2, 8, 3 * each_s)):
                begin = first - back * width
                free = step >= np.where(integer, begin, begin - _MARGIN)
                free &= step < first + width + ahead * _MARGIN
                part = replace(effort.at_most(seconds), gap=max(effort.gap, 1e-3))
                if found := self._solve(x, free, whole, part, is_part=True):
                    x = found.x
                    break
            else:
                return None
        return Solution(x, self._value(x), relaxed.bound)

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
        is_wide: bool = False,
    ) -> Solution | None:
        """Over the `free` columns, with the others held at `x`."""
        if (seconds := effort.seconds_left()) <= 0 or not free.any():
            return None
        held = np.where(free, 0.0, x)
        matrix, taken = self._matrix[:, free], self._matrix @ held
        rows = np.bincount(matrix.indices, minlength=len(taken)) > 0 if held.any() else slice(None)
        matrix, gains, whole = matrix[rows].tocsc(), self._gains[free], whole[free]
        scale = 100 / max(float(np.abs(gains).max(initial=0.0)), 1e-30)
        rest = self._value(held)
        highs = highspy.Highs()
        options = _OPTIONS | ({} if is_wide or free.all() else _LEAN)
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
