"""Forebay's side of SDDP: the planner's stages and passes, on one year with given inflows."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from basin.physics.linear.relaxed import Reference, Relaxed
from basin.physics.model import Model
from basin.physics.terms import Scales, reading_count
from basin.plant.curves import Table, constant
from basin.plant.goals import FromSeries, Objective, Place
from basin.plant.network import Outlet, Reach, Reservoir
from basin.plant.plant import Plant
from basin.time.calendar import Calendar
from benchmarks.peers.monthly import MONTH, START_FILL, Bounding, Monthly
from planners.methods.sddp.inflows import LinearInflows
from planners.methods.sddp.passes import Cuts, Horizon, Passes, heights
from planners.methods.sddp.stage import stages_of

_BATCH = 10
"""Passes, as in a plan for ten reservoirs. Each batch selects cuts and builds its programs anew."""


class Cutter(Bounding):
    def bounds(self, rng: np.random.Generator) -> Iterator[float]:
        horizon, unit = _posed(self.river)
        cuts, trials = Cuts.none(horizon), np.tile(horizon.start, (len(horizon.stages), 1))
        for number in count():
            if number % _BATCH == 0:
                passes = Passes(horizon, cuts)
            if number:
                trials = passes.forward(horizon.start, rng, False)[0][:-1]
            cuts += passes.backward(trials)
            yield float(heights(cuts.planes[:, 0, 0], horizon.start[None]).min()) * unit


def _plant(river: Monthly) -> Plant:
    names, nodes, sales = [f"lake{i:02}" for i in range(len(river.usable_m3))], [], []
    for name, to, full, most in zip(
        names, [*names[1:], None], river.usable_m3, river.turbines_m3s, strict=True
    ):
        curve, outlet = Table((0.0, full), (0.0, 1.0)), Outlet("out", constant(most), Reach(to))
        rivers = ((f"{name}-inflow", 1.0),)
        nodes.append(Reservoir(name, curve, 0.0, full, (outlet,), rivers, Reach(to)))
        at = Place("flow", name, "out")
        sales.append(Objective(name, "benefit", at, "", rate=FromSeries(name)))
    return Plant("monthly", Calendar(), MONTH, MONTH, tuple(nodes), tuple(sales))


def _posed(river: Monthly) -> tuple[Horizon, float]:
    """The horizon, and its unit of money."""
    plant, mean, (stages, n) = _plant(river), river.mean_m3s, river.mean_m3s.shape
    natural, worth = mean.cumsum(axis=1), river.per_m3.sum(axis=1)
    scales = Scales(natural.mean(axis=0), 3 * natural.max(axis=0), worth.mean() / 2, worth.max())
    model, unit = (
        Model.memoryless(plant, scales),
        1e-2 * scales.water_value * river.usable_m3.mean(),
    )
    when = model.conditions(MONTH * np.arange(stages + 1.0), river.per_m3)
    reference = Reference(np.zeros((stages, n)), np.zeros((stages, reading_count(plant))), mean)
    inflows = LinearInflows(mean, np.zeros(n), river.persistence, river.errors)
    form = Relaxed(model, when, reference, mean, inflows.shift)
    start, last = np.repeat([START_FILL, 1.0], n), np.zeros((1, 1, 1 + 2 * n))
    programs = stages_of(form, scales, [when], unit)
    return Horizon(programs, inflows, last, start, np.ones((1, 1))), unit
