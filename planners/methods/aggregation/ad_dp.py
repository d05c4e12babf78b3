"""Aggregation–decomposition DP (Archibald et al., as set out in the AD-RL paper, section 2.3).

Each reservoir solves the whole plant on three totals, and keeps only its own releases. The
subproblems do not depend on each other.
"""

from basin.arrays import Floats
from planners.dp.bellman import Convergence
from planners.methods.aggregation.agents import Agents, generated_trial, views_of
from planners.methods.aggregation.subproblem import POINTS, Subproblem, stages_of
from planners.parallel import Progress, silent
from planners.plan import Options, Solution
from planners.policy.evaluation import value_of
from planners.training import Training


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    trial, model = generated_trial(training, options), training.search.model
    agents = Agents.blank(
        model, training.coarse_year, views_of(model, model.reservoirs_below), POINTS
    )
    stages = stages_of(trial.when, trial.flows, training.inflows.shares)
    subproblems = [Subproblem(training.search, stages, view) for view in agents.views]
    solved = training.parallel("Solving each reservoir", solve_one, subproblems, progress)
    for route, (outlet, reservoir) in enumerate(zip(agents.outlet, agents.reservoir, strict=True)):
        agents.table[:, route] = solved[reservoir][0][:, outlet]
    worst = max((convergence for _, convergence in solved), key=lambda one: one.change)
    return Solution(value_of(agents, trial, training, options, progress), worst, policy=agents)


def solve_one(subproblem: Subproblem) -> tuple[Floats, Convergence]:
    return subproblem.solve(silent)
