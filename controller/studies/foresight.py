"""The best schedule when all the series are known: `forebay optimise`, and `foresight`.

Where the plant is not concave, the piecewise-linear form gives a global answer with its gap, and
the MPC's program then refines it within its commitment. `foresight` spares a concave plant that
work: one reservoir is solved by dynamic programming, and a network as one long MPC problem.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.scenarios import Scenarios
from basin.physics.linear.solving import LONG, Effort
from basin.physics.model import Model
from basin.physics.scales import measure_scales
from basin.physics.simulator import Simulator
from basin.physics.terms import Scales
from basin.plant.concavity import is_concave
from basin.plant.network import reaches_from
from basin.plant.plant import Plant
from basin.time.calendar import Period
from basin.time.series import Record, tabulate
from controller.estimation.switching import held, is_timed
from controller.scheduling.commitment.layer import feeders, has_commitment_layer, pinned
from controller.scheduling.commitment.milp import Milp, Optimum, Task
from controller.scheduling.inputs import in_steps
from controller.scheduling.mpc.problem import NoSolution, Problem
from controller.scheduling.mpc.solver import Solver
from controller.scheduling.outlook import with_tail
from controller.scheduling.ranks import Ranks
from controller.studies.trace import Optimality
from planners.dp.deterministic import best_releases
from planners.dp.one_reservoir import is_one_reservoir
from planners.dp.search import Search
from planners.parallel import Progress
from planners.plan import Plan
from planners.value.function import Surface
from planners.value.plane import Plane

_MOST_FINE_STEPS = 1500
_LOST_TO_BANDS = 2e-3
"""If forbidden bands cost a local answer more than this share, a global one is sought."""
_SHORT, _LONG = Effort(gap=5e-4, nodes=200, passes=3), Effort(gap=2e-3, nodes=50, passes=0)


@dataclass(frozen=True, eq=False)
class Best:
    flows: Floats  # [step, outlet]
    optimality: Optimality
    by_route: bool = False


def optimised(
    plant: Plant, plan: Plan | None, record: Record, period: Period, storage: Floats, effort: Effort
) -> Best:
    """Without a plan, the water that is left is worth its `stored` credit."""
    try:
        return _Known(plant, plan, record, period, storage, by_plan=plan is not None).by_milp(
            effort
        )
    except NoSolution as error:
        raise InputError(
            f"No schedule was found for {plant.calendar.describe_exactly(period)}: {error}. "
            "Raise --time-limit, or shorten --period."
        ) from error


def foresight(
    plant: Plant,
    plan: Plan,
    record: Record,
    period: Period,
    storage: Floats,
    progress: Progress,
    is_rough: bool = False,
) -> Best:
    """It ends on the `stored` credit that a run is scored by, or else on the plan's water value.

    With `is_rough`, a local answer will do, and no units are committed.
    """
    known = _Known(plant, plan, record, period, storage, by_plan=not _credit(plant).any())
    effort = _LONG if len(known.problem.fixed) > LONG else _SHORT
    is_smooth = all(is_concave(*pair) and not is_timed(pair[1]) for pair in plant.outlets)
    try:
        if is_rough:
            return known.locally(progress)
        if has_commitment_layer(plant) or not is_smooth:
            progress("Committing the units", 0.0)
            return known.by_milp(effort)
        try:
            best = known.locally(progress)
        except NoSolution:  # as where a pond is too small to scale beside a lake
            progress("Solving the linear form", 0.0)
            return known.by_milp(effort)
        if best.optimality.method == "nlp" and known.suffers_from_bands(best.flows):
            progress("Keeping out of the forbidden bands", 0.0)
            with suppress(NoSolution):
                return known.by_milp(effort, rival=best.flows)
    except NoSolution as error:
        raise InputError(
            f"foresight found no schedule for {plant.calendar.describe(period)}: {error}. "
            "Try a shorter --period, or another --controller."
        ) from error
    return best


def at_the_finest(plant: Plant, period: Period) -> Plant:
    """The plant in steps as near to its ticks as `foresight` can afford.

    A flow that holds for a whole step would break ramps at the first tick, and limits downstream
    between two steps. A steady limit is measured from a step, so it keeps the plant's own.
    """
    kinds = {limit.kind for limit in plant.limits}
    travels = any(reach.travel_s for node in plant.nodes for reach in reaches_from(node))
    if (
        not (kinds & {"rise", "fall"} or (travels and kinds))
        or "steady" in kinds
        or isinstance(plant.step, str)
    ):
        return plant
    ticks = round(plant.step_s / plant.tick_s)
    steps = (n * plant.tick_s for n in range(1, ticks) if ticks % n == 0)
    affordable = (step for step in steps if (period.end - period.start) / step <= _MOST_FINE_STEPS)
    return replace(plant, step=next(affordable, plant.step))


class _Known:
    """A period as one problem."""

    def __init__(
        self,
        plant: Plant,
        plan: Plan | None,
        record: Record,
        period: Period,
        storage: Floats,
        by_plan: bool,
    ) -> None:
        self._plant, self._by_plan = plant, by_plan
        self._time_grid = time_grid = plant.calendar.time_grid(period, plant.step)
        rivers, self._drivers = (
            tabulate(record, names, time_grid) for names in (plant.rivers, plant.drivers)
        )
        self._scales = _scales(plant, plan, time_grid, rivers, self._drivers)
        self._model = model = Model.exact(plant, self._scales)
        surface, terminal = _terminal_value(plant, plan if by_plan else None, time_grid, rivers)
        state, self._before = model.at_rest(storage), np.full(len(plant.outlets), np.nan)
        if plant.has_memory:
            simulator = Simulator(plant, record, period, storage)
            state, self._before = (
                in_steps(model, simulator.state, time_grid),
                simulator.flows_before,
            )
        free = np.full((len(rivers), len(plant.outlets)), np.nan)
        when, truth = (
            model.conditions(time_grid, self._drivers),
            Scenarios.equally_likely(rivers[None]),
        )
        self.problem = Problem(state, when, truth, free, surface, terminal[None], is_patient=True)
        self._ranks, self._milp = Ranks(model, self._scales), Milp(model, self._scales)

    def locally(self, progress: Progress) -> Best:
        problem, model = self.problem, self._model
        search, solver = (
            Search(Model.memoryless(self._plant, self._scales), self._scales),
            Solver(self._plant, self._scales),
        )
        by_route = is_one_reservoir(search) and search.model.terms == model.terms and not model.tail
        if by_route:
            when, terminal = (
                search.model.conditions(self._time_grid, self._drivers),
                (problem.surface, problem.terminal[0]),
            )
            rivers, storage = problem.scenarios.flows[0], problem.state.storage
            flows = best_releases(search, when, rivers, storage, terminal, progress)[None]
        else:
            progress("Looking ahead", 0.0)
            flows = solver(problem).flows
        run = problem.simulated(model, flows, by_route)
        if ranking := self._ranks.ranking(problem, model.flows(run.readings), run, None):
            progress("Ranking the limits", 0.0)
            ranked = solver(replace(problem, ranking=ranking)).flows
            if not self._ranks.is_worse(problem, ranking, problem.simulated(model, ranked), run):
                return Best(ranked[0], Optimality("nlp"))
        return Best(flows[0], Optimality("dp" if by_route else "nlp"), by_route)

    def suffers_from_bands(self, flows: Floats) -> bool:
        if not any(outlet.forbidden for _, outlet in self._plant.outlets):
            return False
        task, none = self._task(), (flows, flows)
        real, smooth = (
            Milp(m, self._scales).judged(task, flows, none, True)
            for m in (self._model, self._model.unbanded)
        )
        return replace(smooth, value=smooth.value - _LOST_TO_BANDS * abs(smooth.value)).beats(real)

    def by_milp(self, effort: Effort, rival: Floats | None = None) -> Best:
        task = self._task()
        needs_refining = any(outlet.tailwater for _, outlet in self._plant.outlets)
        best = self._milp(task, effort.share(0.9) if needs_refining else effort)
        others = [] if best.is_exact and best.gap <= effort.gap else self._refined(task, best)
        for flows in (*others, *([] if rival is None else [rival])):
            found = self._milp.judged(task, flows, best.ranges, best.is_exact)
            best = replace(found, bound=best.bound) if found.beats(best) else best
        return Best(best.flows, Optimality("milp", best.gap, best.is_exact))

    def _refined(self, task: Task, best: Optimum) -> list[Floats]:
        """On the true heads and curves. Gates that have rules for moving stay as they are."""
        plant, found = self._plant, list[Floats]()
        stay = [
            feeds or bool(outlet.smallest_move_m3s or outlet.least_between_moves_s)
            for feeds, (_, outlet) in zip(feeders(plant), plant.outlets, strict=True)
        ]
        if all(stay[o] for o in self._model.controlled):
            return found
        problem = replace(
            task.problem, ranges=pinned(best.ranges, best.flows, tuple(stay)), guess=best.flows
        )
        with suppress(NoSolution):
            found.append((solver := Solver(plant, self._scales))(problem).flows[0])
            run = problem.simulated(self._model, found[0][None])
            if ranking := self._ranks.ranking(problem, found[0][None], run, None):
                found.append(solver(replace(problem, ranking=ranking)).flows[0])
        return found

    def _task(self) -> Task:
        """By the score, what the tail would gain counts for nothing. Its limits still hold."""
        problem, plant = self.problem, self._plant
        whole = with_tail(self._model, problem.when, problem.state.anchors)
        if not self._by_plan:
            whole.rate[
                len(problem.fixed) :, np.flatnonzero([o.sign > 0 for o in plant.objectives])
            ] = 0.0
        standing = held(self._model, self._before, None, 0.0)
        return Task(replace(problem, whole=whole), standing, credits_transit=self._by_plan)


def _scales(
    plant: Plant, plan: Plan | None, time_grid: Floats, rivers: Floats, drivers: Floats
) -> Scales:
    if plan:
        natural = rivers @ Model.memoryless(plant).natural_gains.T
        return replace(
            plan.scales, flood_m3s=np.maximum(plan.scales.flood_m3s, natural.max(axis=0))
        )
    return measure_scales(plant, time_grid, rivers, drivers, is_sample=True)


def _credit(plant: Plant) -> Floats:
    """[reservoir]: the `stored` credit for a full one, in the weighted objective."""
    return np.asarray(np.multiply(plant.stored_credit, [r.usable_m3 for r in plant.reservoirs]))


def _terminal_value(
    plant: Plant, plan: Plan | None, time_grid: Floats, rivers: Floats
) -> tuple[Surface, Floats]:
    if plan is None:
        return Plane(len(plant.reservoirs)), _credit(plant)
    antecedent = plan.inflows.observe(None, time_grid, rivers[None])
    state = plan.inflows.state(antecedent, time_grid[-1])
    return plan.value.surface, plan.value.coefficients(time_grid[-1], state)[0]
