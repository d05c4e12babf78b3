"""Multilevel approximation DP (Ponnambalam and Adams, as set out in the AD-RL paper, section 2.4).

Reservoirs are solved from the top down, each on its own storage and the total of all that come
after it. What the earlier ones release, under the rules just found, is its random inflow.
"""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import FLOW, NODE_READINGS
from planners.dp.search import Search
from planners.methods.aggregation.agents import Agents, generated_trial, views_of
from planners.methods.aggregation.subproblem import POINTS, Subproblem, stages_of
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.policy.evaluation import value_of
from planners.policy.trial import Trial
from planners.training import Training

_FROM_ABOVE = "from above "
"""Names the water that reaches a node from those that are left out. No series has a space."""


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    trial, model = generated_trial(training, options), training.search.model
    later = np.triu(np.ones((len(model.empty),) * 2), 1)
    agents = Agents.blank(model, training.coarse_year, views_of(model, later, 0 * later), POINTS)
    convergences = []
    for reservoir, first in enumerate(model.reservoir_nodes.tolist()):
        search = _rest_of(training, first)
        rest, year = search.model.plant, training.coarse_year
        columns = [model.plant.drivers.index(name) for name in rest.drivers]
        drivers = training.profile.over(year.time_grid)[:, columns]
        flows = _inflows(trial, agents, first)
        rivers = np.stack([flows[name] for name in rest.rivers], axis=1)[trial.stages :]
        when = search.model.conditions(year.time_grid, drivers, outages=False)
        stages = stages_of(when, rivers, search.model.net.gains.sum(axis=0))
        subproblem = Subproblem(search, stages, agents.views[reservoir][:, reservoir:])
        releases, convergence = subproblem.solve(progress)
        own = agents.reservoir == reservoir
        agents.table[:, own] = releases[:, agents.outlet[own] - model.net.nodes[first].first_outlet]
        convergences.append(convergence)
    worst = max(convergences, key=lambda one: one.change)
    return Solution(value_of(agents, trial, training, options, progress), worst, policy=agents)


def _rest_of(training: Training, first: int) -> Search:
    """The plant from one node on."""
    plant, scales = training.plant, training.scales
    nodes = tuple(
        replace(n, inflows=(*n.inflows, (_FROM_ABOVE + n.name, 1.0))) for n in plant.nodes[first:]
    )
    kept = {None, *(node.name for node in nodes)}
    rest = replace(
        plant,
        nodes=nodes,
        objectives=tuple(goal for goal in plant.objectives if goal.at.node in kept),
        limits=tuple(limit for limit in plant.limits if limit.at.node in kept),
    )
    scales = replace(scales, mean_m3s=scales.mean_m3s[first:], flood_m3s=scales.flood_m3s[first:])
    return Search(Model.memoryless(rest, scales), scales)


def _inflows(trial: Trial, agents: Agents, first: int) -> dict[str, Floats]:
    """The rivers, and what each node gets from those before `first`, as [time, lane]."""
    model, net, batch = trial.model, trial.model.net, trial.half_full()
    arriving = np.zeros((len(net.nodes), len(trial.flows), trial.flows.shape[2]))
    for t in range(len(trial.flows)):
        agents.follow(trial, batch, t, t + 1)
        outlets = model.flows(batch.readings.T).T
        for i, node in enumerate(net.nodes[:first]):
            own = slice(node.first_outlet, node.end_outlet)
            spill = batch.readings[NODE_READINGS * i + FLOW] - outlets[own].sum(axis=0)
            for reach, flow in [(node, spill), *zip(net.outlets[own], outlets[own], strict=True)]:
                if reach.to != NONE:
                    arriving[reach.to, t] += reach.arrives * flow
    rivers = {name: trial.flows[:, i] for i, name in enumerate(model.plant.rivers)}
    return rivers | {
        _FROM_ABOVE + node.name: arriving[i] for i, node in enumerate(model.plant.nodes)
    }
