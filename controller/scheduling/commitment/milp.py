"""The best schedule for one inflow scenario, on the piecewise-linear form.

The form is linearised about a reference run: first that of its own relaxation, and then that of
each answer, for as long as the simulator finds the answers better.

The first solve lets nothing give way. If it has no answer, each priority's breach is minimised in
turn and then held. They come in this order: water that is not there; safety; units' least times;
licence and environment; money; and gates' smallest moves and least times between moves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.physics.linear.form import Form, Horizon
from basin.physics.linear.outlets import Held
from basin.physics.linear.program import Affine
from basin.physics.linear.solving import LONG, Effort, Maximiser, Solution
from basin.physics.linear.terms import priced
from basin.physics.model import Model, Rollout
from basin.physics.terms import Scales
from basin.physics.wear import tally
from basin.plant.curves import simplified
from basin.plant.goals import Rank
from controller.scheduling.mpc.problem import NoSolution, Problem, Ranking
from controller.scheduling.ranked_search import first_least
from controller.scheduling.ranks import LINEAR, Ranks, priority
from controller.scheduling.safe_storage import SafeStorage
from planners.dp.search import Search

_ROUNDS, _RELAXED_ROUNDS = 3, 2
_TIE = 1e-6
"""A share of the usual water value, to break ties: keep water, use gates first, start less."""
_TANGENTS = 0.005 * 1.6 ** np.arange(20.0)[:, None]
_KEPT = 1e-7

Ranges: TypeAlias = tuple[Floats, Floats]
"""The least and the most flow, each as [step, outlet]."""


@dataclass(frozen=True, eq=False)
class Task:
    """Plain data that can cross to another process. `problem` has one scenario, and its `whole`."""

    problem: Problem
    held: Held
    safe: SafeStorage | None = None
    credits_transit: bool = True  # whether the terminal value counts the water in transit


@dataclass(frozen=True, eq=False)
class Optimum:
    flows: Floats  # [step, outlet]
    ranges: Ranges  # within which each outlet keeps its commitment, and its curve is concave
    run: Rollout
    value: float  # on the simulator: the objectives less wear, plus the gain in terminal value
    breaches: Floats  # [priority]
    bound: float  # on `value`, in the piecewise-linear form
    is_exact: bool  # whether that form needed no linearisation

    @property
    def gap(self) -> float:
        return max(self.bound - self.value, 0.0) / max(abs(self.value), 1e-9)

    def beats(self, other: "Optimum") -> bool:
        """By rank, and then by value."""
        if not np.allclose(self.breaches, other.breaches, rtol=0.01, atol=1e-9):
            return first_least(np.array([other.breaches, self.breaches]), 0.01) == 1
        return self.value > other.value + 1e-9 * abs(other.value)


class Milp:
    def __init__(self, model: Model, scales: Scales) -> None:
        self._model, self._scales = model, scales
        self._ranks, self._search = Ranks(model, scales), Search(model, scales)

    def __call__(self, task: Task, effort: Effort) -> Optimum:
        """Raises `NoSolution` if it finds none with that effort."""
        problem, model = task.problem, self._model
        passing = self._search.passing(problem.scenarios.flows)
        posed = _Posed(self, task, problem.simulated(model.unbanded, passing, by_route=True))
        for _ in range(0 if posed.form.is_exact else _RELAXED_ROUNDS):
            flows = posed.flows(posed.solved(effort.share(0.2), relaxed=True))
            posed = _Posed(self, task, problem.simulated(model.unbanded, flows[None]))
        best: Optimum | None = None
        for more in reversed(
            range(
                1
                if posed.form.is_exact or len(problem.fixed) > LONG or not effort.passes
                else _ROUNDS
            )
        ):
            try:
                solution = posed.solved(
                    effort.share(0.6 if more else 1.0), start=best.ranges if best else None
                )
            except NoSolution:
                if best is None:
                    raise
                break
            found = self.judged(
                task, posed.flows(solution), posed.ranges(solution), posed.form.is_exact
            )
            found = replace(found, bound=solution.bound + posed.ties.at(solution.x).sum())
            if best and not found.beats(best):
                return replace(best, bound=found.bound)
            best = found
            if abs(solution.value - found.value) <= effort.gap * abs(found.value):
                break
            posed = _Posed(self, task, found.run) if more else posed
        assert best is not None
        return best

    def judged(self, task: Task, flows: Floats, ranges: Ranges, is_exact: bool) -> Optimum:
        """A schedule as the simulator finds it."""
        problem, model = task.problem, self._model
        run, whole = problem.simulated(model, flows[None]), problem.whole or problem.when
        raw, goals = np.vstack([run.raw[0], run.tail_raw[0]]), len(model.plant.objectives)
        amounts = (raw[: len(whole.rate)] * whole.rate).sum(axis=0)
        worn = tally(model, task.held.flows, model.flows(run.readings[0]), problem.when.seconds)
        ends = np.array(
            [(run.left if task.credits_transit else run.storage[:, -1])[0], problem.state.storage]
        )
        later, now = problem.surface.value(problem.terminal, model.fill(ends))
        value = amounts[:goals] @ model.net.terms["weight"][:goals] + later - now
        value -= worn.cost(model.plant) @ model.plant.wear_weights
        breaches = np.zeros(1)
        if len(self._ranks.terms):
            ranking = Ranking(flows[None], self._ranks.weights(problem, run), task.safe)
            breaches = self._ranks.breaches(problem, ranking, run, rounded=True)[0]
        return Optimum(flows, ranges, run, float(value), breaches, np.inf, is_exact)


class _Posed:
    """A task's program about one reference run."""

    def __init__(self, milp: Milp, task: Task, reference: Rollout) -> None:
        model, problem = milp._model, task.problem
        self._task, self._ranks, self._steps = task, milp._ranks, len(problem.fixed)
        self._weights = (
            self._ranks.weights(problem, reference)[0] if len(self._ranks.terms) else None
        )
        rivers, whole = problem.scenarios.flows[0], problem.whole or problem.when
        horizon = Horizon(problem.state, whole, rivers, *_bounds(model, problem), task.held)
        self.form = form = Form(model, horizon, reference)
        reward, self._slacks = priced(form)
        per_m3s = _TIE * milp._scales.water_value * form.seconds
        self.ties = (
            form.unturbined + form.spilled * 2.0 + form.starts * model.spans.max()
        ) * per_m3s
        self._objective = (reward - self.ties).total() + self._terminal_value(reference)
        self._unsafe = self._beyond_safe()

    def flows(self, solution: Solution) -> Floats:
        outlets = range(len(self.form.plant.outlets))
        flows = np.column_stack([self.form.flow(o).at(solution.x) for o in outlets])[: self._steps]
        low, high = self.ranges(solution)
        return np.asarray(np.clip(np.where(np.abs(flows) < 1e-9, 0.0, flows), low, high) + 0.0)

    def ranges(self, solution: Solution) -> Ranges:
        form, steps = self.form, self._steps
        low, high = np.zeros((2, steps, len(form.plant.outlets)))
        high += np.inf
        for o in set(form.zoned) & set(form.model.controlled.tolist()):
            low[:, o], high[:, o] = (
                end[:steps] for end in form.zoned[o].pieces.stretch(solution.x)
            )
        return low, high

    def solved(
        self, effort: Effort, relaxed: bool = False, start: Ranges | None = None
    ) -> Solution:
        program, form = self.form.program, self.form

        def best(
            objective: Affine, upper: Floats, effort: Effort, x: Floats | None
        ) -> Solution | None:
            maximiser = Maximiser(program, objective, upper)
            return maximiser.relaxed(effort) if relaxed else maximiser.whole(effort, x)

        strict = program.upper.copy()
        for slack in (
            form.lacking,
            form.hurried,
            form.nudged,
            *self._slacks.values(),
            *self._unsafe,
        ):
            strict[slack.columns] = 0.0
        x = self._within(start, strict, effort.share(0.2)) if start else None
        if found := best(self._objective, strict, effort, x):
            return found
        for breach in self._breaches():
            if not (found := best(breach * -1.0, program.upper, effort.share(0.25), x)):
                found = best(breach * -1.0, program.upper, effort, x)
            if not found:
                break
            x = found.x
            program.require(breach, high=-found.value * (1 + 1e-5) + _KEPT * (found.value < -_KEPT))
        if not (found := best(self._objective, program.upper, effort, x)):
            raise NoSolution("the mixed-integer solver found no schedule in the time allowed")
        return found

    def _within(self, ranges: Ranges, upper: Floats, effort: Effort) -> Floats | None:
        """The best answer under an earlier one's commitment, to start from."""
        lower, upper = self.form.program.lower.copy(), upper.copy()
        for o in self.form.model.controlled:
            columns = self.form.flow(o).columns[0, : self._steps]
            lower[columns] = np.maximum(lower[columns], ranges[0][:, o])
            upper[columns] = np.minimum(upper[columns], ranges[1][:, o])
        found = Maximiser(replace(self.form.program, lower=lower), self._objective, upper).whole(
            effort
        )
        return found.x if found else None

    def _breaches(self) -> Iterator[Affine]:
        """By priority, those that anything can break. Limits are measured as in `ranks`."""
        form, ranks, safe = self.form, self._ranks, self._task.safe

        def spread(z: Affine, weights: Floats | float) -> Affine:
            return ((form.program.convex(z, _TANGENTS, 2.0) * (1 / LINEAR) + z) * weights).total()

        parts: list[list[Affine]] = [[form.lacking.total()]]
        for rank in sorted(Rank, reverse=True):
            own = (
                np.flatnonzero(ranks.priorities == priority(np.array(rank))) if self._slacks else ()
            )
            assert self._weights is not None or not len(own)
            parts.append(
                [
                    spread(self._slacks[k] * (1 / ranks.sizes[n]), self._weights[:, n])
                    for n in own
                    if (k := int(ranks.terms[n])) in self._slacks and self._weights is not None
                ]
            )
            later = zip(self._unsafe, safe.ranks if safe else (), strict=True)
            parts.append([spread(z, 1.0) for z, at in later if at == rank])
            parts += [[form.hurried.total()]] * (rank == Rank.SAFETY)
        for part in (*parts, [form.nudged.total()]):
            breach = sum(part, Affine.of([0.0]))
            if form.program.extent(breach)[1][0] > 0:
                yield breach

    def _beyond_safe(self) -> list[Affine]:
        """For each safe storage, how far the horizon ends beyond it."""
        form, safe, slacks = self.form, self._task.safe, list[Affine]()
        for row in range(len(safe.bounds)) if safe else ():
            assert safe is not None
            excess = Affine.of([-safe.bounds[row]])
            for r, stored in enumerate(form.stored):
                excess += (
                    stored[-1:] * safe.on_storage[row, r] + form.left(r) * safe.on_left[row, r]
                )
            slacks.append(form.program.variable(count=1))
            form.program.require(excess - slacks[-1], high=0.0)
        return slacks

    def _terminal_value(self, reference: Rollout) -> Affine:
        """Its gain: a curve for each reservoir, with the others as the reference leaves them."""
        form, problem, model = self.form, self._task.problem, self.form.model
        usual = (reference.left if self._task.credits_transit else reference.storage[:, -1])[0]
        there, now = problem.surface.value(
            problem.terminal, model.fill(np.array([usual, problem.state.storage]))
        )
        total = Affine.of([there - now])
        for r, stored in enumerate(form.stored):
            left = form.left(r) if self._task.credits_transit else stored[-1:]
            low, high = (float(end[0]) for end in form.program.extent(left))
            near = usual[r] + model.usable[r] * np.outer([-1, 1], 0.5 ** np.arange(6, 10))
            storages = np.tile(
                usual, (len(xs := np.union1d(np.linspace(low, high, 41), near.clip(low, high))), 1)
            )
            storages[:, r] = xs
            ys = problem.surface.value(problem.terminal, model.fill(storages)) - there
            xs, ys = simplified(xs, ys, 1e-6 * np.ptp(ys))
            form.is_exact &= len(xs) == 2 or len(form.stored) == 1
            total += form.program.function(left * (1 / form.unit_s), xs / form.unit_s, ys, 1.0)
        return total


def _bounds(model: Model, problem: Problem) -> Ranges:
    """An operator's flow that lies in a forbidden band counts as the band's edge nearer to zero."""
    available, fixed = problem.when.available, problem.fixed.copy()
    for flows, (_, outlet) in zip(fixed.T, model.plant.outlets, strict=True):
        for low, high in outlet.bands:
            flows[(low < flows) & (flows < high)] = min(low, high, key=abs)
    free = np.isnan(fixed)
    return (
        np.where(free, -model.pump_capacities * available, fixed),
        np.where(free, model.largest_flows * available, fixed),
    )
