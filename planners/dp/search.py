"""The best releases for one step: the maximum in Bellman's equation, on the exact physics.

It is a pattern search, as rewards have kinks and no derivatives to offer. Besides each route
alone, it tries passing water on down the cascade, and moving it between a lake's routes. Those
are the moves that still pay when a lake is full or a turbine is at its limit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Ints
from basin.compiled import inner_kernel, kernel, variable
from basin.physics.conditions import Conditions
from basin.physics.model import Model, copy, restore
from basin.physics.packed import NONE, Net, Outcome, State
from basin.physics.step import BY_ROUTE, finish, step
from basin.physics.terms import Scales
from planners.value.compiled import Shape, value_at

_SAVED_BY_GUESS = 2
"""From a good guess, the longest strides are skipped."""


class Futures(NamedTuple):
    """What may follow a decision, for each hydrologic state."""

    rivers: Floats  # [state, sample, river]
    probability: Floats  # [state, sample]
    decide: Floats  # [state, sample, coefficient]: the value that a release is chosen by
    evaluate: Floats  # the value that it is then credited with; empty if the same


class _Moves(NamedTuple):
    directions: Floats  # [move, outlet]
    strides: Floats  # [move], m³/s
    lowest: Floats  # [outlet]
    highest: Floats
    halvings: int
    slight: float  # a gain that is not worth a move


class _Work(NamedTuple):
    start: State
    state: State
    out: Outcome
    shape: Shape
    fill: Floats
    trial: Floats
    passed: Floats  # [outlet]: what each route passed in one sample
    passed_range: Floats  # [least or most, outlet]: over the samples


@dataclass(frozen=True, eq=False)
class Search:
    """Releases are by route: an array over all outlets, used at each route's first one."""

    model: Model
    scales: Scales

    def best(
        self,
        shape: Shape,
        when: Conditions,
        futures: Futures,
        states: Ints,
        storages: Floats,
        *,
        start: State | None = None,
        guess: Floats | None = None,
        bounds: tuple[Floats, Floats] | None = None,
        halvings: int = 6,
    ) -> tuple[Floats, Floats, Floats]:
        """Decide the first step of `when` at each of `storages`, each in its hydrologic state.

        The last stride is a route's usual release over 2 ** `halvings`.
        Returns the values, the releases and the expected next storages.
        """
        model = self.model
        start = start.copy() if start else model.at_rest(storages[0])
        lowest, highest = bounds or (np.zeros_like(self.ceiling), self.ceiling)
        doublings = self._doublings(futures) if guess is None else -_SAVED_BY_GUESS
        if guess is None:
            guess = self.passing(np.einsum("hk,hkr->hr", futures.probability, futures.rivers))[
                states
            ]
        releases = np.clip(guess, lowest, highest)
        sizes = storages.shape[1], len(lowest), len(lowest), (2, len(lowest))
        work = _Work(start, start.copy(), model.outcome(), shape.private(), *map(np.empty, sizes))
        directions, strides = self._moves
        slight = self.scales.water_value * strides.min() * float(when.seconds[0]) / 4.0**halvings
        strides, halvings = strides * 2.0**doublings, halvings + doublings
        moves = _Moves(directions, strides, lowest, highest, halvings, slight)
        futures = Futures._make(np.array(array, dtype=float, order="C") for array in futures)
        values, after = np.empty(len(storages)), np.empty(storages.shape)
        storages = np.array(storages, dtype=float, order="C")
        _best(model.net, when, futures, moves, work, states, storages, releases, values, after)
        return values, releases, after

    def passing(self, rivers: Floats) -> Floats:
        """Releases that keep every lake about level, for `rivers` [state, river]."""
        return np.asarray(np.maximum(rivers @ self._passing.T, 0.0))

    @cached_property
    def ceiling(self) -> Floats:
        """The most that each route can ever pass."""
        ceiling = np.zeros(len(self.model.plant.outlets))
        np.add.at(ceiling, self.model.net.outlets["route"], self.model.largest_flows)
        return ceiling * np.isin(np.arange(len(ceiling)), self.model.routes)

    @cached_property
    def usual(self) -> Floats:
        """The size of each route's everyday release: its turbines', or else its river's."""
        outlets, nodes = self.model.net.outlets, self.model.outlet_nodes
        turbines = np.zeros(len(outlets))
        np.add.at(turbines, outlets["route"], self.model.largest_flows * (outlets["power"] != NONE))
        mean, flood = self.scales.mean_m3s[nodes], self.scales.flood_m3s[nodes]
        usual = np.where(turbines > 0, np.minimum(turbines, 4 * flood), 4 * mean)
        return np.asarray(np.minimum(usual, self.ceiling))

    def _doublings(self, futures: Futures) -> int:
        """How often to double the first stride, so that it is about as long as the worst flood.

        While a sample overfills a lake, releasing a little more does nothing for it. Short
        strides would stop there, before the release that makes room.
        """
        if futures.probability.shape[1] == 1:
            return 0
        routes = self.model.routes
        worst = np.minimum(self.passing(futures.rivers.max(axis=(0, 1))), self.ceiling)[routes]
        strides = worst / np.maximum(self.usual[routes] / 2, 1e-12)
        return int(np.log2(np.fmax(strides, 1.0).max()))

    @cached_property
    def _passing(self) -> Floats:
        nodes = self.model.outlet_nodes
        share = self.ceiling / np.maximum(np.bincount(nodes, self.ceiling)[nodes], 1e-12)
        return np.asarray(share[:, None] * self.model.natural_gains[nodes])

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        model, unit = self.model, np.eye(len(self.ceiling))
        nodes, moves = model.outlet_nodes, []
        for route in model.routes:
            move, last = unit[route], route
            chain = [move]
            while (to := model.net.outlets[last].to) != NONE and model.net.lands[to].any():
                reservoir = int(np.argmax(model.net.lands[to]))
                passed = (
                    move[last] * model.net.outlets[last].arrives * model.net.lands[to, reservoir]
                )
                last = model.net.nodes[model.reservoir_nodes[reservoir]].first_outlet
                move = move + passed * unit[last]
                chain.append(move)
            moves += [(move, self.usual[route]) for move in (*chain[:2], *chain[2:][-1:])]
            siblings = model.routes[nodes[model.routes] == nodes[route]]
            for other in siblings[siblings > route]:
                moves.append((unit[route] - unit[other], self.usual[route]))
        return np.array([move for move, _ in moves]), np.array([size / 2 for _, size in moves])


@kernel
def _best(
    net: Net,
    when: Conditions,
    futures: Futures,
    moves: _Moves,
    work: _Work,
    states: Ints,
    storages: Floats,
    releases: Floats,
    values: Floats,
    after: Floats,
) -> None:
    for i in range(len(storages)):
        h, release = states[i], releases[i]
        copy(storages[i], work.start.storage)
        best = _expect(net, when, futures, futures.decide, h, release, work, after[i])
        for halving in range(moves.halvings):
            best = _settle(net, when, futures, h, moves, release, best, work)
            move = failures = 0
            for _ in range(8 * len(moves.strides)):
                before, stride = best, moves.strides[move] / 2**halving
                best = _walk(net, when, futures, h, moves, move, stride, release, best, work)
                failures = 1 if best > before else failures + 1
                if failures == len(moves.strides):
                    break
                move = (move + 1) % len(moves.strides)
        credited = futures.evaluate if len(futures.evaluate) else futures.decide
        values[i] = _expect(net, when, futures, credited, h, release, work, after[i])


@inner_kernel
def _settle(
    net: Net,
    when: Conditions,
    futures: Futures,
    h: int,
    moves: _Moves,
    release: Floats,
    best: float,
    work: _Work,
) -> float:
    """Ask for what happens in some sample. Asking for more than there is in any, or for less than
    is forced out in all, is a plateau on which no short stride finds a slope."""
    trial, passed, t = work.trial, work.passed, variable(0)
    least, most = work.passed_range[0], work.passed_range[1]
    for k in range(futures.probability.shape[1]):
        restore(work.state, work.start)
        step(net, when, t, futures.rivers[h, k], release, variable(BY_ROUTE), work.state, work.out)
        for o in range(len(passed)):
            passed[o] = 0.0
        for i in range(len(net.nodes)):
            if net.nodes[i].reservoir != NONE:
                passed[net.nodes[i].first_outlet] = work.out.spill[i]
                for o in range(net.nodes[i].first_outlet, net.nodes[i].end_outlet):
                    passed[net.outlets[o].route] += work.out.flows[o]
        for o in range(len(passed)):
            least[o] = min(least[o], passed[o]) if k else passed[o]
            most[o] = max(most[o], passed[o]) if k else passed[o]
    moved = False
    for o in range(len(trial)):
        trial[o] = min(max(release[o], least[o]), most[o])
        trial[o] = min(max(trial[o], moves.lowest[o]), moves.highest[o])
        moved = moved or trial[o] != release[o]
    if not moved:
        return best
    value = _expect(net, when, futures, futures.decide, h, trial, work, work.fill[:0])
    if value < best - moves.slight:
        return best
    copy(trial, release)
    return value


@inner_kernel
def _walk(
    net: Net,
    when: Conditions,
    futures: Futures,
    h: int,
    moves: _Moves,
    move: int,
    stride: float,
    release: Floats,
    best: float,
    work: _Work,
) -> float:
    """Follow one move, forwards or else backwards, for as long as it pays."""
    start, trial = best, work.trial
    for sign in (1.0, -1.0):
        for _ in range(64):
            moved = False
            for o in range(len(release)):
                wanted = release[o] + sign * stride * moves.directions[move, o]
                trial[o] = min(max(wanted, moves.lowest[o]), moves.highest[o])
                moved = moved or trial[o] != release[o]
            if not moved:
                break
            value = _expect(net, when, futures, futures.decide, h, trial, work, work.fill[:0])
            if not value > best + moves.slight + 1e-13 * abs(best):
                break
            best = value
            copy(trial, release)
        if best > start:
            break
    return best


@inner_kernel
def _expect(
    net: Net,
    when: Conditions,
    futures: Futures,
    coefficients: Floats,
    h: int,
    release: Floats,
    work: _Work,
    after: Floats,
) -> float:
    """E[reward + value of what is left]. The mean of what is left goes into `after`, if any."""
    total, state, t = 0.0, work.state, variable(0)
    for reservoir in range(len(after)):
        after[reservoir] = 0.0
    for k in range(futures.probability.shape[1]):
        restore(state, work.start)
        rivers = futures.rivers[h, k]
        reward = step(net, when, t, rivers, release, variable(BY_ROUTE), state, work.out)
        reward += finish(net, when, t, rivers, state, work.out)
        for node in net.nodes:
            if node.reservoir != NONE:
                stored = state.storage[node.reservoir] - node.empty
                work.fill[node.reservoir] = stored / (node.full - node.empty)
        later = value_at(work.shape, coefficients[h, k], work.fill)
        total += futures.probability[h, k] * (reward + later)
        for reservoir in range(len(after)):
            after[reservoir] += futures.probability[h, k] * state.storage[reservoir]
    return total
