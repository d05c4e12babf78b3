"""How a planning method is declared, and what several declarations share.

To add a method, write a module under `planners/methods/` that sets `METHOD = Method(...)`. The
command line then accepts its name and options, announces its cost, and prints its summary.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from basin.plant.plant import Plant
from planners.dp.one_reservoir import is_one_reservoir
from planners.dp.price_levels import sweeps_for_prices
from planners.parallel import Progress
from planners.plan import Options, Plan, Solution
from planners.policy.evaluation import YEARS, years_needed
from planners.training import Training
from planners.value.fitting import choose_grid, grid_of, sample_count

Facts: TypeAlias = list[tuple[str, str]]
"""Rows of the table that `forebay plan` prints: a label and a text."""

_BASE_SECONDS, _BASE_BYTES = 4.0, 3.2e8  # of starting up and fitting the inflow model
_NODE_STEP_S = 1.5e-7  # to simulate one node for one step


class Cost(NamedTuple):
    """Time and memory on one core of an ordinary machine, within a factor of about three."""

    seconds: float
    bytes: float = 0.0


def grid_facts(plan: Plan) -> Facts:
    """The size of the plan's grid, if its values lie on one."""
    if not (grid := grid_of(plan.value.surface)):
        return []
    boundaries, count = plan.value.table.shape[:2]
    states = f"{count} {'traces' if plan.solution.traces else 'flow classes'}"
    storages, between = " × ".join(map(str, grid.points)), "spline" if grid.degree > 1 else "linear"
    size = f"{boundaries - 1:,} stages, {storages} storages ({between})"
    return [("Grid", f"{size}, {states if count > 1 else 'no hydrologic state'}")]


def sweep_facts(plan: Plan) -> Facts:
    """The summary of a method that sweeps the year until its values converge."""
    verdict = "converged" if plan.solution.convergence.reached else "not converged"
    return [*grid_facts(plan), ("Sweeps", f"{plan.solution.convergence.sweeps}, {verdict}")]


@dataclass(frozen=True)
class Method:
    name: str  # as `--method` takes it and plan files hold it
    solve: Callable[[Training, Options, Progress], Solution]
    cost: Callable[[Training, Options], Cost]  # of its own work; see `total_cost`
    options: tuple[str, ...] = ()  # the fields of `Options` that it reads; others are refused
    yields_policy: bool = False  # it finds a release policy, which is then evaluated by simulation
    facts: Callable[[Plan], Facts] = sweep_facts
    appendix: Callable[[Plant, Plan], Iterable[str]] | None = None  # lines below the facts
    pumps: bool = True  # whether its releases can be negative
    is_cautious: bool = False  # whether the plant's caution shapes its values
    share_done: Callable[[Training, str, float], float | None] | None = None
    """From a report of progress to the share of all its work. With it, the time is announced from
    the pace of the first stages, and not from `cost`."""
    order: int = 100  # its place in lists of methods

    def total_cost(self, training: Training, options: Options) -> Cost:
        """With start-up and policy evaluation. It is estimated before any work is done."""
        (seconds, memory), plant = self.cost(training, options), training.plant
        if self.yields_policy:
            stages = training.coarse_year.stages
            steps = YEARS * sample_count(plant, options) * stages * (years_needed(training) - 2)
            stage_s = steps * _NODE_STEP_S * len(plant.nodes) / 4 + 0.02 * len(plant.reservoirs)
            seconds += stages * stage_s
        return Cost(_BASE_SECONDS + seconds, _BASE_BYTES + memory)


def share_of_sweeps(training: Training, what: str, done: float) -> float | None:
    """The later sweeps start from the first one's releases, and are quicker."""
    return done / (2.6 + sweeps_for_prices(training)) if what == "Sweep 1" else None


def search_seconds(
    training: Training, points: float, samples: int, surface_s: float, sweeps: float = 3.0
) -> float:
    """Of sweeps by release search. `surface_s` is the time to evaluate the surface once."""
    evaluations = points * samples * 25 * len(training.search.model.routes)
    step_s = _NODE_STEP_S * len(training.plant.nodes)
    return sweeps * training.coarse_year.stages * evaluations * (step_s + surface_s)


def grid_cost(training: Training, options: Options, states: int, samples: int) -> Cost:
    """Of dynamic programming on a full grid, with `samples` inflows for each hydrologic state."""
    grid, search = choose_grid(training.plant, options), training.search
    points, coefficients = ((grid.points[0] + more) ** len(grid.points) for more in (0.0, 2.0))
    sweeps = 3 + sweeps_for_prices(training)
    if grid.degree == 1 and is_one_reservoir(search):
        cells = training.year.stages * points
        return Cost(2e-5 * sweeps * cells, 400 * cells)
    seconds = search_seconds(training, points * states, samples, 2e-10 * coefficients, sweeps)
    numbers = points * (2 + 2 * len(search.model.routes)) + 2 * coefficients
    return Cost(seconds, 8 * training.coarse_year.stages * states * numbers)
