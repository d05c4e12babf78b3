"""Check the solver's schedule on the simulator: that it can be carried out, and is not absurd.

A local solver may report a poor schedule as optimal. The true optimum is unknown, but it cannot be
clearly worse than a simple alternative, such as passing the inflow.
"""

import numpy as np

from basin.arrays import Floats, expected
from basin.physics.model import Model, Rollout
from basin.physics.terms import FLOW, Scales
from controller.scheduling.mpc.layout import Layout
from controller.scheduling.mpc.problem import NoSolution, Problem, Solved
from planners.dp.search import Search

_DRIFT = 0.03
"""How far the solver's storages may stray from the simulator's: a share of storage plus flow."""
_MARGIN = 0.05
"""How far a plan may trail an alternative: a share of the everyday gains plus its own costs."""


class Audit:
    def __init__(self, model: Model, scales: Scales) -> None:
        self._model, self._search = model, Search(model, scales)
        self._reward_unit = Layout(model, scales).reward_unit
        self._unbanded = model.unbanded

    def confirmed(self, problem: Problem, solved: Solved) -> tuple[Floats, Rollout]:
        """The flows to follow, and their simulation. Raises `NoSolution` if there are none."""
        flows, run = solved.flows, self.simulated(problem, solved)
        if problem.guess is not None and flows.shape[1] == 1:
            return self._better(problem, flows, np.broadcast_to(problem.guess, flows.shape))
        if not problem.ranges:  # the alternatives keep to no commitment, and pay for no start
            self._refuse_nonsense(problem, flows, run)
        return flows, run

    def simulated(self, problem: Problem, solved: Solved) -> Rollout:
        """Raises `NoSolution` unless the solver's flows lead to the solver's storages."""
        if not (np.isfinite(solved.flows).all() and np.isfinite(solved.storage).all()):
            raise NoSolution("the solver returned numbers that are not finite")
        run = problem.simulated(self._unbanded, solved.flows)
        self._refuse_drift(problem, solved, run)
        return run

    def _refuse_drift(self, problem: Problem, solved: Solved, run: Rollout) -> None:
        """A reservoir that has run dry is left out, as only the solver's stays in debt."""
        released = self._model.of_reservoirs(run.readings, FLOW) * problem.when.seconds[:, None]
        size = self._model.usable + np.cumsum(np.abs(released), axis=1)
        drift = np.abs(run.storage[:, 1:] - solved.storage) / size
        drift[np.logical_or.accumulate(solved.storage < np.minimum(self._model.empty, 0), 1)] = 0.0
        worst = expected(problem.scenarios.probability, drift).max()
        if not worst <= _DRIFT:
            raise NoSolution(f"its storages were {worst:.0%} off when its plan was simulated")

    def _better(self, problem: Problem, *rivals: Floats) -> tuple[Floats, Rollout]:
        """For one step, the better of the solver and the search, which sees the true kinks."""
        runs = [(flows, problem.simulated(self._model, flows)) for flows in rivals]
        return max(runs, key=lambda pair: self._gain(problem, pair[1]))

    def _refuse_nonsense(self, problem: Problem, flows: Floats, run: Rollout) -> None:
        """The alternative must also win with the limits left out, whose steep prices would
        otherwise magnify the solver's rounding."""
        gain = self._gain(problem, run)
        for name, rival in self._alternatives(problem, flows).items():
            if not (lead := self._gain(problem, rival) - gain) > 0:
                continue
            costs, penalties = self._losses(problem, run)
            margin = _MARGIN * (self._reward_unit * flows.shape[1] + costs)
            if lead > margin and lead + self._losses(problem, rival)[1] - penalties > margin:
                raise NoSolution(f"its plan did worse than {name} when both were simulated")

    def _alternatives(self, problem: Problem, flows: Floats) -> dict[str, Rollout]:
        """Like the plan, each has one first decision for all members, and keeps any override."""
        scenarios, free = problem.scenarios, np.isnan(problem.fixed)
        passing, runs = self._search.passing(scenarios.flows), {}
        passing[:, 0] = scenarios.probability @ passing[:, 0]
        if free.all():
            runs["passing the inflow"] = problem.simulated(self._unbanded, passing, by_route=True)
        ordinary = np.maximum(passing.max(axis=(0, 1)), self._search.usual)
        ceiling = np.where(free, ordinary[self._model.net.outlets["route"]], np.inf)
        if (flows > ceiling).any():
            calmer = np.minimum(flows, ceiling)
            runs["a calmer copy of itself"] = problem.simulated(self._unbanded, calmer)
        return runs

    def _gain(self, problem: Problem, run: Rollout) -> float:
        return float(problem.weights @ problem.outcomes(self._model, run))

    def _losses(self, problem: Problem, run: Rollout) -> tuple[float, float]:
        """What a run is expected to lose to costly objectives, and to limits."""
        amounts = np.einsum("m,mtk,tk->k", problem.weights, run.raw, problem.when.rate)
        terms, objectives = self._model.net.terms, len(self._model.plant.objectives)
        lost = -terms["weight"] * amounts * (terms["sense"] != 0)
        return float(lost[:objectives].sum()), float(lost[objectives:].sum())
