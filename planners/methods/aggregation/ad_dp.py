"""Aggregation–decomposition DP (Archibald et al., as set out in the AD-RL paper, section 2.3).

    V_t(u, s, d) = max over r of E[reward + V_t+1(u', s', d')]

Each reservoir solves this SDP for the whole plant, on its own storage s and the totals upstream, u,
and downstream, d. It keeps only its own releases. The subproblems are independent, so they run in
parallel. The water value comes from simulating the joint policy.
"""

from basin.arrays import Floats
from planners.dp.bellman import Convergence
from planners.method import Cost, Method, search_seconds
from planners.methods.aggregation.agents import Agents, aggregation_weights, generated_paths
from planners.methods.aggregation.subproblem import POINTS, Subproblem, stages_of
from planners.parallel import Progress, silent
from planners.plan import Options, Solution
from planners.policy.evaluation import POLICY_OPTIONS, evaluate_policy
from planners.training import Training


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    paths, model = generated_paths(training, options), training.search.model
    agents = Agents.blank(model, training.coarse_year, aggregation_weights(model), POINTS)
    stages = stages_of(paths.when, paths.flows, training.inflows.shares)
    subproblems = [Subproblem(training.search, stages, weights) for weights in agents.aggregation]
    solved = training.parallel("Solving each reservoir", solve_one, subproblems, progress)
    for route, (outlet, reservoir) in enumerate(zip(agents.outlet, agents.reservoir, strict=True)):
        agents.table[:, route] = solved[reservoir][0][:, outlet]
    worst = max((convergence for _, convergence in solved), key=lambda one: one.change)
    value = evaluate_policy(agents, paths, training, options, progress)
    return Solution(value, worst, policy=agents)


def solve_one(subproblem: Subproblem) -> tuple[Floats, Convergence]:
    return subproblem.solve(silent)


def cost(training: Training, options: Options) -> Cost:
    return Cost(len(training.plant.reservoirs) * search_seconds(training, 50, 6, 5e-8))


METHOD = Method("ad-dp", solve, cost, POLICY_OPTIONS, yields_policy=True, order=7)
