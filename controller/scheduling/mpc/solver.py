"""The economic MPC's nonlinear program, built once for each size and solved at each decision.

    max  Σ_m p_m ( Σ_t reward(x_mt, u_mt, q_mt) + V(x_mT) )

over the outlet flows u of each inflow scenario m, which all share the first step's. V is the
terminal value (the terminal cost, with its sign turned): the plan's cost-to-go at the horizon's
end. The multiplier of a reservoir's first water balance is its water value.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from basin.arrays import Floats, Symbol, zeroed
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import FLOW, Scales
from basin.plant.plant import Plant
from controller.scheduling.mpc.bounds import row_bounds, variable_bounds
from controller.scheduling.mpc.layout import Layout, storage_limits
from controller.scheduling.mpc.nlp import COLD, WARM, Ipopt, Nlp, Sqp
from controller.scheduling.mpc.problem import Iterate, NoSolution, Problem, Solved
from controller.scheduling.mpc.stage import stage_function
from planners.dp.search import Search
from planners.value.function import Surface

_NEGLIGIBLE = 3e-4
"""An interior-point method never quite shuts a gate. A scaled setpoint below this is zero."""


class Program:
    """Variables, constraints and parameters each come as a block for every member and step.

    After the horizon comes a tail of steps that hold the last flows until the water in transit has
    passed every point. There, and where a member shares the first decision, a block's own variables
    are unused. Their bounds fix them, and IPOPT drops them.
    """

    def __init__(
        self, layout: Layout, stage: ca.Function, surface: Surface, members: int, steps: int
    ) -> None:
        model, blocks = layout.model, steps + layout.tail
        rest, where = model.at_rest(model.empty), layout.variables
        x = ca.SX.sym("x", where.size, members * blocks)
        p = ca.SX.sym("p", layout.parameters.size, members * blocks)
        start = [
            ca.SX.sym("storage", len(rest.storage)),
            ca.SX.sym("in_transit", *rest.in_transit.shape),
            ca.SX.sym("anchors", len(rest.anchors)),
        ]
        terminal, probability = (
            ca.SX.sym("terminal", surface.size, members),
            ca.SX.sym("probability", members),
        )
        coefficients = ca.SX.sym("coefficients", surface.size)
        fill = ca.SX.sym("fill", len(rest.storage))
        value = ca.Function("value", [coefficients, fill], [surface.symbolic(coefficients, fill)])
        controlled = model.controlled.tolist()
        held = controlled + list(range(where["spill"].start, where["spill"].stop))

        reward: Symbol = 0.0
        rows = []
        for m in range(members):
            state, last = start, x[:, 0]
            for t in range(blocks):
                block = x[:, m * blocks + t]
                if t == 0 or t >= steps:
                    taken = controlled if t == 0 else held
                    block[taken] = last[taken]
                powered = (t < steps + model.net.nodes["tail"]).astype(float)
                gain, row, *state = stage(block, *state, p[:, m * blocks + t], powered)
                reward, last = reward + probability[m] * gain, block
                rows.append(row)
                if t == steps - 1:  # the terminal value, with the water in transit counted in
                    left = state[0] + ca.sparsify(ca.DM(model.net.lands.T)) @ ca.sum2(state[1])
                    reward += probability[m] * value(
                        terminal[:, m], (left - model.empty) / model.usable
                    )
        parameters = ca.veccat(p, start[0], start[1].T, start[2], terminal, probability)
        constraints = ca.densify(ca.vertcat(*rows))
        self._nlp = Nlp(ca.vec(x), parameters, -reward, constraints)

    @cached_property
    def quick(self) -> Sqp:
        return Sqp(self._nlp)

    @cached_property
    def warm(self) -> Ipopt:
        """For a start near the optimum."""
        return Ipopt(self._nlp, WARM)

    @cached_property
    def cold(self) -> Ipopt:
        """Slower and surer."""
        return Ipopt(self._nlp, COLD)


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
            result[key].reshape(members, steps + layout.tail, -1)[:, :steps]
            for key in ("x", "lam_x", "lam_g")
        )
        x[1:, 0, controlled] = x[0, 0, controlled]
        natural = x * layout.units
        shut = (x[..., where["flows"]] < _NEGLIGIBLE) & np.isnan(problem.fixed)
        shut[:, 1:] = False
        water_value = row_multipliers[:, 0, layout.rows["balance"]].sum(axis=0) * layout.reward_unit
        return Solved(
            flows=np.where(shut, 0.0, natural[..., where["flows"]]),
            storage=natural[..., where["stored"]] + layout.model.empty,
            water_value=water_value / layout.units[where["stored"]],
            iterate=Iterate(
                *(a.astype(np.float32) for a in (x, bound_multipliers, row_multipliers))
            ),
            iterations=iterations,
        )

    def _with_tail(self, problem: Problem) -> tuple[Conditions, Floats]:
        """Repeat the last step, counting only what the water in transit has yet to pass."""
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
        storage, in_transit, anchors = problem.state
        terminal = problem.surface.normalised(problem.terminal, self._layout.reward_unit)
        parts = [np.concatenate([shared, rivers], axis=2), storage, in_transit]
        parts += [zeroed(anchors), terminal, problem.scenarios.probability]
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
        passed = outlets @ (model.outlet_nodes[:, None] == model.reservoir_nodes)
        spill = model.of_reservoirs(run.readings, FLOW) - passed
        slack = run.raw[..., layout.hinges] ** (1 / model.net.terms["exponent"][layout.hinges])
        parts = [outlets, spill, np.zeros_like(spill), run.storage[:, 1:] - model.empty, slack]
        variables = (np.concatenate(parts, axis=2) / layout.units).astype(np.float32)
        return replace(start, variables=variables[:, np.minimum(np.arange(blocks), steps - 1)])


def _attempts(members: int, steps: int, is_warm: bool) -> tuple[str, ...]:
    """On an ensemble over several steps, SQP fails about as often as not."""
    return ("quick", "warm", "cold") if is_warm and 1 in (members, steps) else ("warm", "cold")
