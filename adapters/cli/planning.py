"""`forebay plan`: check all that was asked for, then plan, save and summarise."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from adapters.cli.periods import training_cautions
from adapters.cli.plan_options import announcing, check_effort, checked_options
from adapters.config import PlantFile
from adapters.config.options import parse_period, parse_weights
from adapters.parallel.execution import Where, parallel_execution
from adapters.reports.assumptions import caution_taken, persistence_fitted
from adapters.storage.files import writable_file
from adapters.storage.planfile import save_plan
from adapters.terminal import note, print_facts, progress_bar, warn
from basin.errors import InputError
from basin.plant.plant import Plant
from planners.plan import Options, Plan
from planners.seasonal import METHODS, make_plan
from planners.training import Training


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
    plant = parse_weights(weights, site.plant).cautious(options.caution)
    period = parse_period(train, plant.calendar, "--train")
    options = checked_options(plant, options, transitions)
    training = Training(plant, site.record(), period)
    site.require(period, plant.rivers)
    _refuse_to_overwrite_inputs(site, out)
    writable_file(out, "--out")
    check_effort(training, options)
    note(site.notes())
    note(training_cautions(training))
    if plant.has_pumps and options.method and not METHODS[options.method].pumps:
        note([f"{options.method} never pumps, so its plan values water as if there were no pumps."])
    with parallel_execution(where, out, (plant, training.record, period, options)) as parallel:
        with progress_bar("Learning the inflows") as progress:
            paced = announcing(training, options, progress)
            plan = make_plan(replace(training, parallel=parallel), options, paced)
        save_plan(plan, out)
    if not (convergence := plan.solution.convergence).reached:
        step, size = (
            ("pass", "more --samples") if plan.solution.bracket else ("sweep", "other --points")
        )
        warn(
            f"the plan has not converged: {step} {convergence.sweeps} still changed the value of "
            f"water by {convergence.change:.2%}. Backtest it before use, or try {size}."
        )
    written = ("Written", f"{out}, in {time.monotonic() - began:.1f} s")
    print_facts([*_facts(site, plan), written])
    if appendix := METHODS[plan.method].appendix:
        print("", *appendix(plant, plan), sep="\n")


def _refuse_to_overwrite_inputs(site: PlantFile, out: Path) -> None:
    inputs = (site.path, *(source.path for source in site.sources.values()))
    if out.exists() and any(out.samefile(path) for path in inputs):
        raise InputError(f"--out is {out}, which the plant is read from. Give another name.")


def _facts(site: PlantFile, plan: Plan) -> list[tuple[str, str]]:
    method, synthetic = METHODS[plan.method], ", on synthetic data" if site.synthetic else ""
    cases = f", transitions {plan.options.transitions}" if "transitions" in method.options else ""
    return [
        ("Plan", f"{plan.site}, by {method.name}{cases}"),
        ("Trained", site.plant.calendar.describe(plan.train) + synthetic),
        ("Weights", ", ".join(f"{name} {weight:g}" for name, weight in plan.weights.items())),
        *method.facts(plan),
        *_stance(plan.applied_to(site.plant), plan),
    ]


def _stance(plant: Plant, plan: Plan) -> Iterator[tuple[str, str]]:
    if plan.persistence:
        yield "Prices", persistence_fitted(plan.persistence)
    elif plant.prices:
        why = ": only sdp, ssdp and sddp follow their level" if plant.has_price_level else ""
        yield "Prices", f"the usual profile{why}"
    if caution := caution_taken(plant):
        where = (
            ""
            if METHODS[plan.method].is_cautious
            else f", in the MPC alone: {plan.method} goes by the mean"
        )
        yield "Caution", caution + where
