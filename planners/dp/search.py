"""The best releases for one step: the maximum in Bellman's equation, on the exact physics.

It is a pattern search, as rewards have kinks and no usable derivatives. A route is all of a
reservoir's outlets that share a destination. A move is a search direction, and its stride is the
step length, which is halved when no move gains. Besides changing each route alone, moves pass water
on down the cascade, and shift it between a reservoir's routes. Those still gain when a reservoir is
full or a turbine is at its limit.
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
from planners.value.compiled import Compiled, Packed, bound, value_at

_SAVED_BY_GUESS = 2
"""From a good first guess, this many of the longest strides are skipped."""


class Realisations(NamedTuple):
    """One stage's inflow samples in each hydrologic state, and the cost-to-go after each."""

    rivers: Floats  # [state, sample, river]
    probability: Floats  # [state, sample]
    decide: Floats  # [state, sample, coefficient]: the cost-to-go that the release maximises
    evaluate: Floats  # the cost-to-go that then values that release; empty if the same


class _Moves(NamedTuple):
    directions: Floats  # [move, outlet]
    strides: Floats  # [move], m³/s
    lowest: Floats  # [outlet]
    highest: Floats
    halvings: int
    tolerance: float  # a smaller gain is ignored


class _Work(NamedTuple):
    """Scratch space, since the kernels cannot allocate."""

    start: State
    state: State
    out: Outcome
    surface: Packed
    fill: Floats
    candidate: Floats
    passed: Floats  # [outlet]: what each route passed in one sample
    passed_range: Floats  # [least or most, outlet]: over the samples


@dataclass(frozen=True, eq=False)
class Search:
    """Releases are by route: an array over all outlets, used at each route's best one."""

    model: Model
    scales: Scales

    def best(
        self,
        surface: Compiled,
        when: Conditions,
        ahead: Realisations,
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
        lowest, highest = bounds or (self.floor, self.ceiling)
        doublings = self._doublings(ahead) if guess is None else -_SAVED_BY_GUESS
        if guess is None:
            guess = self.passing(np.einsum("hk,hkr->hr", ahead.probability, ahead.rivers))[states]
        releases = np.clip(guess, lowest, highest)
        sizes = storages.shape[1], len(lowest), len(lowest), (2, len(lowest))
        work = _Work(start, start.copy(), model.outcome(), bound(surface), *map(np.empty, sizes))
        directions, strides = self._moves
        tolerance = self.scales.water_value * strides.min() * float(when.seconds[0]) / 4.0**halvings
        strides, halvings = strides * 2.0**doublings, halvings + doublings
        moves = _Moves(directions, strides, lowest, highest, halvings, tolerance)
        ahead = Realisations._make(np.array(array, dtype=float, order="C") for array in ahead)
        values, after = np.empty(len(storages)), np.empty(storages.shape)
        storages = np.array(storages, dtype=float, order="C")
        _best(model.net, when, ahead, moves, work, states, storages, releases, values, after)
        return values, releases, after

    def passing(self, rivers: Floats) -> Floats:
        """Releases that keep every reservoir about level, for `rivers` [state, river]."""
        return np.asarray(np.maximum(rivers @ self._passing.T, 0.0))

    @cached_property
    def ceiling(self) -> Floats:
        """The most that each route can ever pass."""
        ceiling = np.zeros(len(self.model.plant.outlets))
        np.add.at(ceiling, self.model.net.outlets["route"], self.model.largest_flows)
        return ceiling * np.isin(np.arange(len(ceiling)), self.model.routes)

    @cached_property
    def floor(self) -> Floats:
        """The least: as much below zero as its pumps lift."""
        routes = self.model.net.outlets["route"]
        return np.asarray(0.0 - np.bincount(routes, self.model.pump_capacities, len(routes)), float)

    @cached_property
    def usual(self) -> Floats:
        """The size of each route's everyday release: its turbines', or else its river's."""
        outlets, nodes = self.model.net.outlets, self.model.outlet_nodes
        turbines = np.zeros(len(outlets))
        np.add.at(turbines, outlets["route"], self.model.largest_flows * (outlets["power"] != NONE))
        mean, flood = self.scales.mean_m3s[nodes], self.scales.flood_m3s[nodes]
        usual = np.where(turbines > 0, np.minimum(turbines, 4 * flood), 4 * mean)
        has_pumps, most = self.floor < 0, np.minimum(usual, self.ceiling)
        return np.where(has_pumps, np.maximum(turbines, -self.floor), most)

    def _doublings(self, ahead: Realisations) -> int:
        """How often to double the first stride, so that it is about as long as the worst flood.

        While a sample overfills a reservoir, releasing a little more only replaces spill. Short
        strides would stop on that plateau, before the release that frees storage for the flood.
        """
        if ahead.probability.shape[1] == 1:
            return 0
        routes = self.model.routes
        worst = np.minimum(self.passing(ahead.rivers.max(axis=(0, 1))), self.ceiling)[routes]
        strides = worst / np.maximum(self.usual[routes] / 2, 1e-12)
        return int(np.log2(np.fmax(strides, 1.0).max()))

    @cached_property
    def _passing(self) -> Floats:
        nodes = self.model.outlet_nodes
        share = self.ceiling / np.maximum(np.bincount(nodes, self.ceiling)[nodes], 1e-12)
        return np.asarray(share[:, None] * self.model.natural_gains[nodes])

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        """The search directions as [move, outlet], and the first stride of each."""
        model, unit = self.model, np.eye(len(self.ceiling))
        nodes, moves = model.outlet_nodes, []
        for route in model.routes:
            move, last = unit[route], route
            chain = [move]
            while (to := model.net.outlets[last].to) != NONE and model.net.lands[to].any():
                below = int(np.argmax(model.net.lands[to]))
                passed = move[last] * model.net.outlets[last].arrives * model.net.lands[to, below]
                last = model.net.outlets[
                    model.net.nodes[model.reservoir_nodes[below]].first_outlet
                ].route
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
    ahead: Realisations,
    moves: _Moves,
    work: _Work,
    states: Ints,
    storages: Floats,
    releases: Floats,
    values: Floats,
    after: Floats,
) -> None:
    """The pattern search at each of `storages`. It improves `releases` in place."""
    for i in range(len(storages)):
        h, release = states[i], releases[i]
        copy(storages[i], work.start.storage)
        best = _expect(net, when, ahead, ahead.decide, h, release, work, after[i])
        for halving in range(moves.halvings):
            best = _clip_to_passed(net, when, ahead, h, moves, release, best, work)
            move = failures = 0
            for _ in range(8 * len(moves.strides)):
                before, stride = best, moves.strides[move] / 2**halving
                best = _line_search(net, when, ahead, h, moves, move, stride, release, best, work)
                failures = 1 if best > before else failures + 1
                if failures == len(moves.strides):
                    break
                move = (move + 1) % len(moves.strides)
        credited = ahead.evaluate if len(ahead.evaluate) else ahead.decide
        values[i] = _expect(net, when, ahead, credited, h, release, work, after[i])


@inner_kernel
def _clip_to_passed(
    net: Net,
    when: Conditions,
    ahead: Realisations,
    h: int,
    moves: _Moves,
    release: Floats,
    best: float,
    work: _Work,
) -> float:
    """Clip `release` to the range that the samples really pass, unless that loses value.

    Asking for more than there is in any sample, or for less than spills in all, is a plateau on
    which no short stride finds a slope.
    """
    candidate, passed, t = work.candidate, work.passed, variable(0)
    least, most = work.passed_range[0], work.passed_range[1]
    for k in range(ahead.probability.shape[1]):
        restore(work.state, work.start)
        step(net, when, t, ahead.rivers[h, k], release, variable(BY_ROUTE), work.state, work.out)
        for o in range(len(passed)):
            passed[o] = 0.0
        for i in range(len(net.nodes)):
            if net.nodes[i].reservoir != NONE:
                passed[net.outlets[net.nodes[i].first_outlet].route] = work.out.spill[i]
                for o in range(net.nodes[i].first_outlet, net.nodes[i].end_outlet):
                    passed[net.outlets[o].route] += work.out.flows[o]
        for o in range(len(passed)):
            least[o] = min(least[o], passed[o]) if k else passed[o]
            most[o] = max(most[o], passed[o]) if k else passed[o]
    moved = False
    for o in range(len(candidate)):
        candidate[o] = min(max(release[o], least[o]), most[o])
        candidate[o] = min(max(candidate[o], moves.lowest[o]), moves.highest[o])
        moved = moved or candidate[o] != release[o]
    if not moved:
        return best
    value = _expect(net, when, ahead, ahead.decide, h, candidate, work, work.fill[:0])
    if value < best - moves.tolerance:
        return best
    copy(candidate, release)
    return value


@inner_kernel
def _line_search(
    net: Net,
    when: Conditions,
    ahead: Realisations,
    h: int,
    moves: _Moves,
    move: int,
    stride: float,
    release: Floats,
    best: float,
    work: _Work,
) -> float:
    """Stride along one move, forwards or else backwards, for as long as the value rises."""
    start, candidate = best, work.candidate
    for sign in (1.0, -1.0):
        for _ in range(64):
            moved = False
            for o in range(len(release)):
                wanted = release[o] + sign * stride * moves.directions[move, o]
                candidate[o] = min(max(wanted, moves.lowest[o]), moves.highest[o])
                moved = moved or candidate[o] != release[o]
            if not moved:
                break
            value = _expect(net, when, ahead, ahead.decide, h, candidate, work, work.fill[:0])
            if not value > best + moves.tolerance + 1e-13 * abs(best):
                break
            best = value
            copy(candidate, release)
        if best > start:
            break
    return best


@inner_kernel
def _expect(
    net: Net,
    when: Conditions,
    ahead: Realisations,
    coefficients: Floats,
    h: int,
    release: Floats,
    work: _Work,
    after: Floats,
) -> float:
    """E[reward + cost-to-go]. The expected next storages go into `after`, unless it is empty."""
    total, state, t = 0.0, work.state, variable(0)
    for reservoir in range(len(after)):
        after[reservoir] = 0.0
    for k in range(ahead.probability.shape[1]):
        restore(state, work.start)
        rivers = ahead.rivers[h, k]
        reward = step(net, when, t, rivers, release, variable(BY_ROUTE), state, work.out)
        reward += finish(net, when, t, rivers, state, work.out)
        for node in net.nodes:
            if node.reservoir != NONE:
                stored = state.storage[node.reservoir] - node.empty
                work.fill[node.reservoir] = stored / (node.full - node.empty)
        later = value_at(work.surface, coefficients[h, k], work.fill)
        total += ahead.probability[h, k] * (reward + later)
        for reservoir in range(len(after)):
            after[reservoir] += ahead.probability[h, k] * state.storage[reservoir]
    return total
