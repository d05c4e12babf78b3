"""The economic MPC's nonlinear program, built once for each size.

    max  Σ_m p_m ( Σ_t reward(x_mt, u_mt, q_mt) + V(x_mT) )

over the outlet flows u of each inflow scenario m, which all share the first step's. V is the
terminal value (the terminal cost, with its sign turned): the plan's cost-to-go at the horizon's
end. The multiplier of a reservoir's first water balance is its water value.
"""

from functools import cached_property

import casadi as ca

from basin.arrays import Symbol
from controller.scheduling.mpc.layout import Layout
from controller.scheduling.mpc.nlp import COLD, PATIENT, WARM, Ipopt, Nlp, Sqp
from planners.value.function import Surface


class Program:
    """Variables, constraints and parameters each come as a block for every member and step.

    After the horizon comes a tail of steps that hold the last flows until the water in transit has
    passed every point. There, and where a member shares the first decision, a block's own variables
    are unused. Their bounds fix them, and IPOPT drops them.
    """

    def __init__(
        self, layout: Layout, stage: ca.Function, surface: Surface, members: int, steps: int
    ) -> None:
        model, blocks = layout.model, steps + layout.model.tail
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
        rows, ends = [], ca.SX.zeros(len(rest.storage), 2)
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
                    ends += probability[m] * ca.horzcat(state[0], left)
                    reward += probability[m] * value(
                        terminal[:, m], (left - model.empty) / model.usable
                    )
        parameters = ca.veccat(p, start[0], start[1].T, start[2], terminal, probability)
        constraints = ca.densify(ca.vertcat(*rows))
        self.nlp, self.blocks = Nlp(ca.vec(x), parameters, -reward, constraints), x
        self.ends = ends
        """The expected last storages: as they are, and with the water in transit."""

    @cached_property
    def quick(self) -> Sqp:
        return Sqp(self.nlp)

    @cached_property
    def warm(self) -> Ipopt:
        """For a start near the optimum."""
        return Ipopt(self.nlp, WARM)

    @cached_property
    def cold(self) -> Ipopt:
        """Slower and surer."""
        return Ipopt(self.nlp, COLD)

    @cached_property
    def patient(self) -> Ipopt:
        """For a long problem that has no deadline and nothing to fall back on."""
        return Ipopt(self.nlp, PATIENT)
