"""The MPC in rank order: lexicographic goal programming, for when a limit has to give way.

Each priority's breach (see `ranks`) is minimised in turn, and its slacks are then held where they
came to rest. Last come the objectives. All these solves share one program, whose parameters say
what is minimised.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from basin.arrays import Floats, Ints
from controller.scheduling.mpc.layout import Layout
from controller.scheduling.mpc.nlp import COLD, Ipopt, Nlp
from controller.scheduling.mpc.problem import NoSolution, Ranking
from controller.scheduling.mpc.program import Program
from controller.scheduling.ranks import LINEAR, PRIORITIES, Ranks, priority

_GIVE, _MORE_GIVE = 2e-6, 1e-4
"""A held slack may grow by this share of its unit, so that the next solve has an interior."""
_SPILL_COST = 0.02
"""As a share of the usual water value: a gate is opened before a reservoir overflows."""
_KEPT = 1e-6
_FALSE_SPILL = 100.0
"""The price of spill times free storage, as a multiple of the most that spill could gain."""
_OPTIONS = COLD | {
    "max_iter": 1500,
    "tol": 1e-8,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 10,
    "nlp_scaling_method": "none",
}


@dataclass(frozen=True, eq=False)
class _Goals:
    """One entry for each slack: the program's hinges by member and step, then the safe storages."""

    priorities: Ints  # -1 for one that counts in no rank
    weights: Floats
    sizes: Floats  # of the slack's unit, as a breach


class GoalProgram:
    def __init__(self, layout: Layout, program: Program, bounds: int) -> None:
        """`bounds` is the number of safe storages."""
        self._layout, nlp, x, where = layout, program.nlp, program.blocks, layout.variables
        beyond, reservoirs = ca.SX.sym("beyond", bounds), len(layout.model.empty)
        on_storage, on_left = (ca.SX.sym(name, reservoirs, bounds) for name in ("storage", "left"))
        safe = ca.SX.sym("safe", bounds)
        slacks = ca.vertcat(ca.vec(x[where["slack"], :]), beyond)
        linear, square = (ca.SX.sym(name, slacks.numel()) for name in ("linear", "square"))
        objectives, falsehood = ca.SX.sym("objectives"), ca.SX.sym("falsehood")

        full = ca.repmat(ca.DM(layout.model.usable / layout.units[where["stored"]]), 1, x.size2())
        false = ca.dot(x[where["spill"], :], full - x[where["stored"], :]) + ca.sum1(
            ca.vec(x[where["lacking"], :])
        )
        overflow = _SPILL_COST * ca.sum1(ca.vec(x[where["spill"], :]))
        cost = (
            objectives * (nlp.f + overflow)
            + falsehood * false
            + ca.dot(linear + square * slacks, slacks)
        )
        excess = on_storage.T @ program.ends[:, 0] + on_left.T @ program.ends[:, 1] - safe
        whole = Nlp(
            ca.vertcat(nlp.x, beyond),
            ca.veccat(nlp.p, on_storage, on_left, safe, linear, square, objectives, falsehood),
            cost,
            ca.densify(ca.vertcat(nlp.g, excess - beyond)),
        )
        self._solve, self._rows = Ipopt(whole, _OPTIONS), whole.function(whole.g)

        def positions(size: int, part: slice) -> Ints:
            own = np.arange(x.size2() * size).reshape(-1, size)[:, part].ravel()
            return np.concatenate([own, x.size2() * size + np.arange(bounds)])

        self._slacks = positions(where.size, where["slack"])
        self._hinges = positions(layout.rows.size, layout.rows["hinge"])

    def __call__(
        self, ranks: Ranks, ranking: Ranking, ordinary: Mapping[str, Floats]
    ) -> tuple[Floats, int]:
        """From the ordinary program's arguments to its variables, with the iterations."""
        arguments, goals = self._posed(ranks, ranking, ordinary)
        try:
            x, iterations = self._in_order(arguments, goals, trusts_start=True)
        except NoSolution:  # the start is a simulation, which the program only nearly matches
            x, iterations = self._in_order(arguments, goals, trusts_start=False)
        return x[: len(ordinary["x0"])], iterations

    def _in_order(
        self, arguments: Mapping[str, Floats], goals: _Goals, trusts_start: bool
    ) -> tuple[Floats, int]:
        x, iterations, nothing = arguments["x0"], 0, np.zeros(len(self._slacks))
        held = np.full(len(self._slacks), np.inf)
        for turn in range(PRIORITIES):
            own, breach = goals.priorities == turn, self._breaches(arguments, x)
            if own.any() and (breach[own].max() > _KEPT or not trusts_start):
                # The gentlest slope of a breach is scaled to 1, so that it is solved as finely.
                slopes = own * goals.weights * goals.sizes * (2 * goals.sizes * breach + LINEAR)
                broken = slopes[own & (breach >= min(_KEPT, breach[own].max()))]
                weights = own * goals.weights / max(broken.min(), 1e-4 * slopes.max())
                linear, square = weights * goals.sizes * LINEAR, weights * goals.sizes**2
                falsehood = _FALSE_SPILL * float((linear + 2 * square * breach).max())
                most = np.where(own | (held < np.inf), held, 0.0)
                x, count = self._minimised(arguments, x, most, [linear, square, [0.0, falsehood]])
                iterations, breach = iterations + count, self._breaches(arguments, x)
            held[own] = breach[own] + (_GIVE if trusts_start else _MORE_GIVE)
        most = np.minimum(held, arguments["ubx"][self._slacks])
        x, count = self._minimised(arguments, x, most, [nothing, nothing, [1.0, 10 * _FALSE_SPILL]])
        return x, iterations + count

    def _minimised(
        self,
        arguments: Mapping[str, Floats],
        x: Floats,
        most: Floats,
        prices: list[Floats | list[float]],
    ) -> tuple[Floats, int]:
        """Where `most` is zero, the slack is left out and its hinge is lifted."""
        given = {name: array.copy() for name, array in arguments.items()}
        given["x0"], given["p"] = x.copy(), np.concatenate([arguments["p"], *prices])
        given["x0"][self._slacks] = np.minimum(self._breaches(arguments, x), most)
        given["ubx"][self._slacks], given["ubg"][self._hinges] = (
            most,
            np.where(most > 0, 0.0, np.inf),
        )
        given["lbx"][self._slacks[most == 0]] = 0.0
        result, stats = self._solve(given)
        is_stuck = stats["return_status"] == "Search_Direction_Becomes_Too_Small"  # by rounding
        if not (stats["success"] or (is_stuck and stats["iterations"]["inf_pr"][-1] < _KEPT)):
            raise NoSolution(
                f"the solver ended with {stats['return_status']} while ranking the limits"
            )
        return result["x"], stats["iter_count"]

    def _breaches(self, arguments: Mapping[str, Floats], x: Floats) -> Floats:
        """The least that each slack can be at `x`."""
        unpriced = np.concatenate([arguments["p"], np.zeros(2 * len(self._slacks) + 2)])
        rows = self._rows(x, unpriced).full().ravel()
        return np.asarray(np.maximum(rows[self._hinges] + x[self._slacks], 0.0))

    def _posed(
        self, ranks: Ranks, ranking: Ranking, ordinary: Mapping[str, Floats]
    ) -> tuple[dict[str, Floats], _Goals]:
        layout, safe = self._layout, ranking.safe
        columns = [layout.hinges.index(k) for k in ranks.terms]
        weights, sizes = np.zeros((2, *ranking.weights.shape[:2], len(layout.hinges)))
        priorities = np.full(weights.shape, -1)
        weights[..., columns], sizes[..., columns] = (
            ranking.weights,
            layout.slack_units[columns] / ranks.sizes,
        )
        priorities[..., columns] = np.where(ranking.weights > 0, ranks.priorities, -1)
        goals, arguments = (
            _Goals(priorities.ravel(), weights.ravel(), sizes.ravel()),
            dict(ordinary),
        )
        if safe is None:
            return arguments, goals
        weights = np.abs(safe.on_storage + safe.on_left)
        units, none = (
            (weights * layout.units[layout.variables["stored"]]).max(axis=1),
            np.zeros(len(weights)),
        )
        added = dict.fromkeys(arguments, none) | {"ubx": none + np.inf, "lbg": none - np.inf}
        parts = (safe.on_storage, safe.on_left, safe.bounds[:, None])
        added["p"] = np.concatenate([(part / units[:, None]).ravel() for part in parts])
        goals = _Goals(
            np.append(goals.priorities, priority(safe.ranks, is_later=True)),
            np.append(goals.weights, none + 1),
            np.append(goals.sizes, units),
        )
        return {name: np.append(array, added[name]) for name, array in arguments.items()}, goals
