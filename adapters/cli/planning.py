"""`forebay plan`: check all that was asked for, then plan, save and sum up."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from adapters.cli.periods import training_cautions
from adapters.cli.plan_options import check_effort, checked_options
from adapters.config import PlantFile
from adapters.config.options import parse_period, parse_weights
from adapters.parallel.execution import Where, parallel_execution
from adapters.storage.files import writable_file
from adapters.storage.planfile import save_plan
from adapters.terminal import note, print_facts, progress_bar, warn
from basin.errors import InputError
from planners.methods.policy_search.policy import Policy, rule_lines
from planners.plan import Options, Plan
from planners.seasonal import make_plan
from planners.training import Training
from planners.value.function import StagedValue
from planners.value.spline import Spline


def run(
    site: PlantFile,
    train: str,
    weights: Sequence[str],
    options: Options,
    transitions: str | None,
    out: Path,
    where: Where,
) -> None:
    began = time.monotonic()
    plant = parse_weights(weights, site.plant)
    period = parse_period(train, plant.calendar, "--train")
    options = checked_options(plant, options, transitions)
    training = Training(plant, site.record(), period)
    site.require(period, plant.rivers)
    _refuse_to_overwrite_inputs(site, out)
    writable_file(out, "--out")
    check_effort(training, options)
    note(site.notes())
    note(training_cautions(training))
    with parallel_execution(where, out, (plant, training.record, period, options)) as parallel:
        with progress_bar("Learning the inflows") as progress:
            plan = make_plan(replace(training, parallel=parallel), options, progress)
        save_plan(plan, out)
    if not (convergence := plan.solution.convergence).reached:
        warn(
            f"the plan has not converged: sweep {convergence.sweeps} still changed the value of "
            f"water by {convergence.change:.2%}. Backtest it before use, or try other --points."
        )
    written = ("Written", f"{out}, in {time.monotonic() - began:.1f} s")
    print_facts([*_facts(site, plan), written])
    if isinstance(plan.solution.policy, Policy):
        print("", *rule_lines(plant, plan.solution.policy), sep="\n")


def _refuse_to_overwrite_inputs(site: PlantFile, out: Path) -> None:
    inputs = (site.path, *(source.path for source in site.sources.values()))
    if out.exists() and any(out.samefile(path) for path in inputs):
        raise InputError(f"--out is {out}, which the plant is read from. Give another name.")


def _facts(site: PlantFile, plan: Plan) -> list[tuple[str, str]]:
    solution, value = plan.solution, plan.value
    synthetic = ", on synthetic data" if site.synthetic else ""
    method = plan.method + (f", transitions {plan.options.transitions}" if solution.traces else "")
    facts = [
        ("Plan", f"{plan.site}, by {method}"),
        ("Trained", site.plant.calendar.describe(plan.train) + synthetic),
        ("Weights", ", ".join(f"{name} {weight:g}" for name, weight in plan.weights.items())),
    ]
    if isinstance(value, StagedValue) and isinstance(value.surface, Spline):
        count = value.table.shape[1]
        states = f"{count} {'traces' if solution.traces else 'flow classes'}"
        storages = " × ".join(map(str, value.surface.points))
        between = "spline" if value.surface.degree == 3 else "linear"
        grid = f"{len(value.time_grid) - 1:,} stages, {storages} storages ({between})"
        facts.append(("Grid", f"{grid}, {states if count > 1 else 'no hydrologic state'}"))
    if plan.method in ("policy-search", "ad-rl"):
        counted = "Episodes" if plan.method == "ad-rl" else "Restarts"
        return [*facts, (counted, str(solution.convergence.sweeps))]
    verdict = "converged" if solution.convergence.reached else "not converged"
    return [*facts, ("Sweeps", f"{solution.convergence.sweeps}, {verdict}")]
