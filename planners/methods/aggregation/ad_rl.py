"""Aggregation–decomposition reinforcement learning: a Q-learning agent for each reservoir.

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
from planners.methods.aggregation.agents import Agents, generated_trial, views_of
from planners.methods.aggregation.q_learning import Lesson, Team, episode
from planners.parallel import Progress
from planners.plan import Learning, Options, Solution
from planners.policy.evaluation import value_of
from planners.policy.trial import Trial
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
class Schooling:
    search: Search
    trial: Trial
    year: Year
    learning: Learning
    seed: tuple[int, ...]
    length: float = 1.0  # the share of each episode that is run


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    trial = generated_trial(training, options, options.years or _GENERATED_YEARS)
    schooling = Schooling(
        training.search, trial, training.coarse_year, options.learning, (options.seed,)
    )
    if None in (options.learning.last_exploration, options.learning.rate):
        schooling = replace(schooling, learning=_tuned(training, schooling, progress))
    progress("Learning", 0.0)
    agents = learn(schooling)
    return Solution(
        value_of(agents, trial, training, options, progress),
        Convergence(_EPISODES, 0.0),
        policy=agents,
    )


def learn(schooling: Schooling) -> Agents:
    model, trial, learning = schooling.search.model, schooling.trial, schooling.learning
    rng = np.random.default_rng(schooling.seed)
    agents = Agents.blank(model, schooling.year, views_of(model, model.reservoirs_below), POINTS)
    team, out = _team(schooling, agents), model.outcome()
    years = trial.flows.transpose(2, 0, 1).reshape(-1, trial.stages, trial.flows.shape[1])
    count = max(round(schooling.length * _STEPS_AN_EPISODE / trial.stages), 1)
    choice = ("greedy", "epsilon-greedy", "softmax").index(learning.choice)
    work = np.zeros((2, len(out.flows) + len(out.spill)))
    taken = np.zeros((len(team.q), 2), dtype=np.int64)
    discount = _DISCOUNT_A_YEAR ** (1 / trial.stages)
    explorations = np.linspace(1.0, learning.last_exploration or 0.0, _EPISODES)
    for number, exploration in enumerate(explorations):
        lesson = Lesson(choice, float(exploration), learning.rate or 1.0, discount)
        drawn = (rng.integers(len(years)) + np.arange(count)) % len(years)
        flows = years[drawn].reshape(count * trial.stages, -1)
        draws = rng.random((len(flows), len(team.q), 2))
        state = model.at_rest(model.empty + rng.random(len(model.empty)) * model.usable)
        episode(model.net, trial.when, team, lesson, flows, draws, state, out, work, taken)
        team.visits[...] *= _VISITS_KEPT
        if number >= _EPISODES - _EPISODES_AVERAGED:
            for route, (outlet, reservoir) in enumerate(
                zip(agents.outlet, agents.reservoir, strict=True)
            ):
                releases = team.actions[reservoir, _greedy(team, reservoir), outlet]
                agents.table[:, route] += releases / _EPISODES_AVERAGED
    return agents


def reward_of(schooling: Schooling) -> float:
    return schooling.trial(learn(schooling))


def _tuned(training: Training, schooling: Schooling, progress: Progress) -> Learning:
    """Short runs on a grid of settings train a network, whose best is taken (eq. 14, 15)."""
    grid = np.array(list(product((0.1, 0.5, 0.9), (0.2, 0.6, 1.0))))

    def setting(pair: Floats) -> Learning:
        return replace(schooling.learning, last_exploration=float(pair[0]), rate=float(pair[1]))

    runs = [
        replace(
            schooling, learning=setting(pair), seed=(*schooling.seed, run + 1), length=_TUNING_SHARE
        )
        for pair in grid
        for run in range(_TUNING_RUNS)
    ]
    rewards = np.reshape(training.parallel("Tuning", reward_of, runs, progress), (len(grid), -1))
    rewards *= 100 / max(np.abs(rewards).max(), 1e-300)  # per cent, as a variance has a unit
    below = np.minimum(rewards - rewards.mean(axis=1, keepdims=True), 0.0)
    merit = rewards.mean(axis=1) - (below**2).sum(axis=1) / (_TUNING_RUNS - 1)
    surrogate = NeuralNetwork(2, 2)
    weights = surrogate.fit(
        grid, merit, surrogate.untrained(np.random.default_rng(schooling.seed)), 50
    )[0]
    candidates = np.array(list(product(np.linspace(0.1, 0.9, 10), np.linspace(0.2, 1.0, 10))))
    return setting(candidates[np.argmax(surrogate.value(weights, candidates))])


def _team(schooling: Schooling, agents: Agents) -> Team:
    search, trial, model = schooling.search, schooling.trial, schooling.search.model
    choices = [
        _actions(search, agents.outlet[agents.reservoir == i]) for i in range(len(model.empty))
    ]
    count = max(map(len, choices))
    actions = np.full((len(choices), count, len(search.ceiling)), np.inf)  # spares: never admitted
    for padded, own in zip(actions, choices, strict=True):
        padded[: len(own)] = own

    by_stage = trial.flows.reshape(-1, trial.stages, *trial.flows.shape[1:])
    hopeful = schooling.learning.admissible == "optimistic"
    gains = model.natural_gains if hopeful else model.net.gains
    inflow = np.einsum("ysrl,nr->ysnl", by_stage, gains[model.reservoir_nodes])
    inflow = inflow.max(axis=(0, 3)) if hopeful else inflow.min(axis=(0, 3))
    stored = np.linspace(0, 1, POINTS[1]) * model.usable[:, None]
    if hopeful:  # the lakes above may empty into it
        stored = stored + (model.usable @ model.reservoirs_below)[:, None]
    water = np.maximum(inflow[:, :, None] + stored / trial.when.seconds[:, None, None], 0.0)
    admitted = (actions.sum(axis=2)[None, :, None] <= water[..., None]).sum(axis=3)

    reached = model.reaches[model.reservoir_nodes]
    if (
        schooling.learning.reward == "actual"
    ):  # its own, and that of the river down to the next lakes
        reached = reached * (1 - np.minimum(model.reservoirs_below @ reached, 1))
    shape = (len(model.empty), trial.stages, int(np.prod(POINTS)), count)
    views = agents.views / model.usable
    return Team(
        views,
        model.empty,
        np.array(POINTS),
        actions,
        admitted,
        reached,
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape[:2]),
    )


def _actions(search: Search, outlets: Ints) -> Floats:
    """Even steps on each route, the least release first."""
    levels = {1: 9, 2: 5, 3: 3}.get(len(outlets), 2)
    powered = search.model.net.outlets["power"][outlets] != NONE
    greatest = np.where(
        powered,
        search.usual[outlets],
        np.minimum(search.ceiling[outlets], 2 * search.usual[outlets]),
    )
    steps = np.array(list(product(np.linspace(0, 1, levels), repeat=len(outlets)))) * greatest
    actions = np.zeros((len(steps), len(search.ceiling)))
    actions[:, outlets] = steps[np.argsort(steps.sum(axis=1), kind="stable")]
    return actions


def _greedy(team: Team, agent: int) -> Ints:
    """Each state's best action (eq. 11). Where none was tried, those of its own storage decide."""
    q, visits = (
        array[agent].reshape(-1, *POINTS, array.shape[-1]) for array in (team.q, team.visits)
    )
    pooled = (q * visits).sum(axis=(1, 3), keepdims=True) / (
        visits.sum(axis=(1, 3), keepdims=True) + 1e-300
    )
    q = np.where(visits.sum(axis=-1, keepdims=True) > 1.0, q, pooled)
    allowed = np.arange(q.shape[-1]) < team.admitted[:, agent][:, None, :, None, None]
    return np.asarray(np.argmax(np.where(allowed, q, -np.inf), axis=-1))
