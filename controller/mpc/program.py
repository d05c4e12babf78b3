"""The nonlinear program for a number of members and steps. It is built once and solved often."""

from functools import cached_property

import casadi as ca

from basin.arrays import Symbol
from controller.mpc.layout import Layout
from controller.mpc.nlp import Nlp
from controller.mpc.optimisers import COLD, WARM, Ipopt, Sqp
from planners.value import Surface


class Program:
    """Variables, constraints and parameters each come as a block for every member and step.

    Where a member shares the first decision, or a tail holds the last flows, a block's own
    variables are left unused. Their bounds fix them, and IPOPT drops them.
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
            ca.SX.sym("under_way", *rest.under_way.shape),
            ca.SX.sym("anchors", len(rest.anchors)),
        ]
        ending, chance = ca.SX.sym("ending", surface.size, members), ca.SX.sym("chance", members)
        coefficients = ca.SX.sym("coefficients", surface.size)
        fill = ca.SX.sym("fill", len(rest.storage))
        value = ca.Function("value", [coefficients, fill], [surface.symbolic(coefficients, fill)])
        steered = model.steered.tolist()
        held = steered + list(range(where["spill"].start, where["spill"].stop))

        reward: Symbol = 0.0
        rows = []
        for m in range(members):
            state, last = start, x[:, 0]
            for t in range(blocks):
                block = x[:, m * blocks + t]
                if t == 0 or t >= steps:
                    taken = steered if t == 0 else held
                    block[taken] = last[taken]
                powered = (t < steps + model.net.nodes["tail"]).astype(float)
                gain, row, *state = stage(block, *state, p[:, m * blocks + t], powered)
                reward, last = reward + chance[m] * gain, block
                rows.append(row)
                if t == steps - 1:
                    left = state[0] + ca.sparsify(ca.DM(model.net.lands.T)) @ ca.sum2(state[1])
                    reward += chance[m] * value(ending[:, m], (left - model.empty) / model.usable)
        parameters = ca.veccat(p, start[0], start[1].T, start[2], ending, chance)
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
