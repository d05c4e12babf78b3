"""`forebay pareto`: check the options, sweep the weights, and write the Pareto front."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path

from adapters.cli.periods import period_cautions, training_cautions, whole_steps
from adapters.cli.plan_options import check_effort, checked_options
from adapters.config import PlantFile
from adapters.config.forecast_options import choose_forecast, choose_market
from adapters.config.options import parse_caution, parse_period, parse_weight
from adapters.parallel.execution import Where, parallel_execution
from adapters.reports.assumptions import FORESIGHT, prices_assumed
from adapters.reports.front import front_csv, front_html, front_json, settings, table
from adapters.storage.files import writable_file, writable_folder, write_all
from adapters.storage.planfile import save_plan
from adapters.terminal import note, print_facts, print_table, progress_bar
from basin.errors import InputError
from basin.hydrology.forecasters import ChosenForecast
from basin.plant.plant import Plant
from controller.studies import pareto
from planners.plan import Options
from planners.seasonal import default_method
from planners.training import Training

_WRITERS = {"front.csv": front_csv, "front.json": front_json, "front.html": front_html}
_SHARED_OPTIONS = ("points", "classes", "restarts", "years")

_DEFAULT_FACTORS = (1 / 100, 1 / 10, 1, 10, 100)
_MOST_COMBINATIONS = 1000


@dataclass(frozen=True)
class Request:
    """The options, as typed."""

    train: str
    period: str
    sweeps: Sequence[str]
    methods: Sequence[str]
    controllers: Sequence[str]
    forecast: str
    horizon: str | None
    options: Options
    prices_known: str | None = None
    price_forecast: Path | None = None


def run(site: PlantFile, request: Request, where: Where, out: Path) -> None:
    began, sweep = time.monotonic(), _checked(site, request)
    for name in _WRITERS:
        writable_file(out / name, "--out")
    writable_folder(out / "plans", "--out")
    notes = (*site.notes(), *_cautions(sweep, request))
    note(notes)

    with (
        parallel_execution(where, out / "front", sweep) as parallel,
        progress_bar("Planning") as progress,
    ):
        points = pareto.run_sweep(sweep, parallel, progress)
        unconverged = _unconverged(points)
        note(unconverged)
        front = pareto.Front(
            plant=sweep.plant,
            train=sweep.train,
            period=sweep.period,
            points=points,
            forecasts={
                series: FORESIGHT if series.is_bound else sweep.forecasts[series.forecast].label
                for series in sweep.series
            },
            seed=request.options.seed,
            description=site.description,
            synthetic=site.synthetic,
            notes=(*notes, *unconverged),
            prices=prices_assumed(sweep.plant, points[0].plan, sweep.market),
        )
        progress("Writing", 1.0)
        plans = {file: point.plan for point in points if (file := front.plan_file(point))}
        for file, plan in plans.items():
            save_plan(plan, out / file)
        write_all(out, {name: write(front) for name, write in _WRITERS.items()})
    print_facts(settings(front))
    print_table(*table(front))
    print(
        f"Wrote {', '.join(_WRITERS)} and {len(plans)} plan{'s' * (len(plans) > 1)} to {out}, "
        f"in {time.monotonic() - began:.1f} s."
    )


def _checked(site: PlantFile, request: Request) -> pareto.Sweep:
    plant, calendar = site.plant, site.plant.calendar
    weights = combinations(parse_sweeps(request.sweeps, plant), plant)
    series = pareto.parse_series(
        request.methods,
        request.controllers,
        request.forecast,
        default_method(plant, request.options),
    )
    options = _options_by_method(plant, request.options, series)
    train = parse_period(request.train, calendar, "--train")
    period = whole_steps(plant, parse_period(request.period, calendar, "--period"))
    site.require(train, plant.rivers)
    site.require(period, (*plant.rivers, *plant.drivers))
    for own in options.values():
        check_effort(Training(plant, site.record(), train), own)
    forecasts: dict[str, ChosenForecast] = {
        text: choose_forecast(text, request.horizon, site, period, request.options.seed)
        for text in dict.fromkeys(each.forecast for each in series)
    }
    storage = site.start(period.start)
    market = choose_market(request.prices_known, request.price_forecast, site, period)
    return pareto.Sweep(
        plant, site.record(), train, period, storage, weights, options, series, forecasts, market
    )


def _options_by_method(
    plant: Plant, options: Options, series: Sequence[pareto.Series]
) -> Mapping[str, Options]:
    """Each option goes to the methods that take it, and is refused only if none does."""
    chosen = {each.method: Options(each.method, seed=options.seed) for each in series}
    for name in _SHARED_OPTIONS:
        refusals = []
        for method, own in chosen.items():
            try:
                given = replace(own, **{name: getattr(options, name)})
                chosen[method] = checked_options(plant, given, None)
            except InputError as refusal:
                refusals.append(refusal)
        if len(refusals) == len(chosen):
            raise refusals[0]
    return chosen


def _cautions(sweep: pareto.Sweep, request: Request) -> Iterator[str]:
    asked = parse_period(request.period, sweep.plant.calendar, "--period")
    yield from training_cautions(Training(sweep.plant, sweep.record, sweep.train))
    yield from period_cautions(sweep.plant, asked, sweep.train)
    if request.forecast not in sweep.forecasts:
        yield "Every --controller names its own forecast, so --forecast has no effect."
    if request.horizon and set(sweep.forecasts) == {"none"}:
        yield "There is no --forecast, so --horizon has no effect."


def _unconverged(points: Sequence[pareto.Point]) -> list[str]:
    late = (point for point in points if not point.plan.solution.convergence.reached)
    names = dict.fromkeys(pareto.plan_name(point.series.method, point.swept) for point in late)
    return [f"These plans have not converged: {', '.join(names)}."] if names else []


def parse_sweeps(texts: Sequence[str], plant: Plant) -> dict[str, tuple[float, ...]]:
    """The weights to try for each objective that is swept."""
    names = [objective.name for objective in plant.objectives]
    if len(names) < 2 and not any(text.strip().startswith(pareto.CAUTION) for text in texts):
        raise InputError(
            f"{plant.site} has one objective, {names[0]}, so there is nothing to trade it against. "
            "Add another to the plant file, or give --sweep caution=0,0.5."
        )
    if not texts:
        middle = plant.objectives[-1].weight or 1.0
        return {names[-1]: tuple(float(f"{middle * factor:.12g}") for factor in _DEFAULT_FACTORS)}
    sweeps: dict[str, tuple[float, ...]] = {}
    for text in texts:
        name, _, numbers = (part.strip() for part in text.partition("="))
        weights = [parse_weight(number) for number in numbers.split(",")]
        if name == pareto.CAUTION and name not in names:
            weights = [parse_caution(number, "--sweep caution") for number in numbers.split(",")]
        if None in weights:
            raise InputError(
                f"--sweep is '{text}'. Give an objective and weights that are not negative, "
                f"as in {names[-1]}=0.1,1,10."
            )
        if name not in (*names, pareto.CAUTION):
            raise InputError(
                f"--sweep: there is no objective '{name}'. "
                f"Choose from {', '.join(names)}, or caution."
            )
        if name in sweeps:
            raise InputError(f"--sweep is given twice for '{name}'. List its weights in one.")
        sweeps[name] = tuple(sorted({weight or 0.0 for weight in weights}))  # no "-0"
    if (count := prod(map(len, sweeps.values()))) > _MOST_COMBINATIONS:
        raise InputError(
            f"--sweep makes {count:,} combinations. Give at most {_MOST_COMBINATIONS:,}."
        )
    return sweeps


def combinations(sweeps: dict[str, tuple[float, ...]], plant: Plant) -> list[dict[str, float]]:
    """Each holds the swept objectives only. One that leaves no weight at all is dropped."""
    every = (dict(zip(sweeps, row, strict=True)) for row in product(*sweeps.values()))
    weighted = ((each, pareto.chosen(plant, Options(), each)[0]) for each in every)
    useful = [each for each, own in weighted if any(o.weight for o in own.objectives)]
    if not useful:
        raise InputError("--sweep leaves every weight at zero. Give one objective some weight.")
    return useful
