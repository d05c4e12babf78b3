"""Plain SDDP on highspy: a warm linear program for each stage, which keeps every cut.

A unit of water is a month of `LOCAL_M3S`, and one of money is what that usually makes in a plant.
"""

from collections.abc import Iterator

import highspy
import numpy as np

from benchmarks.peers.cascade import LOCAL_M3S, Floats
from benchmarks.peers.monthly import MONTH, START_FILL, Bounding, Monthly

_WATER_M3 = LOCAL_M3S * MONTH


class _Month:
    """Its columns are the storages before and after, z, turbines, spills and the future's value."""

    def __init__(self, river: Monthly, t: int, money: float) -> None:
        self.count = n = len(river.usable_m3)
        self.errors, self.persistence = river.errors[t], river.persistence[t]
        self.fixed = np.r_[:n, 2 * n : 3 * n].astype(np.int32)
        self.in_cuts = np.r_[n : 3 * n, 5 * n].astype(np.int32)
        self.lp = lp = highspy.Highs()
        for name, value in (("output_flag", False), ("threads", 1), ("presolve", "off")):
            lp.setOptionValue(name, value)
        gains, turbines = river.per_m3 * _WATER_M3 / money, river.turbines_m3s / LOCAL_M3S
        upper, cost = np.full(5 * n + 1, np.inf), np.zeros(5 * n + 1)
        upper[n : 2 * n], upper[3 * n : 4 * n] = river.usable_m3 / _WATER_M3, turbines
        upper[-1], cost[3 * n : 4 * n], cost[-1] = (gains[t + 1 :] @ turbines).sum(), gains[t], 1.0
        lp.addVars(len(upper), np.zeros(len(upper)), upper)
        lp.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
        for i in range(n):
            before, after, z, turbined, spilled = range(i, 5 * n, n)
            arriving = {z: river.mean_m3s[t, i] / LOCAL_M3S}
            arriving |= {turbined - 1: 1.0, spilled - 1: 1.0} if i else {}
            self._require(arriving | {before: 1.0, after: -1.0, turbined: -1.0, spilled: -1.0}, 0.0)
            self._require(arriving | {spilled: -1.0}, np.inf)

    def _require(self, terms: dict[int, float], most: float) -> None:
        self.lp.addRow(0.0, most, len(terms), list(terms), list(terms.values()))

    def outcomes(self, state: Floats) -> Floats:
        """[sample, state]: the storages, and the z that follow those of `state`."""
        outcomes = np.tile(state, (len(self.errors), 1))
        outcomes[:, self.count :] = self.errors * (1 + self.persistence * (state[self.count :] - 1))
        return outcomes

    def solve(self, outcome: Floats) -> highspy.HighsSolution:
        self.lp.changeColsBounds(len(outcome), self.fixed, outcome, outcome)
        for _ in range(2):
            self.lp.run()
            if self.lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return self.lp.getSolution()
            self.lp.clearSolver()
        raise RuntimeError("A stage has no optimum, even from a cold start.")

    def expected(self, state: Floats) -> tuple[float, Floats]:
        """The mean value from `state`, and its gradient."""
        duals, value = [], 0.0
        for outcome in self.outcomes(state):
            duals.append(self.solve(outcome).col_dual)
            value += self.lp.getObjectiveValue()
        gradients = np.array(duals)[:, self.fixed]
        gradients[:, self.count :] *= self.errors * self.persistence
        return value / len(duals), gradients.mean(axis=0)

    def cut(self, state: Floats, value: float, gradient: Floats) -> None:
        factors = np.append(-gradient, 1.0)
        self.lp.addRow(-np.inf, value - gradient @ state, len(factors), self.in_cuts, factors)


class Cutter(Bounding):
    def bounds(self, rng: np.random.Generator) -> Iterator[float]:
        river, (stages, samples, n) = self.river, self.river.errors.shape
        money = float(river.per_m3.mean()) * _WATER_M3
        months = [_Month(river, t, money) for t in range(stages)]
        start = np.append(START_FILL * river.usable_m3 / _WATER_M3, np.ones(n))
        while True:
            states = [start]
            for month in months[:-1]:
                outcome = month.outcomes(states[-1])[rng.integers(samples)]
                states.append(np.maximum(month.solve(outcome).col_value[n : 3 * n], 0.0))
            for t in range(stages - 1, 0, -1):
                months[t - 1].cut(states[t], *months[t].expected(states[t]))
            yield months[0].expected(start)[0] * money
