"""One episode of Q-learning for all the agents together (the AD-RL paper, steps 5 to 9)."""

import math
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Ints
from basin.compiled import inner_kernel, kernel, variable
from basin.physics.conditions import Conditions
from basin.physics.packed import NONE, Net, Outcome, State
from basin.physics.step import BY_ROUTE, step
from basin.physics.terms import NODE_READINGS, POWER

GREEDY, EPSILON_GREEDY, SOFTMAX = range(3)
_USUAL_RATE = 0.002
_FORGOTTEN = 0.5  # visits


class Team(NamedTuple):
    views: Floats  # [agent, 3, reservoir], per m³
    empty_m3: Floats
    points: Ints  # of each of the three totals
    actions: Floats  # [agent, action, outlet], m³/s
    admitted: Ints  # [stage, agent, own storage]: how many actions, as they are sorted by size
    credits: Floats  # [agent, node]: 1 where a node's gains are an agent's reward
    q: Floats  # [agent, stage, state, action]
    visits: Floats
    usual: Floats  # [agent, stage]: the running mean of the reward


class Lesson(NamedTuple):
    choice: int
    exploration: float
    rate: float
    discount: float


@kernel
def episode(
    net: Net,
    when: Conditions,
    team: Team,
    lesson: Lesson,
    flows: Floats,
    draws: Floats,
    state: State,
    out: Outcome,
    work: Floats,
    taken: Ints,
) -> None:
    """`flows` is [time, river] and `draws` is [time, agent, 2], uniform."""
    stages, asked, gains = len(when.seconds), work[0, : len(out.flows)], work[1]
    for t in range(len(flows)):
        stage, following = t % stages, (t + 1) % stages
        for o in range(len(asked)):
            asked[o] = 0.0
        for agent in range(len(team.q)):
            seen, own = _observe(team, agent, state.storage)
            values = team.q[agent, stage, seen, : team.admitted[stage, agent, own]]
            action = _choose(lesson, values, team.visits[agent, stage, seen], draws[t, agent])
            taken[agent, 0], taken[agent, 1] = seen, action
            for o in range(len(asked)):
                asked[o] += team.actions[agent, action, o]
        step(net, when, stage, flows[t], asked, variable(BY_ROUTE), state, out)
        _gains(net, when, stage, out, gains)
        for agent in range(len(team.q)):
            seen, own = _observe(team, agent, state.storage)
            later = team.q[agent, following, seen, : team.admitted[following, agent, own]]
            reward = -team.usual[agent, stage]
            for node in range(len(net.nodes)):
                reward += team.credits[agent, node] * gains[node]
            team.usual[agent, stage] += _USUAL_RATE * reward
            target = reward + lesson.discount * later[_best(later)]
            at = (agent, stage, taken[agent, 0], taken[agent, 1])
            team.visits[at] += 1.0
            team.q[at] += lesson.rate / team.visits[at] * (target - team.q[at])  # eq. 10 and 13


@inner_kernel
def _observe(team: Team, agent: int, storage: Floats) -> tuple[int, int]:
    """The nearest state, and its place along the agent's own storage."""
    seen = own = 0
    for axis in range(3):
        total = 0.0
        for reservoir in range(len(storage)):
            total += team.views[agent, axis, reservoir] * (
                storage[reservoir] - team.empty_m3[reservoir]
            )
        nearest = int(min(max(total, 0.0), 1.0) * (team.points[axis] - 1) + 0.5)
        seen, own = seen * team.points[axis] + nearest, nearest if axis == 1 else own
    return seen, own


@inner_kernel
def _choose(lesson: Lesson, values: Floats, visits: Floats, draws: Floats) -> int:
    if lesson.choice == GREEDY:  # or it would keep the first action that did better than usual
        for action in range(len(values)):
            if visits[action] < _FORGOTTEN:
                return action
    best = _best(values)
    if lesson.choice == EPSILON_GREEDY and draws[0] < lesson.exploration:
        return int(draws[1] * len(values))
    if lesson.choice != SOFTMAX:
        return best
    lowest, total = np.inf, 0.0  # the temperature follows the spread, which shrinks as Q settles
    for value in values:
        lowest = min(lowest, value)
    temperature = lesson.exploration * (values[best] - lowest) + 1e-300
    for value in values:
        total += math.exp((value - values[best]) / temperature)
    left = draws[0] * total
    for action in range(len(values)):
        left -= math.exp((values[action] - values[best]) / temperature)
        if left < 0.0:
            return action
    return best


@inner_kernel
def _best(values: Floats) -> int:
    best = 0
    for action in range(1, len(values)):
        best = action if values[action] > values[best] else best
    return best


@inner_kernel
def _gains(net: Net, when: Conditions, stage: int, out: Outcome, gains: Floats) -> None:
    """The step's reward, by node. A term on all the power is shared by what each node made."""
    for node in range(len(net.nodes)):
        gains[node] = 0.0
    for k in range(len(net.terms)):
        gain = net.terms[k].weight * when.rate[stage, k] * out.raw[k]
        if net.terms[k].node != NONE:
            gains[net.terms[k].node] += gain
            continue
        for node in range(len(net.nodes)):
            made = out.readings[NODE_READINGS * node + POWER] / max(out.readings[-1], 1e-12)
            gains[node] += gain * (1.0 if net.terms[k].sense else made)
