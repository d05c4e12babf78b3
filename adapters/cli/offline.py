"""The options of `plan`, `backtest`, `compare`, `optimise`, `pareto` and `tune`."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from adapters.cli.options import (
    DataFolder,
    Dates,
    ForecastChoice,
    Horizon,
    PlanPath,
    PlantPath,
    PriceForecast,
    PricesKnown,
    Seed,
    Tick,
)

commands = typer.Typer()

Points = Annotated[
    int | None,
    Option(metavar="N", min=2, max=2000, help="Storages in the grid, for each reservoir."),
]
Classes = Annotated[
    int | None,
    Option(metavar="N", min=1, max=50, help="sdp's flow classes; 1 is no hydrologic state."),
]
Restarts = Annotated[
    int | None, Option(metavar="N", min=1, max=1000, help="Of a policy search. [default: 4]")
]
Years = Annotated[
    int | None,
    Option(metavar="N", min=100, max=100_000, help="Generated years for policy-search or ad-rl."),
]
Cluster = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler to do the work, as tcp://HOST:PORT."),
]
Workers = Annotated[
    int | None,
    Option(metavar="N", min=1, help="The most processes on this machine. [default: one a core]"),
]


@commands.command()
def plan(
    plant: PlantPath,
    train: Dates,
    out: Annotated[Path, Option(metavar="FILE", help="The plan file to write.")],
    method: Annotated[
        str | None,
        Option(
            metavar="M",
            help=(
                "sdp, ssdp, sddp, policy-search, corridor, neuro-dp, ad-rl, ad-dp or mam-dp. "
                "[default: what suits the plant]"
            ),
        ),
    ] = None,
    weight: Annotated[
        list[str] | None,
        Option(metavar="OBJECTIVE=W", help="Replaces a weight in the plant file. Repeatable."),
    ] = None,
    caution: Annotated[
        str | None,
        Option(metavar="W", help="Replaces the plant file's weight on the worst outcomes, 0 to 1."),
    ] = None,
    classes: Classes = None,
    points: Points = None,
    interpolation: Annotated[
        Literal["linear", "spline"] | None,
        Option(help="Between the grid's storages. [default: linear for one reservoir]"),
    ] = None,
    transitions: Annotated[
        str | None,
        Option(
            metavar="I/I/F",
            help="How ssdp's seasonal, weekly and last layers move between traces: "
            "I stays on one, M takes any alike, F weights them by a forecast.",
        ),
    ] = None,
    samples: Annotated[
        int | None,
        Option(
            metavar="N",
            min=10,
            max=5000,
            help="sddp's passes, or the storages that corridor or neuro-dp is fitted to.",
        ),
    ] = None,
    restarts: Restarts = None,
    years: Years = None,
    prediction: Annotated[
        bool, Option(help="Whether a searched policy is given the predicted inflow.")
    ] = True,
    season: Annotated[
        list[str] | None,
        Option(
            metavar="SEASON",
            help='A time with policy parameters of its own, as in "weeks 41 .. 43". Repeatable.',
        ),
    ] = None,
    marginal: Annotated[
        Literal["log", "wilson-hilferty", "kumaraswamy"] | None,
        Option(
            help="The distribution of generated flows. [default: the better fit of the first two]"
        ),
    ] = None,
    learning: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help=(
                "For ad-rl: choice=greedy|epsilon-greedy|softmax, "
                "admissible=optimistic|pessimistic, reward=actual|virtual, "
                "last_exploration=E, rate=B. Repeatable."
            ),
        ),
    ] = None,
    cluster: Cluster = None,
    workers: Workers = None,
    seed: Seed = 0,
    data: DataFolder = None,
) -> None:
    """Learn from past flows what stored water is worth through the year."""
    from adapters.cli import planning
    from adapters.cli.plan_options import parse_learning, parse_seasons
    from adapters.config import load
    from adapters.config.options import parse_caution
    from adapters.parallel.execution import Where
    from planners.plan import Options

    options = Options(
        method=method,
        points=points,
        classes=classes,
        interpolation=interpolation,
        seed=seed,
        restarts=restarts,
        years=years,
        predicts=prediction,
        marginal=marginal,
        seasons=parse_seasons(season or ()),
        samples=samples,
        learning=parse_learning(learning or ()),
        caution=None if caution is None else parse_caution(caution, "--caution"),
    )
    where = Where(cluster, workers)
    planning.run(load(plant, data), train, weight or (), options, transitions, out, where)


@commands.command()
def backtest(
    plant: PlantPath,
    plan: PlanPath,
    period: Dates,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for summary.json, steps.csv and report.html.")
    ],
    forecast: ForecastChoice = "none",
    horizon: Horizon = None,
    prices_known: PricesKnown = None,
    price_forecast: PriceForecast = None,
    controller: Annotated[
        Literal["full", "value", "policy", "governor", "foresight", "rule", "recorded"],
        Option(
            metavar="C",
            help="full (the whole hierarchy), value (one step on the plan alone), policy (a "
            "searched rule), governor (Kergus et al.), foresight (the bound), rule (the guide "
            "curve) or recorded (the real releases).",
        ),
    ] = "full",
    tick: Tick = None,
    pi_xml: Annotated[
        bool, Option("--pi-xml", help="Also write the steps as steps.xml, for Delft-FEWS.")
    ] = False,
    seed: Seed = 0,
    data: DataFolder = None,
) -> None:
    """Run a controller on past flows, and report how it did."""
    from adapters.cli import backtesting
    from adapters.config import load

    request = backtesting.Request(
        plan,
        period,
        forecast,
        horizon,
        controller,
        tick,
        seed,
        pi_xml,
        prices_known,
        price_forecast,
    )
    backtesting.run(load(plant, data), request, out)


@commands.command()
def compare(
    plant: PlantPath,
    plan: PlanPath,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for compare.html and its figures.")
    ],
    period: Annotated[
        str | None,
        Option(metavar="FROM..TO", help="As for backtest. With --state, a part of the journal."),
    ] = None,
    state: Annotated[
        Path | None,
        Option(metavar="DIR", help="A service's state folder, to compare on what it received."),
    ] = None,
    forecast: ForecastChoice = "none",
    horizon: Horizon = None,
    prices_known: PricesKnown = None,
    price_forecast: PriceForecast = None,
    tick: Tick = None,
    seed: Seed = 0,
    data: DataFolder = None,
) -> None:
    """Show what Forebay would have gained over what was really done."""
    from adapters.cli import comparing
    from adapters.config import load

    future = forecast, horizon, prices_known, price_forecast
    comparing.run(
        load(plant, data), comparing.Request(plan, period, state, *future, tick, seed), out
    )


@commands.command()
def optimise(
    plant: PlantPath,
    period: Dates,
    out: Annotated[
        Path,
        Option(
            metavar="DIR", help="The folder for summary.json, steps.csv, steps.xml and report.html."
        ),
    ],
    plan: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A plan, to value the water that is left. [default: its `stored` credit]",
        ),
    ] = None,
    time_limit: Annotated[
        str, Option(metavar="TIME", help="How long the solver may search.")
    ] = "60s",
    data: DataFolder = None,
) -> None:
    """Make the best schedule for one period, from the series as they stand."""
    from adapters.cli import optimising
    from adapters.config import load

    optimising.run(load(plant, data), plan, period, time_limit, out)


@commands.command()
def pareto(
    plant: PlantPath,
    train: Dates,
    period: Dates,
    out: Annotated[
        Path,
        Option(metavar="DIR", help="The folder for front.html, front.csv, front.json and plans/."),
    ],
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="OBJECTIVE=W1,W2,...",
            help="The weights to try, of an objective or of caution. "
            "Repeat it for every combination. "
            "[default: the last objective's weight, times 0.01, 0.1, 1, 10 and 100]",
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="M", help="As for plan. Repeatable. [default: what suits the plant]"),
    ] = None,
    controller: Annotated[
        list[str] | None,
        Option(
            metavar="C",
            help="As for backtest, and run on every method's plans. To choose its method or its "
            "forecast, write it as in sdp:full@perfect. Repeatable. [default: full]",
        ),
    ] = None,
    forecast: ForecastChoice = "none",
    horizon: Horizon = None,
    prices_known: PricesKnown = None,
    price_forecast: PriceForecast = None,
    points: Points = None,
    classes: Classes = None,
    restarts: Restarts = None,
    years: Years = None,
    cluster: Cluster = None,
    workers: Workers = None,
    seed: Seed = 0,
    data: DataFolder = None,
) -> None:
    """Plan and backtest several weights, and show what the objectives cost each other."""
    from adapters.cli import pareto
    from adapters.config import load
    from adapters.parallel.execution import Where
    from planners.plan import Options

    options = Options(points=points, classes=classes, seed=seed, restarts=restarts, years=years)
    request = pareto.Request(
        train,
        period,
        sweep or (),
        method or (),
        controller or (),
        forecast,
        horizon,
        options,
        prices_known,
        price_forecast,
    )
    pareto.run(load(plant, data), request, Where(cluster, workers), out)


@commands.command()
def tune(
    plant: PlantPath,
    log: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Times, level or storage, release and, if known, inflow, with units in the "
            "headers. [default: a simulated experiment]",
        ),
    ] = None,
    reservoir: Annotated[
        str | None, Option(metavar="NAME", help="Needed if the plant has several.")
    ] = None,
    pole: Annotated[
        float | None,
        Option(
            metavar="P",
            help="The share of an error to be left after a tick. "
            "[default: 0.8, or more where a step has many ticks]",
        ),
    ] = None,
    instruments: Annotated[
        bool, Option(help="Instrumental variables, which keep noise from biasing the gains.")
    ] = True,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=NAME",
            help="The log's column of level, storage, release or inflow. Repeatable. "
            "[default: found by name and unit]",
        ),
    ] = None,
    stamps: Annotated[
        Literal["start", "end"] | None,
        Option(help="Which end of its interval a logged flow is stamped at. [default: start]"),
    ] = None,
    seed: Seed = 0,
    data: DataFolder = None,
) -> None:
    """Fit the inner loop's gains to a log, and print them for the plant file."""
    from adapters.cli import tuning
    from adapters.config import load

    request = tuning.Request(log, reservoir, pole, instruments, column or (), stamps, seed)
    tuning.run(load(plant, data), request)
