"""Aggregation–decomposition reinforcement learning: a Q-learning agent for each reservoir.

    Q_t(x, a) += B / visits × (reward + γ max over a' of Q_t+1(x', a') − Q_t(x, a))

That is eq. 10 and 13 of the AD-RL paper. An agent's state x is its own storage and the totals
upstream and downstream, and its action a is its release. The water value comes from simulating the
agents' joint policy.

Four things differ from the paper:

- The discount is milder, as 0.9 a month would not save water for a dry season.
- Rewards count from their running mean. That changes no optimum, but an action no longer looks
  better merely for having been tried more often.
- Visits are partly forgotten between episodes, since a rate that only ever falls freezes Q before
  the values of later months have reached it.
- The policy is the mean of the last episodes' greedy ones, each of which is noisy.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from basin.arrays import Floats, Ints
from basin.physics.packed import NONE
from basin.time.seasons import Year
from planners.dp.bellman import Convergence
from planners.dp.search import Search
from planners.method import Cost, Method, grid_facts
from planners.methods.aggregation.agents import Agents, aggregation_weights, generated_paths
from planners.methods.aggregation.q_learning import Hyperparameters, Learners, episode
from planners.parallel import Progress
from planners.plan import Learning, Options, Solution
from planners.policy.evaluation import POLICY_OPTIONS, evaluate_policy
from planners.policy.simulation import SamplePaths
from planners.training import Training
from planners.value.neural import NeuralNetwork

POINTS = (3, 9, 3)
_EPISODES, _STEPS_AN_EPISODE = 100, 12_000
_EPISODES_AVERAGED = 30
_DISCOUNT_A_YEAR = 0.85
_VISITS_KEPT = 0.85
_TUNING_RUNS, _TUNING_SHARE = 3, 0.1
_GENERATED_YEARS = 2000


@dataclass(frozen=True, eq=False)
class LearningRun:
    """All that one run of Q-learning needs, so that runs can be made in parallel."""

    search: Search
    paths: SamplePaths
    year: Year
    learning: Learning
    seed: tuple[int, ...]
    length: float = 1.0  # the share of each episode that is run


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    paths = generated_paths(training, options, options.years or _GENERATED_YEARS)
    run = LearningRun(
        training.search, paths, training.coarse_year, options.learning, (options.seed,)
    )
    if None in (options.learning.last_exploration, options.learning.rate):
        run = replace(run, learning=_tuned(training, run, progress))
    progress("Learning", 0.0)
    agents = learn(run)
    value = evaluate_policy(agents, paths, training, options, progress)
    return Solution(value, Convergence(_EPISODES, 0.0), policy=agents)


def learn(run: LearningRun) -> Agents:
    """Run the episodes, with ever less exploration, and return the agents' policy."""
    model, paths, learning = run.search.model, run.paths, run.learning
    rng = np.random.default_rng(run.seed)
    agents = Agents.blank(model, run.year, aggregation_weights(model), POINTS)
    learners, out = _learners(run, agents), model.outcome()
    years = paths.flows.transpose(2, 0, 1).reshape(-1, paths.stages, paths.flows.shape[1])
    count = max(round(run.length * _STEPS_AN_EPISODE / paths.stages), 1)
    choice = ("greedy", "epsilon-greedy", "softmax").index(learning.choice)
    work = np.zeros((2, len(out.flows) + len(out.spill)))
    taken = np.zeros((len(learners.q), 2), dtype=np.int64)
    discount = _DISCOUNT_A_YEAR ** (1 / paths.stages)
    explorations = np.linspace(1.0, learning.last_exploration or 0.0, _EPISODES)
    for number, exploration in enumerate(explorations):
        settings = Hyperparameters(choice, float(exploration), learning.rate or 1.0, discount)
        drawn = (rng.integers(len(years)) + np.arange(count)) % len(years)
        flows = years[drawn].reshape(count * paths.stages, -1)
        draws = rng.random((len(flows), len(learners.q), 2))
        state = model.at_rest(model.empty + rng.random(len(model.empty)) * model.usable)
        episode(model.net, paths.when, learners, settings, flows, draws, state, out, work, taken)
        learners.visits[...] *= _VISITS_KEPT
        if number >= _EPISODES - _EPISODES_AVERAGED:
            for route, reservoir in enumerate(agents.reservoir):
                releases = learners.actions[reservoir, _greedy(learners, reservoir)]
                agents.table[:, route] += releases[..., agents.outlet[route]] / _EPISODES_AVERAGED
    return agents


def reward_of(run: LearningRun) -> float:
    return run.paths.mean_reward(learn(run))


def _tuned(training: Training, run: LearningRun, progress: Progress) -> Learning:
    """Choose ε and B by a neural surrogate, fitted to short runs on a grid (eq. 14 and 15)."""
    grid = np.array(list(product((0.1, 0.5, 0.9), (0.2, 0.6, 1.0))))

    def setting(pair: Floats) -> Learning:
        return replace(run.learning, last_exploration=float(pair[0]), rate=float(pair[1]))

    runs = [
        replace(run, learning=setting(pair), seed=(*run.seed, i + 1), length=_TUNING_SHARE)
        for pair in grid
        for i in range(_TUNING_RUNS)
    ]
    rewards = np.reshape(training.parallel("Tuning", reward_of, runs, progress), (len(grid), -1))
    rewards *= 100 / max(np.abs(rewards).max(), 1e-300)  # per cent, as a variance has a unit
    below = np.minimum(rewards - rewards.mean(axis=1, keepdims=True), 0.0)
    merit = rewards.mean(axis=1) - (below**2).sum(axis=1) / (_TUNING_RUNS - 1)
    surrogate, rng = NeuralNetwork(2, 2), np.random.default_rng(run.seed)
    weights = surrogate.fit(grid, merit, surrogate.untrained(rng), 50)[0]
    candidates = np.array(list(product(np.linspace(0.1, 0.9, 10), np.linspace(0.2, 1.0, 10))))
    return setting(candidates[np.argmax(surrogate.value(weights, candidates))])


def _learners(run: LearningRun, agents: Agents) -> Learners:
    """Empty Q-tables, with each agent's admissible actions and the nodes that reward it."""
    search, paths, model = run.search, run.paths, run.search.model
    choices = [
        _actions(search, agents.outlet[agents.reservoir == i]) for i in range(len(model.empty))
    ]
    count = max(map(len, choices))
    actions = np.full((len(choices), count, len(search.ceiling)), np.inf)  # inadmissible padding
    for padded, own in zip(actions, choices, strict=True):
        padded[: len(own)] = own

    by_stage = paths.flows.reshape(-1, paths.stages, *paths.flows.shape[1:])
    optimistic = run.learning.admissible == "optimistic"
    gains = model.natural_gains if optimistic else model.net.gains
    inflow = np.einsum("ysrl,nr->ysnl", by_stage, gains[model.reservoir_nodes])
    inflow = inflow.max(axis=(0, 3)) if optimistic else inflow.min(axis=(0, 3))
    stored = np.linspace(0, 1, POINTS[1]) * model.usable[:, None]
    if optimistic:  # the reservoirs above may empty into it
        stored = stored + (model.usable @ model.reservoirs_below)[:, None]
    water = np.maximum(inflow[:, :, None] + stored / paths.when.seconds[:, None, None], 0.0)
    admissible = (actions.sum(axis=2)[None, :, None] <= water[..., None]).sum(axis=3)

    reached = model.reaches[model.reservoir_nodes]
    if run.learning.reward == "actual":  # its own, and the river's down to the next reservoirs
        reached = reached * (1 - np.minimum(model.reservoirs_below @ reached, 1))
    shape = (len(model.empty), paths.stages, int(np.prod(POINTS)), count)
    q, visits, baseline = np.zeros(shape), np.zeros(shape), np.zeros(shape[:2])
    states = agents.aggregation / model.usable, model.empty, np.array(POINTS)
    return Learners(*states, actions, admissible, reached, q, visits, baseline)


def _actions(search: Search, outlets: Ints) -> Floats:
    """An agent's actions: even steps of release on each route, in rising order of their sum."""
    levels = {1: 9, 2: 5, 3: 3}.get(len(outlets), 2)
    powered = search.model.net.outlets["power"][outlets] != NONE
    usual = search.usual[outlets]
    greatest = np.where(powered, usual, np.minimum(search.ceiling[outlets], 2 * usual))
    steps = np.array(list(product(np.linspace(0, 1, levels), repeat=len(outlets)))) * greatest
    actions = np.zeros((len(steps), len(search.ceiling)))
    actions[:, outlets] = steps[np.argsort(steps.sum(axis=1), kind="stable")]
    return actions


def _greedy(learners: Learners, agent: int) -> Ints:
    """Each state's best action (eq. 11). An unvisited state pools those of the same own storage."""
    shape = (-1, *POINTS, learners.q.shape[-1])
    q, visits = learners.q[agent].reshape(shape), learners.visits[agent].reshape(shape)
    pooled = (q * visits).sum((1, 3), keepdims=True) / (visits.sum((1, 3), keepdims=True) + 1e-300)
    q = np.where(visits.sum(axis=-1, keepdims=True) > 1.0, q, pooled)
    allowed = np.arange(q.shape[-1]) < learners.admissible[:, agent][:, None, :, None, None]
    return np.asarray(np.argmax(np.where(allowed, q, -np.inf), axis=-1))


METHOD = Method(
    "ad-rl",
    solve,
    cost=lambda training, _options: Cost(1.5 * len(training.plant.nodes)),
    options=(*POLICY_OPTIONS, "years", "learning"),
    yields_policy=True,
    facts=lambda plan: [*grid_facts(plan), ("Episodes", str(plan.solution.convergence.sweeps))],
    pumps=False,
    order=6,
)
