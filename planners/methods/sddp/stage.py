"""A stage's linear program on HiGHS. It is kept warm: between solves only bounds change."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from basin.arrays import Floats
from basin.errors import InputError
from basin.physics.conditions import Conditions
from basin.physics.linear.program import Affine
from basin.physics.linear.relaxed import Relaxed
from basin.physics.linear.terms import priced
from basin.physics.terms import RANK_FACTORS, Scales

_TIE = 1e-5
"""What spill costs, as a share of the usual water value: it breaks ties in favour of keeping."""
_OPTIONS = {"output_flag": False, "threads": 1, "presolve": "off", "solver": "simplex"}
_OPTIMAL = highspy.HighsModelStatus.kOptimal


@dataclass(frozen=True, eq=False)
class Stage:
    """Plain data that can cross to another process. A state is the fills and then the rivers' z."""

    matrix: Any  # sparse, by column
    rows: tuple[Floats, Floats]  # lower and upper bounds
    columns: tuple[Floats, Floats]
    gains: Floats  # [level of prices, column]
    offsets: Floats  # [level of prices]
    given: NDArray[np.int32]  # the columns of the fills at its start, and of its own z
    left: NDArray[np.int32]  # those of the state that it leaves


def stages_of(
    form: Relaxed, scales: Scales, levels: Sequence[Conditions], unit: float
) -> list[Stage]:
    """`levels` are the conditions at each level of prices. Gains are in `unit`."""
    model, program = form.model, form.program
    reward, slacks = priced(form)
    for k, slack in slacks.items():
        reward += slack * (model.terms[k].weight * form.when.rate[:, k])
    dearest = 2 + 2 * sum(RANK_FACTORS[limit.rank] for limit in model.plant.limits)
    losses = form.lacking * (dearest * scales.steepest) + form.spilled * (_TIE * scales.water_value)
    reward -= losses * form.seconds
    for column in form.unbounded:
        program.upper[column.columns] = np.inf

    def at(when: Conditions) -> Affine:
        more = (when.rate - form.when.rate) * model.net.terms["weight"]
        readings = (form.readings[reading] for reading in model.net.terms["reading"])
        return sum((r * by for r, by in zip(readings, more.T, strict=True)), reward) * (1 / unit)

    rewards, count, (matrix, low, high) = list(map(at, levels)), program.steps, program.matrix()
    gains: Floats = np.array(
        [np.bincount(r.columns.ravel(), r.factors.ravel(), matrix.shape[1]) for r in rewards], float
    )
    offsets, by_row = np.array([r.constant for r in rewards]), matrix.tocsr()
    given, left = (
        np.array([one.columns[0, 0] // count for one in (*fills, *form.ratios)], dtype=np.int32)
        for fills in (form.before, form.after)
    )
    stages = []
    for t in range(count):
        own = by_row[:, t::count]
        used = np.diff(own.indptr) > 0
        rows, columns = (low[used], high[used]), (program.lower[t::count], program.upper[t::count])
        priced_at = gains[:, t::count], offsets[:, t]
        stages.append(Stage(own[used].tocsc(), rows, columns, *priced_at, given, left))
    return stages


class Solved(NamedTuple):
    value: float  # its reward and the cuts' value of what it leaves
    later: float  # that second part
    x: Floats


class StageProgram:
    """A cut is a row of an intercept and the slopes with the state. The least of them counts."""

    def __init__(self, stage: Stage, level: int) -> None:
        self._stage, self._offset, matrix = stage, float(stage.offsets[level]), stage.matrix
        self._highs = highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        count = matrix.shape[1]
        highs.passModel(
            *(count, matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kColwise)),
            *(
                int(highspy.ObjSense.kMaximize),
                0.0,
                stage.gains[level],
                *stage.columns,
                *stage.rows,
            ),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(count, dtype=np.int32)),
        )
        highs.addCol(1.0, -np.inf, np.inf, 0, np.zeros(0, dtype=np.int32), np.zeros(0))
        self._picked = itemgetter(*stage.given.tolist())
        self._in_a_cut = np.append(count, stage.left).astype(np.int32)

    def add(self, cuts: Floats) -> None:
        (count, width), factors = cuts.shape, -cuts
        factors[:, 0] = 1.0
        starts, columns = np.arange(count, dtype=np.int32) * width, np.tile(self._in_a_cut, count)
        bounds = np.full(count, -np.inf), np.ascontiguousarray(cuts[:, 0])
        self._highs.addRows(count, *bounds, count * width, starts, columns, factors.ravel())

    def solve(self, given: Floats) -> Solved:
        value, x = self._value(given), np.array(self._highs.getSolution().col_value)
        return Solved(value, x[-1], x[:-1])

    def marginal(self, givens: Floats) -> tuple[Floats, Floats]:
        """For each row of `givens`: the value, and its slopes with those columns."""
        values, duals = [], []
        for given in givens:
            values.append(self._value(given))
            duals.append(self._picked(self._highs.getSolution().col_dual))
        return np.array(values), np.array(duals)

    def _value(self, given: Floats) -> float:
        highs, columns = self._highs, self._stage.given
        highs.changeColsBounds(len(columns), columns, given, given)
        highs.run()
        if highs.getModelStatus() != _OPTIMAL:
            self._again()
        return float(highs.getObjectiveValue() + self._offset)

    def _again(self) -> None:
        """Nearly parallel cuts can spoil a basis. Start without it, and then by another method."""
        for solver in ("simplex", "ipm"):
            self._highs.clearSolver()
            self._highs.setOptionValue("solver", solver)
            self._highs.run()
            self._highs.setOptionValue("solver", "simplex")
            if self._highs.getModelStatus() == _OPTIMAL:
                return
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        raise InputError(
            f"sddp could not solve a stage ({status}). Try another --seed or --method."
        )
