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
_BASELINE_RATE = 0.002
_FORGOTTEN = 0.5  # an action with fewer visits counts as untried


class Learners(NamedTuple):
    """The agents' states, actions and Q-tables."""

    aggregation: Floats  # [agent, 3, reservoir], per m³
    empty_m3: Floats
    points: Ints  # of each of the three totals
    actions: Floats  # [agent, action, outlet], m³/s
    admissible: Ints  # [stage, agent, own storage]: how many actions, as they are sorted by size
    credits: Floats  # [agent, node]: 1 where a node's gains are an agent's reward
    q: Floats  # [agent, stage, state, action]
    visits: Floats
    baseline: Floats  # [agent, stage]: the running mean of the reward


class Hyperparameters(NamedTuple):
    choice: int  # GREEDY, EPSILON_GREEDY or SOFTMAX
    exploration: float  # ε, or softmax's temperature as a share of the range of Q
    rate: float  # B, in the learning rate B / visits
    discount: float  # γ, for one stage


@kernel
def episode(
    net: Net,
    when: Conditions,
    agents: Learners,
    settings: Hyperparameters,
    flows: Floats,
    draws: Floats,
    state: State,
    out: Outcome,
    work: Floats,
    taken: Ints,
) -> None:
    """Update Q (eq. 10 and 13) along `flows` [time, river]. `draws` [time, agent, 2] is uniform."""
    stages, asked, gains = len(when.seconds), work[0, : len(out.flows)], work[1]
    for t in range(len(flows)):
        stage, following = t % stages, (t + 1) % stages
        for o in range(len(asked)):
            asked[o] = 0.0
        for agent in range(len(agents.q)):
            seen, own = _observe(agents, agent, state.storage)
            values = agents.q[agent, stage, seen, : agents.admissible[stage, agent, own]]
            action = _choose(settings, values, agents.visits[agent, stage, seen], draws[t, agent])
            taken[agent, 0], taken[agent, 1] = seen, action
            for o in range(len(asked)):
                asked[o] += agents.actions[agent, action, o]
        step(net, when, stage, flows[t], asked, variable(BY_ROUTE), state, out)
        _rewards_by_node(net, when, stage, out, gains)
        for agent in range(len(agents.q)):
            seen, own = _observe(agents, agent, state.storage)
            next_q = agents.q[agent, following, seen, : agents.admissible[following, agent, own]]
            reward = -agents.baseline[agent, stage]
            for node in range(len(net.nodes)):
                reward += agents.credits[agent, node] * gains[node]
            agents.baseline[agent, stage] += _BASELINE_RATE * reward
            target = reward + settings.discount * next_q[_argmax(next_q)]
            at = (agent, stage, taken[agent, 0], taken[agent, 1])
            agents.visits[at] += 1.0
            agents.q[at] += settings.rate / agents.visits[at] * (target - agents.q[at])


@inner_kernel
def _observe(agents: Learners, agent: int, storage: Floats) -> tuple[int, int]:
    """The index of the nearest discrete state, and that of the agent's own storage in it."""
    seen = own = 0
    for axis in range(3):
        total = 0.0
        for i in range(len(storage)):
            total += agents.aggregation[agent, axis, i] * (storage[i] - agents.empty_m3[i])
        nearest = int(min(max(total, 0.0), 1.0) * (agents.points[axis] - 1) + 0.5)
        seen, own = seen * agents.points[axis] + nearest, nearest if axis == 1 else own
    return seen, own


@inner_kernel
def _choose(settings: Hyperparameters, values: Floats, visits: Floats, draws: Floats) -> int:
    if settings.choice == GREEDY:  # try every action once, or the first good one would stay
        for action in range(len(values)):
            if visits[action] < _FORGOTTEN:
                return action
    best = _argmax(values)
    if settings.choice == EPSILON_GREEDY and draws[0] < settings.exploration:
        return int(draws[1] * len(values))
    if settings.choice != SOFTMAX:
        return best
    lowest, total = np.inf, 0.0  # the temperature follows the spread, which shrinks as Q settles
    for value in values:
        lowest = min(lowest, value)
    temperature = settings.exploration * (values[best] - lowest) + 1e-300
    for value in values:
        total += math.exp((value - values[best]) / temperature)
    left = draws[0] * total
    for action in range(len(values)):
        left -= math.exp((values[action] - values[best]) / temperature)
        if left < 0.0:
            return action
    return best


@inner_kernel
def _argmax(values: Floats) -> int:
    best = 0
    for action in range(1, len(values)):
        best = action if values[action] > values[best] else best
    return best


@inner_kernel
def _rewards_by_node(net: Net, when: Conditions, stage: int, out: Outcome, gains: Floats) -> None:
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
