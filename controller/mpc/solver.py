"""Solve a problem, on a program that was built for its size."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from basin.arrays import Floats, zeroed
from basin.conditions import Conditions
from basin.model import Model
from basin.packed import NONE
from basin.plant import Plant
from basin.terms import FLOW, Scales
from controller.mpc.bounds import row_bounds, variable_bounds
from controller.mpc.layout import Layout, storage_limits
from controller.mpc.problem import Iterate, NoSolution, Problem, Solved
from controller.mpc.program import Program
from controller.mpc.stage import stage_function
from planners.search import Search
from planners.value import Surface

_NEGLIGIBLE = 3e-4
"""An interior-point method never quite shuts a gate. A scaled setpoint below this is zero."""


class Solver:
    """Not for two threads at once: CasADi would crash."""

    def __init__(self, plant: Plant, scales: Scales) -> None:
        self._layout = Layout(Model.exact(plant, scales), scales)
        self._search = Search(self._layout.model, scales)
        self._stage = stage_function(self._layout)
        self.program: Callable[..., Program] = lru_cache(maxsize=12)(self._build)

    def __call__(self, problem: Problem) -> Solved:
        members, steps, _ = problem.scenarios.flows.shape
        arguments, iterations = self._arguments(problem), 0
        program = self.program(problem.surface, members, steps)
        for attempt in _attempts(members, steps, problem.warm is not None):
            result, stats = getattr(program, attempt)(arguments)
            iterations += stats["iter_count"]
            if stats["success"]:
                return self._solved(problem, result, iterations)
        raise NoSolution(f"the solver ended with {stats['return_status']}")

    def prepare(self, problem: Problem) -> None:
        """Build what `problem` needs, so that a deadline on solving it need not cover that."""
        members, steps, _ = problem.scenarios.flows.shape
        for attempt in _attempts(members, steps, is_warm=True):
            getattr(self.program(problem.surface, members, steps), attempt)
        self._arguments(replace(problem, warm=None))

    def _build(self, surface: Surface, members: int, steps: int) -> Program:
        return Program(self._layout, self._stage, surface, members, steps)

    def _arguments(self, problem: Problem) -> dict[str, Floats]:
        when, rivers = self._with_tail(problem)
        low, high = variable_bounds(self._layout, problem, when)
        lower, upper = row_bounds(self._layout, problem, high)
        parameters = self._parameters(problem, when, rivers)
        start = self._start(problem, len(when.seconds))
        if not (np.isfinite(parameters).all() and np.isfinite(start.variables).all()):
            raise NoSolution("its inputs are not all finite")
        arrays: dict[str, Any] = {"p": parameters, "x0": np.clip(start.variables, low, high)}
        arrays |= {"lam_x0": start.bound_prices, "lam_g0": start.row_prices}
        arrays |= {"lbx": low, "ubx": high, "lbg": lower, "ubg": upper}
        return {name: array.ravel() for name, array in arrays.items()}

    def _solved(self, problem: Problem, result: dict[str, Any], iterations: int) -> Solved:
        layout, where, steered = self._layout, self._layout.variables, self._layout.model.steered
        members, steps, _ = problem.scenarios.flows.shape
        x, bound_prices, row_prices = (
            result[key].reshape(members, steps + layout.tail, -1)[:, :steps]
            for key in ("x", "lam_x", "lam_g")
        )
        x[1:, 0, steered] = x[0, 0, steered]
        natural = x * layout.units
        shut = (x[..., where["flows"]] < _NEGLIGIBLE) & np.isnan(problem.fixed)
        shut[:, 1:] = False
        worth = row_prices[:, 0, layout.rows["balance"]].sum(axis=0) * layout.reward_unit
        return Solved(
            flows=np.where(shut, 0.0, natural[..., where["flows"]]),
            storage=natural[..., where["stored"]] + layout.model.empty,
            worth=worth / layout.units[where["stored"]],
            iterate=Iterate(*(a.astype(np.float32) for a in (x, bound_prices, row_prices))),
            iterations=iterations,
        )

    def _with_tail(self, problem: Problem) -> tuple[Conditions, Floats]:
        """Repeat the last step, counting only what the water under way has yet to pass."""
        net, steps = self._layout.model.net, len(problem.when.seconds)
        blocks = np.arange(steps + self._layout.tail)
        rows = np.minimum(blocks, steps - 1)
        when = problem.when.during(rows)
        node, whole_plant = net.terms["node"], np.where(net.terms["sense"] == 0, len(blocks), 0)
        tails = np.where(node == NONE, whole_plant, net.nodes["tail"][node])
        when.rate[blocks[:, None] >= steps + tails] = 0.0
        when.rate[0, (net.terms["anchor"] != 0) & np.isnan(problem.state.anchors)] = 0.0
        return when, problem.scenarios.flows[:, rows]

    def _parameters(self, problem: Problem, when: Conditions, rivers: Floats) -> Floats:
        columns = [when.seconds, when.rate, when.threshold, when.evaporation, when.available]
        shared = np.tile(np.column_stack([*columns, self._spill_prices(when)]), (len(rivers), 1, 1))
        storage, under_way, anchors = problem.state
        ending = problem.surface.normalised(problem.ending, self._layout.reward_unit)
        parts = [np.concatenate([shared, rivers], axis=2), storage, under_way]
        parts += [zeroed(anchors), ending, problem.scenarios.chance]
        return np.concatenate([np.ravel(part) for part in parts])

    def _spill_prices(self, when: Conditions) -> Floats:
        """[step, lake]. A m³ that spills goes on paying for the lake's upper limits as if it had
        stayed. Or else the solver would keep them by spilling from a lake that is not full."""
        model = self._layout.model
        prices = np.zeros(when.evaporation.shape)
        for lake, reservoir in enumerate(model.plant.reservoirs):
            for k in storage_limits(model, reservoir):
                binds = (model.terms[k].sense > 0) & (when.threshold[:, k] < reservoir.full_m3)
                prices[:, lake] -= model.terms[k].weight * when.rate[:, k] * binds
        return np.cumsum(prices[::-1], axis=0)[::-1]

    def _start(self, problem: Problem, blocks: int) -> Iterate:
        """The last solution, moved on in time. Failing that, or given a guess, a simulation."""
        layout, (members, steps, _) = self._layout, problem.scenarios.flows.shape
        if problem.warm and problem.warm.variables.shape[2] == layout.variables.size:
            start = problem.warm.shifted(problem.steps_since_warm, members, blocks)
            if problem.guess is None:
                return start
        else:
            sizes = (layout.variables.size, layout.variables.size, layout.rows.size)
            start = Iterate(*(np.zeros((members, blocks, size), np.float32) for size in sizes))
        model, flows = layout.model, problem.scenarios.flows
        asked = self._search.passing(flows) if problem.guess is None else problem.guess
        asked = np.where(np.isnan(problem.fixed), asked, problem.fixed)
        by_route = problem.guess is None
        run = model.roll_out(problem.state, problem.when, flows, asked, by_route)
        outlets = model.flows(run.readings)
        passed = outlets @ (model.outlet_nodes[:, None] == model.lake_nodes)
        spill = model.of_lakes(run.readings, FLOW) - passed
        slack = run.raw[..., layout.hinges] ** (1 / model.net.terms["exponent"][layout.hinges])
        parts = [outlets, spill, np.zeros_like(spill), run.storage[:, 1:] - model.empty, slack]
        variables = (np.concatenate(parts, axis=2) / layout.units).astype(np.float32)
        return replace(start, variables=variables[:, np.minimum(np.arange(blocks), steps - 1)])


def _attempts(members: int, steps: int, is_warm: bool) -> tuple[str, ...]:
    """On an ensemble over several steps, SQP fails about as often as not."""
    return ("quick", "warm", "cold") if is_warm and 1 in (members, steps) else ("warm", "cold")
