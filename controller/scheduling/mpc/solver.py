"""Solves the MPC's program: its bounds, parameters and start, and the solvers to try."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from basin.arrays import Floats, zeroed
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.terms import FLOW, Scales
from basin.plant.plant import Plant
from controller.scheduling.mpc.bounds import row_bounds, variable_bounds
from controller.scheduling.mpc.goal_programming import GoalProgram
from controller.scheduling.mpc.layout import Layout, storage_limits
from controller.scheduling.mpc.problem import Iterate, NoSolution, Problem, Solved
from controller.scheduling.mpc.program import Program
from controller.scheduling.mpc.stage import level_corrections, stage_function
from controller.scheduling.outlook import with_tail
from controller.scheduling.ranks import Ranks
from planners.dp.search import Search
from planners.value.function import Surface

_NEGLIGIBLE = 3e-4
"""An interior-point method never quite shuts a gate. A scaled setpoint below this is zero."""


class Solver:
    """Not for two threads at once: CasADi would crash."""

    def __init__(self, plant: Plant, scales: Scales) -> None:
        self._layout = Layout(Model.exact(plant, scales), scales)
        self._search = Search(self._layout.model, scales)
        self._is_large = plant.is_large
        self._stage = stage_function(self._layout)
        self.program: Callable[..., Program] = lru_cache(maxsize=12)(self._build)
        self._in_rank_order = lru_cache(maxsize=6)(partial(GoalProgram, self._layout))
        self._ranks, self._corrections = (
            Ranks(self._layout.model, scales),
            level_corrections(self._layout),
        )

    def __call__(self, problem: Problem) -> Solved:
        members, steps, _ = problem.scenarios.flows.shape
        arguments, iterations = self._arguments(problem), 0
        program = self.program(problem.surface, members, steps)
        if ranking := problem.ranking:
            x, iterations = self._goal_program(problem)(self._ranks, ranking, arguments)
            result = {"x": x, "lam_x": arguments["lam_x0"], "lam_g": arguments["lam_g0"]}
            return self._solved(problem, result, iterations)
        attempts = _attempts(members, steps, problem.warm is not None and not self._is_large)
        for attempt in (*attempts, *["patient"] * problem.is_patient):
            result, stats = getattr(program, attempt)(arguments)
            iterations += stats["iter_count"]
            if stats["success"]:
                return self._solved(problem, result, iterations)
        raise NoSolution(f"the solver ended with {stats['return_status']}")

    def prepare(self, problem: Problem) -> None:
        """Build what `problem` needs, so that a deadline on solving it need not cover that."""
        members, steps, _ = problem.scenarios.flows.shape
        for attempt in _attempts(members, steps, is_warm=not self._is_large):
            getattr(self.program(problem.surface, members, steps), attempt)
        if problem.ranking:
            self._goal_program(problem)
        self._arguments(replace(problem, warm=None))

    def _goal_program(self, problem: Problem) -> GoalProgram:
        safe = problem.ranking and problem.ranking.safe
        program = self.program(problem.surface, *problem.scenarios.flows.shape[:2])
        return self._in_rank_order(program, len(safe.bounds) if safe else 0)

    def _build(self, surface: Surface, members: int, steps: int) -> Program:
        return Program(self._layout, self._stage, surface, members, steps)

    def _arguments(self, problem: Problem) -> dict[str, Floats]:
        when = problem.whole or with_tail(self._layout.model, problem.when, problem.state.anchors)
        rows = np.minimum(np.arange(len(when.seconds)), len(problem.when.seconds) - 1)
        rivers = problem.scenarios.flows[:, rows]
        low, high = variable_bounds(self._layout, problem, when)
        lower, upper = row_bounds(self._layout, problem, high)
        parameters = self._parameters(problem, when, rivers)
        start = self._start(problem, len(when.seconds))
        if not (np.isfinite(parameters).all() and np.isfinite(start.variables).all()):
            raise NoSolution("its inputs are not all finite")
        arrays: dict[str, Any] = {"p": parameters, "x0": np.clip(start.variables, low, high)}
        arrays |= {"lam_x0": start.bound_multipliers, "lam_g0": start.row_multipliers}
        arrays |= {"lbx": low, "ubx": high, "lbg": lower, "ubg": upper}
        return {name: array.ravel() for name, array in arrays.items()}

    def _solved(self, problem: Problem, result: dict[str, Any], iterations: int) -> Solved:
        layout, where, controlled = (
            self._layout,
            self._layout.variables,
            self._layout.model.controlled,
        )
        members, steps, _ = problem.scenarios.flows.shape
        x, bound_multipliers, row_multipliers = (
            result[key].reshape(members, steps + layout.model.tail, -1)[:, :steps]
            for key in ("x", "lam_x", "lam_g")
        )
        x[1:, 0, controlled] = x[0, 0, controlled]
        natural = x * layout.units
        shut = (np.abs(x[..., where["flows"]]) < _NEGLIGIBLE) & np.isnan(problem.fixed)
        shut[:, 1:] = False
        water_value = row_multipliers[:, 0, layout.rows["balance"]].sum(axis=0) * layout.reward_unit
        flows = np.where(shut, 0.0, natural[..., where["flows"]])
        if problem.ranges:  # a hair beyond its range is inside a forbidden band
            ranges = problem.within(
                layout.model, layout.model.largest_flows * problem.when.available
            )
            flows = np.where(np.isnan(problem.fixed), np.clip(flows, *ranges), flows)
        return Solved(
            flows=flows,
            storage=natural[..., where["stored"]] + layout.model.empty,
            water_value=water_value / layout.units[where["stored"]],
            iterate=Iterate(
                *(a.astype(np.float32) for a in (x, bound_multipliers, row_multipliers))
            ),
            iterations=iterations,
        )

    def _parameters(self, problem: Problem, when: Conditions, rivers: Floats) -> Floats:
        threshold = when.threshold.copy()
        for k, correction in self._corrections.items():
            threshold[:, k] += correction(threshold[:, k])
        columns = [when.seconds, when.rate, threshold, when.evaporation, when.available]
        columns += [when.demand, when.reserved]
        shared = np.tile(np.column_stack([*columns, self._spill_prices(when)]), (len(rivers), 1, 1))
        storage, in_transit, anchors = problem.state
        terminal = problem.surface.normalised(problem.terminal, self._layout.reward_unit)
        parts = [np.concatenate([shared, rivers], axis=2), storage, in_transit]
        parts += [zeroed(anchors), terminal, problem.weights]
        return np.concatenate([np.ravel(part) for part in parts])

    def _spill_prices(self, when: Conditions) -> Floats:
        """The price of spill, as [step, reservoir].

        A m³ that spills goes on paying for the upper limits on storage as if it had stayed.
        Otherwise the solver would keep them by spilling from a reservoir that is not full.
        """
        model = self._layout.model
        prices = np.zeros(when.evaporation.shape)
        for index, reservoir in enumerate(model.plant.reservoirs):
            for k in storage_limits(model, reservoir):
                binds = (model.terms[k].sense > 0) & (when.threshold[:, k] < reservoir.full_m3)
                prices[:, index] -= model.terms[k].weight * when.rate[:, k] * binds
        return np.cumsum(prices[::-1], axis=0)[::-1]

    def _start(self, problem: Problem, blocks: int) -> Iterate:
        """The last solution, moved on in time. Failing that, or given a guess, a simulation."""
        layout, (members, steps, _) = self._layout, problem.scenarios.flows.shape
        guess = problem.ranking.flows if problem.ranking else problem.guess
        if problem.warm and problem.warm.variables.shape[2] == layout.variables.size:
            start = problem.warm.shifted(problem.steps_since_warm, members, blocks)
            if guess is None:
                return start
        else:
            sizes = (layout.variables.size, layout.variables.size, layout.rows.size)
            start = Iterate(*(np.zeros((members, blocks, size), np.float32) for size in sizes))
        model, flows = layout.model, problem.scenarios.flows
        asked = self._search.passing(flows) if guess is None else guess
        asked = np.where(np.isnan(problem.fixed), asked, problem.fixed)
        run = problem.simulated(model.unbanded if problem.ranking else model, asked, guess is None)
        outlets = model.flows(run.readings)
        passed = outlets @ (model.outlet_nodes[:, None] == model.reservoir_nodes)
        spill = model.of_reservoirs(run.readings, FLOW) - passed
        slack = run.raw[..., layout.hinges] ** (1 / model.net.terms["exponent"][layout.hinges])
        parts = [outlets, spill, np.zeros_like(spill), run.storage[:, 1:] - model.empty, slack]
        variables = np.concatenate(parts, axis=2) / layout.units
        variables = variables if problem.ranking else variables.astype(np.float32)
        return replace(start, variables=variables[:, np.minimum(np.arange(blocks), steps - 1)])


def _attempts(members: int, steps: int, is_warm: bool) -> tuple[str, ...]:
    """On an ensemble over several steps, SQP fails about as often as not."""
    return ("quick", "warm", "cold") if is_warm and 1 in (members, steps) else ("warm", "cold")
