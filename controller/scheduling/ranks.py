"""Strict ranks: how much a schedule breaks each, and the search that keeps them in order.

The priorities are safety, then licence and environment, then money, and then the objectives. Each
rank has two: its breach within the horizon, and then its likely breach beyond it (`safe_storage`).
A rank's breach is

    Σ over its limits, steps and members of  probability × (z² + `LINEAR` z)

where z is the distance beyond a limit in units of `Ranks.sizes`. The square spreads a breach, so
that one surge is never the cheapest way. The linear part keeps a limit whole where the other
limits of its rank have little to gain from it.

What the present decision settles counts for every member. Later on, each limit leaves out its
worst members, up to `breach_probability`. Those keep only their finite price.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from basin.arrays import Floats, Ints
from basin.hydrology.scenarios import Scenarios
from basin.physics.conditions import Conditions
from basin.physics.model import Model, Rollout
from basin.physics.packed import NONE
from basin.physics.terms import Scales, Term
from basin.plant.goals import Limit, Rank
from basin.plant.network import Reservoir, specific_power
from controller.scheduling.mpc.problem import Problem, Ranking
from controller.scheduling.outlook import with_tail
from controller.scheduling.ranked_search import distance, first_least, in_bands, ranked_search
from controller.scheduling.safe_storage import STORAGE_SHARE, SafeStorage

LINEAR = 0.02
PRIORITIES = 2 * len(Rank)
_SLIGHT = 2e-4
"""A breach of less than this share of a flow, or this many metres, is the solver's rounding."""
_RESTARTS = 4
_SIMILAR = 0.01
"""Two schedules' breaches of a rank tie if they are within this share of each other."""


def priority(ranks: Ints, is_later: bool = False) -> Ints:
    return 2 * (int(max(Rank)) - ranks) + is_later


class Ranks:
    """Its arrays by limit follow `terms`."""

    def __init__(self, model: Model, scales: Scales) -> None:
        self._model = model.unbanded
        limits = [(k, t.goal) for k, t in enumerate(model.terms) if isinstance(t.goal, Limit)]
        self.terms = np.array([k for k, _ in limits], dtype=np.int64)
        self.priorities = priority(np.array([goal.rank for _, goal in limits]))
        self.sizes = np.array([_size(model, scales, model.terms[k]) for k in self.terms])
        slight = [_slight(model, model.terms[k]) for k in self.terms]
        self._slight = np.minimum(slight, _SLIGHT * self.sizes)
        self._is_flow = np.array(
            [model.terms[k].at.quantity in ("flow", "power") for k in self.terms]
        )
        nodes = model.net.terms["node"][self.terms]
        self._is_volume = np.isin(nodes, model.reservoir_nodes) & (self._is_flow == 0)
        self._tails = np.where(nodes == NONE, 0, model.net.nodes["tail"][nodes])
        self.nothing_conceded = (0.0,) * len(model.terms)

    def ranking(
        self, problem: Problem, flows: Floats, run: Rollout, safe: SafeStorage | None
    ) -> Ranking | None:
        """None if the schedule breaks nothing that counts, and so is in rank order as it is."""
        if not len(self.terms):
            return None
        is_safe = safe is None or self._excess(problem, run, safe).max() <= _SLIGHT
        if is_safe and not (self._raw(run) > self._slight).any():
            return None
        ranking = Ranking(flows, self.weights(problem, run), safe)
        return ranking if self.breaches(problem, ranking, run, rounded=True).any() else None

    def breaches(
        self, problem: Problem, ranking: Ranking, run: Rollout, rounded: bool = False
    ) -> Floats:
        """[candidate, priority]. `run` holds all the members of each candidate in turn."""
        raw = self._raw(run).reshape(-1, *ranking.weights.shape)
        if rounded:
            thresholds = np.abs(self._whole(problem).threshold[:, self.terms])
            raw = raw * (raw > self._slight * (1 + thresholds * self._is_flow))
        z = raw / self.sizes
        by_limit = (z * (z + LINEAR) * ranking.weights).sum(axis=(1, 2))
        found = by_limit @ (self.priorities[:, None] == np.arange(PRIORITIES))
        if safe := ranking.safe:
            z = self._excess(problem, run, safe)
            z *= z > _SLIGHT * rounded
            found += (
                z * (z + LINEAR) @ (priority(safe.ranks, True)[:, None] == np.arange(PRIORITIES))
            )
        return np.asarray(found)

    def is_worse(self, problem: Problem, ranking: Ranking, run: Rollout, other: Rollout) -> bool:
        both = [self.breaches(problem, ranking, one, rounded=True)[0] for one in (run, other)]
        return bool(first_least(np.array(both), _SIMILAR))

    def best(
        self, problem: Problem, ranking: Ranking, cost: Callable[[Floats, Rollout], Floats]
    ) -> Floats:
        """For one step: the flows of least breach, rank by rank, and then of least `cost`."""

        def keys(flows: Floats) -> Floats:
            run = self._simulated(problem, flows[:, None, None])
            barred = in_bands(self._model, flows)
            return np.column_stack([barred, self.breaches(problem, ranking, run), cost(flows, run)])

        def passed(flows: Floats) -> Floats:
            """To ask for more than any member can pass is a plateau, on which a search stalls."""
            readings = self._simulated(problem, flows[None, None, None]).readings[:, 0]
            most = np.maximum(self._model.flows(readings).max(axis=0), 0.0)
            return np.asarray(np.clip(np.minimum(flows, most), low, high))

        (low, high), flows = self._range(problem), ranking.flows[0, 0]
        for _ in range(_RESTARTS):
            start = passed(flows)
            flows = ranked_search(self._model, start, low, high, keys)
            if np.allclose(flows, start, rtol=1e-3):
                break
        return np.asarray(flows)

    def checked(self, problem: Problem, ranking: Ranking, flows: Floats, run: Rollout) -> Floats:
        """A schedule, less any breach by its first step that the simulator shows to be needless.

        So a solver's word is not enough for a limit to give way.
        """
        if not self._broken_now(run).any():
            return flows
        now, first = self._first_step(problem), flows[0, 0]
        weights = np.ones((len(flows), 1 + self._model.tail, len(self.terms)))
        alone = Ranking(flows[:, :1], weights * problem.scenarios.probability[:, None, None], None)

        def keys(tried: Floats) -> Floats:
            breaches = self.breaches(now, alone, self._simulated(now, tried[:, None, None]))
            return np.column_stack([breaches, distance(self._model, tried, first)])

        mended = ranked_search(self._model, first, *self._range(problem), keys)
        candidates = np.repeat(flows[None], 2, axis=0)
        candidates[1, :, 0] = mended
        breaches = self.breaches(
            problem, ranking, self._simulated(problem, candidates), rounded=True
        )
        return np.asarray(candidates[first_least(breaches)])

    def conceded(self, problem: Problem, flows: Floats, run: Rollout) -> tuple[float, ...]:
        """[term]: by how much the first step lets a limit give way that its flows could have kept.

        Where only physics is in the way, nothing is conceded: the guard goes on trying.
        """
        amounts, broken = np.zeros(len(self.nothing_conceded)), self._broken_now(run)
        if not broken.any():
            return self.nothing_conceded
        now, (low, high), first = self._first_step(problem), self._range(problem), flows[0, 0]
        alone = np.eye(len(first), dtype=bool)
        tried = np.vstack([first, np.where(alone, low, first), np.where(alone, high, first)])
        raw = self._raw(self._simulated(now, tried[:, None, None]))
        totals = raw.reshape(len(tried), -1, len(self.terms)).sum(axis=1)
        is_chosen = totals.min(axis=0) < totals[0] * (1 - 1e-9)
        is_expected = problem.scenarios.probability @ (broken > 0) >= 0.5
        amounts[self.terms] = broken.max(axis=0) * is_chosen * is_expected
        return tuple(amounts.tolist())

    def averted(self, problem: Problem, ranking: Ranking, run: Rollout) -> tuple[str, ...]:
        """[reservoir]: the highest limit for whose later sake its storage is bounded, or ""."""
        if not (safe := ranking.safe):
            return ()
        binding = np.flatnonzero(self._excess(problem, run, safe)[0] > -_SLIGHT)
        rows = sorted(binding, key=lambda row: -safe.ranks[row])
        return tuple(
            next((safe.limits[row] for row in rows if own[row]), "")
            for own in (safe.on_storage + safe.on_left).T
        )

    def _raw(self, run: Rollout) -> Floats:
        """[member, step and tail, limit]"""
        raw = np.concatenate([run.raw, run.tail_raw], axis=1) if self._model.tail else run.raw
        return raw[..., self.terms]

    def _broken_now(self, run: Rollout) -> Floats:
        """[member, limit]: the worst breach until the first release has passed."""
        raw = self._raw(run)[:, : 1 + self._model.tail]
        raw = raw * (raw > self._slight) * (np.arange(raw.shape[1])[:, None] <= self._tails)
        return np.asarray(raw.max(axis=1))

    def _excess(self, problem: Problem, run: Rollout, safe: SafeStorage) -> Floats:
        """[candidate, bound], for the expected storages at the horizon's end."""
        probability = problem.scenarios.probability
        shape = (-1, len(probability), run.left.shape[1])
        return safe.excess(
            *(probability @ ends.reshape(shape) for ends in (run.storage[:, -1], run.left))
        )

    def _whole(self, problem: Problem) -> Conditions:
        return problem.whole or with_tail(self._model, problem.when, problem.state.anchors)

    def weights(self, problem: Problem, run: Rollout) -> Floats:
        """[member, step and tail, limit]: what each breach counts for in its rank."""
        model, when, (flows, probability) = (
            self._model,
            self._whole(problem),
            (problem.scenarios.flows, problem.scenarios.probability),
        )
        durations = when.rate[:, self.terms] / np.where(self._is_volume, 1.0, model.plant.step_s)
        weights = probability[:, None, None] * durations
        wetness, totals = (
            flows.sum(axis=1) @ model.net.gains.sum(axis=0),
            self._raw(run).sum(axis=1),
        )
        for limit, k in enumerate(self.terms if flows.shape[1] > 1 else ()):
            worst_first = np.lexsort((model.terms[k].sense * wetness, totals[:, limit]))[::-1]
            is_unlikely = (
                probability[worst_first].cumsum() <= model.plant.control.breach_probability + 1e-9
            )
            weights[worst_first[is_unlikely], 1:, limit] = 0.0
        return np.asarray(weights)

    def _first_step(self, problem: Problem) -> Problem:
        scenarios = replace(problem.scenarios, flows=problem.scenarios.flows[:, :1])
        whole = self._whole(problem).during(slice(1 + self._model.tail))
        return replace(
            problem, scenarios=scenarios, when=problem.when.during(slice(1)), whole=whole
        )

    def _range(self, problem: Problem) -> tuple[Floats, Floats]:
        """[outlet]: the least and the most that may be set in the first step."""
        model, fixed = self._model, problem.fixed[0]
        most = np.zeros(len(fixed))
        most[model.controlled] = (
            model.capacities(problem.state.storage) * problem.when.available[0]
        )[model.controlled]
        least = 0 * most
        if problem.ranges:
            least, most = (end[0] for end in problem.within(model, most))
        return np.where(np.isnan(fixed), least, fixed), np.where(np.isnan(fixed), most, fixed)

    def _simulated(self, problem: Problem, candidates: Floats) -> Rollout:
        """`candidates` is [candidate, member, step, outlet], with any axis of one broadcast."""
        rivers = problem.scenarios.flows
        shape = (len(candidates), *rivers.shape[:2], candidates.shape[-1])
        flows = np.broadcast_to(candidates, shape).reshape(-1, *shape[2:])
        scenarios = Scenarios.equally_likely(np.tile(rivers, (len(candidates), 1, 1)))
        return replace(problem, scenarios=scenarios).simulated(self._model, flows)


def _size(model: Model, scales: Scales, term: Term) -> float:
    """A breach of 1: the mean natural flow, the installed power, a metre of a river's level, or a
    tenth of a reservoir's range."""
    plant, at = model.plant, term.at
    if at.quantity == "power":
        powers = model.largest_flows * [specific_power(*pair) for pair in plant.outlets]
        return max(
            float(powers @ [at.node in (None, node.name) for node, _ in plant.outlets]), 1e-6
        )
    node = plant.node(at.node or "")
    if at.quantity == "flow":
        return float(max(scales.mean_m3s[plant.nodes.index(node)], 1e-3 * scales.mean_m3s.max()))
    if not isinstance(node, Reservoir):
        return 1.0
    depth = node.level(node.full_m3) - node.level(node.empty_m3)
    return STORAGE_SHARE * (node.usable_m3 if at.quantity == "storage" else depth)


def _slight(model: Model, term: Term) -> float:
    node = (
        model.plant.node(term.at.node) if term.at.quantity == "storage" and term.at.node else None
    )
    return _SLIGHT * (min(node.area.y) if isinstance(node, Reservoir) else 1.0)
