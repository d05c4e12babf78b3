"""`forebay compare`: check the options, run the four controllers, and write the page."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.cli.periods import period_cautions, price_cautions, whole_steps
from adapters.config import PlantFile
from adapters.config.forecast_options import choose_forecast, choose_market
from adapters.config.options import parse_period, with_tick
from adapters.reports import comparison_page as page
from adapters.reports.steps import steps_csv
from adapters.reports.summary import summary_json
from adapters.storage.files import writable_file, writable_folder, write_all
from adapters.storage.journal_export import reading
from adapters.storage.planfile import load_plan
from adapters.storage.state_folder import StateFolder
from adapters.terminal import note, print_facts, print_table, progress_bar, warn
from basin.errors import InputError
from basin.hydrology.forecasters import ChosenForecast, Market
from basin.physics.start import start_notes
from basin.plant.plant import Plant
from basin.time.calendar import Period
from basin.time.series import Series
from controller.studies.backtest import Backtest
from controller.studies.comparison import compare
from controller.studies.observed import Observation, observed
from controller.studies.recorded import recorded_series, unrecorded
from controller.studies.verification import verify
from planners.plan import Plan


@dataclass(frozen=True)
class Request:
    """The options, as typed."""

    plan: Path
    period: str | None
    state: Path | None
    forecast: str
    horizon: str | None
    prices_known: str | None
    price_forecast: Path | None
    tick: str | None
    seed: int


@dataclass(frozen=True, eq=False)
class _Study:
    backtest: Backtest
    measured: dict[str, Series]
    forecast: str
    notes: tuple[str, ...]


def run(site: PlantFile, request: Request, out: Path) -> None:
    began = time.monotonic()
    plant, plan = load_plan(request.plan, site.plant)
    if request.tick is not None:
        plant = with_tick(plant, request.tick)
    asked = parse_period(request.period, plant.calendar, "--period") if request.period else None
    writable_file(out / "compare.html", "--out")
    if request.state:
        study = _from_journal(plant, plan, request, StateFolder(request.state), asked)
    elif asked:
        study = _from_files(site, plant, plan, request, asked)
    else:
        raise InputError("Give --period for the plant's files, or --state for a service's journal.")
    note(study.notes)

    backtest = study.backtest
    with progress_bar("Preparing") as progress:
        found = compare(backtest, study.measured, progress)
        progress("Verifying the forecasts", 1.0)
        sources = filter(None, (backtest.forecaster, backtest.market.outlook))
        done = page.Compared(
            found=found,
            verified=verify(plant, plan, backtest.record, backtest.period, sources),
            plan_file=request.plan,
            forecast=study.forecast,
            is_from_journal=bool(request.state),
            seed=request.seed,
            description=site.description,
            synthetic=site.synthetic,
            notes=study.notes,
        )
        for kind, one in done.runs.items():
            writable_folder(out / kind, "--out")
            write_all(out / kind, {"summary.json": summary_json(one), "steps.csv": steps_csv(one)})
        write_all(out, {"compare.html": page.as_html(done), "compare.json": page.as_json(done)})
    print_facts(page.settings(done))
    print_table(*page.year_table(done))
    print(page.headline(done))
    for warning in done.warnings:
        warn(warning)
    print(f"Wrote compare.html and its figures to {out}, in {time.monotonic() - began:.1f} s.")


def _from_files(
    site: PlantFile, plant: Plant, plan: Plan, request: Request, asked: Period
) -> _Study:
    period = whole_steps(plant, asked)
    releases = () if unrecorded(plant) else recorded_series(plant)
    site.require(period, (*plant.rivers, *plant.drivers, *releases))
    storage, record = site.start(period.start), site.record()
    forecast = choose_forecast(request.forecast, request.horizon, site, period, request.seed)
    market = choose_market(request.prices_known, request.price_forecast, site, period)
    notes = (
        *site.notes(),
        *period_cautions(plant, asked, plan.train),
        *(() if market.outlook else price_cautions(plant, plan, record, period)),
        *start_notes(plant, record, period.start, storage),
    )
    backtest = Backtest(plant, plan, record, period, storage, forecast.forecaster, market=market)
    return _Study(backtest, site.recorded_storages(), forecast.label, notes)


def _from_journal(
    plant: Plant, plan: Plan, request: Request, folder: StateFolder, asked: Period | None
) -> _Study:
    if request != replace(
        request, forecast="none", horizon=None, prices_known=None, price_forecast=None
    ):
        raise InputError(
            "With --state, the forecasts and prices are those that the service received. "
            "Remove --forecast, --horizon, --prices-known and --price-forecast."
        )
    with reading(folder) as journal, progress_bar("Reading the journal"):
        seen = observed(plant, (Observation(*one) for one in journal.observations()), asked)
    forecast = ChosenForecast("as the service received them", seen.forecasts)
    if not any(name in plant.rivers for name in seen.forecasts.issues):
        forecast = replace(forecast, label="none was received")
    known = seen.plant, plan, seen.record, seen.period, seen.start, forecast.forecaster
    notes = (*seen.notes, *period_cautions(plant, seen.period, plan.train))
    backtest = Backtest(*known, market=Market(known_s=0.0))
    return _Study(backtest, dict(seen.storages), forecast.label, notes)
