"""Multilevel approximation DP (Ponnambalam and Adams, as set out in the AD-RL paper, section 2.4).

    V_t(s, d) = max over r of E[reward + V_t+1(s', d')]

Reservoirs are solved from the top down, each on its own storage s and the total d of all that come
after it. What the earlier ones release, under the policies just found, is its random inflow. The
water value comes from simulating the joint policy.
"""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import FLOW, NODE_READINGS
from planners.dp.search import Search
from planners.method import Cost, Method, search_seconds
from planners.methods.aggregation.agents import Agents, aggregation_weights, generated_paths
from planners.methods.aggregation.subproblem import POINTS, Subproblem, stages_of
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.policy.evaluation import POLICY_OPTIONS, evaluate_policy
from planners.policy.simulation import SamplePaths
from planners.training import Training

_FROM_ABOVE = "from above "
"""Prefixes the inflow from nodes that a subproblem leaves out. No real series' name has a space."""


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    paths, model = generated_paths(training, options), training.search.model
    weights = aggregation_weights(model, in_order=True)
    agents = Agents.blank(model, training.coarse_year, weights, POINTS)
    convergences = []
    for reservoir, first in enumerate(model.reservoir_nodes.tolist()):
        search = _rest_of(training, first)
        rest, year = search.model.plant, training.coarse_year
        columns = [model.plant.drivers.index(name) for name in rest.drivers]
        drivers = training.profile.over(year.time_grid)[:, columns]
        flows = _inflows(paths, agents, first)
        rivers = np.stack([flows[name] for name in rest.rivers], axis=1)[paths.stages :]
        when = search.model.conditions(year.time_grid, drivers, outages=False)
        stages = stages_of(when, rivers, search.model.net.gains.sum(axis=0))
        subproblem = Subproblem(search, stages, weights[reservoir][:, reservoir:])
        releases, convergence = subproblem.solve(progress)
        own = agents.reservoir == reservoir
        agents.table[:, own] = releases[:, agents.outlet[own] - model.net.nodes[first].first_outlet]
        convergences.append(convergence)
    worst = max(convergences, key=lambda one: one.change)
    value = evaluate_policy(agents, paths, training, options, progress)
    return Solution(value, worst, policy=agents)


def _rest_of(training: Training, first: int) -> Search:
    """The release search for the part of the plant from node `first` on."""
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


def _inflows(paths: SamplePaths, agents: Agents, first: int) -> dict[str, Floats]:
    """The rivers, and what each node gets from those before `first`, as [time, path]."""
    model, net, batch = paths.model, paths.model.net, paths.half_full()
    arriving = np.zeros((len(net.nodes), len(paths.flows), paths.flows.shape[2]))
    for t in range(len(paths.flows)):
        agents.follow(paths, batch, t, t + 1)
        outlets = model.flows(batch.readings.T).T
        for i, node in enumerate(net.nodes[:first]):
            own = slice(node.first_outlet, node.end_outlet)
            spill = batch.readings[NODE_READINGS * i + FLOW] - outlets[own].sum(axis=0)
            taken = slice(node.first_withdrawal, node.end_withdrawal)
            reaches = (node, *net.outlets[own], *net.withdrawals[taken])
            flows = (spill, *outlets[own], *model.taken(batch.readings.T).T[taken])
            for reach, flow in zip(reaches, flows, strict=True):
                if reach.to != NONE:
                    arriving[reach.to, t] += reach.arrives * flow
    rivers = {name: paths.flows[:, i] for i, name in enumerate(model.plant.rivers)}
    return rivers | {_FROM_ABOVE + n.name: arriving[i] for i, n in enumerate(model.plant.nodes)}


def cost(training: Training, options: Options) -> Cost:
    return Cost(len(training.plant.reservoirs) * search_seconds(training, 36, 6, 5e-8) / 3)


METHOD = Method("mam-dp", solve, cost, POLICY_OPTIONS, yields_policy=True, order=8)
