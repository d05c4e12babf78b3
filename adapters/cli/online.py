"""The commands that speak MQTT: `demo`, `run` and `simulate`."""

import gc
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
    StatePath,
)
from basin.errors import InputError

commands = typer.Typer()

BrokerUrl = Annotated[
    str, Option(metavar="URL", help="mqtt://[USER@]HOST:PORT, or mqtts:// for TLS.")
]
PasswordFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="The broker password. [default: $FOREBAY_MQTT_PASSWORD]"),
]
Authority = Annotated[
    Path | None,
    Option(metavar="FILE", help="The broker's certificate authority. [default: the system's]"),
]
Certificate = Annotated[
    Path | None, Option(metavar="FILE", help="A client certificate for the broker.")
]
Key = Annotated[Path | None, Option(metavar="FILE", help="That certificate's key.")]
Listen = Annotated[
    str | None,
    Option(
        metavar="HOST:PORT", help="Where the API listens. [default: 127.0.0.1:8650, or a free port]"
    ),
]
TlsCertificate = Annotated[
    Path | None, Option(metavar="FILE", help="Serve the API over TLS with this certificate.")
]
HostNames = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A further name by which browsers reach the API. Repeatable."),
]


@commands.command()
def demo(
    example: Annotated[str, Option(metavar="NAME", help="One of the example plants.")] = "monsoon",
    steps: Annotated[
        int | None,
        Option(metavar="N", min=1, max=100_000, help="Run this many control steps, at full speed."),
    ] = None,
    listen: Listen = None,
    tls_cert: TlsCertificate = None,
    tls_key: Key = None,
    browser: Annotated[bool, Option(help="Open the console in a browser.")] = True,
    seed: Seed = 0,
) -> None:
    """Watch Forebay run an example plant, on synthetic data and in accelerated time."""
    import logging

    from adapters.cli import demo
    from adapters.cli.process import start_logging
    from adapters.web.api.listening import listening_at

    start_logging(logging.ERROR)
    demo.run(demo.Request(example, steps, seed, listening_at(listen, tls_cert, tls_key), browser))


@commands.command()
def run(
    plant: PlantPath,
    plan: PlanPath,
    broker: BrokerUrl,
    state: StatePath,
    mode: Annotated[
        Literal["advisory", "auto"],
        Option(help="For a new state folder. After that, the stored mode stands."),
    ] = "advisory",
    clock: Annotated[
        Literal["wall", "plant"], Option(help="With plant, the time comes in `clock` messages.")
    ] = "wall",
    listen: Listen = None,
    tls_cert: TlsCertificate = None,
    tls_key: Key = None,
    host_name: HostNames = None,
    mqtt_password_file: PasswordFile = None,
    mqtt_ca: Authority = None,
    mqtt_cert: Certificate = None,
    mqtt_key: Key = None,
    data: DataFolder = None,
) -> None:
    """Run the service: read telemetry and forecasts, and publish setpoints."""
    from adapters.cli.process import stop_on_signals

    stop = stop_on_signals()
    gc.disable()  # until the service has warmed up: collecting only slows the loading

    from adapters.web.api.listening import listening_at

    listening = listening_at(listen, tls_cert, tls_key, host_name)

    from adapters.cli.process import start_logging
    from adapters.config import load
    from adapters.mqtt.broker import broker_at
    from adapters.service.service import Setup, open_service
    from adapters.service.systemd import Supervisor
    from adapters.storage.planfile import load_plan
    from adapters.storage.state_folder import StateFolder

    address = broker_at(broker, mqtt_password_file, mqtt_ca, mqtt_cert, mqtt_key)
    site = load(plant, data)
    site.require_levels("run")
    setup = Setup(site, *load_plan(plan, site.plant), address, StateFolder(state), mode, clock)
    start_logging()
    with open_service(setup) as service:
        from adapters.web.api.server import serving  # loads while the solver's process starts

        with serving(service, listening):
            service.run(stop, Supervisor().alive)


@commands.command()
def simulate(
    plant: PlantPath,
    broker: BrokerUrl,
    period: Dates,
    forecast: ForecastChoice = "none",
    horizon: Horizon = None,
    prices_known: PricesKnown = None,
    price_forecast: PriceForecast = None,
    speed: Annotated[
        float | None,
        Option(metavar="N", help="Times as fast as real time. [default: 1, on the wall clock]"),
    ] = None,
    lock_step: Annotated[
        bool, Option("--lock-step", help="Wait for each answer, and no longer.")
    ] = False,
    faults: Annotated[
        Path | None, Option(metavar="FILE", help="Imperfections, and a script of timed faults.")
    ] = None,
    seed: Seed = 0,
    mqtt_password_file: PasswordFile = None,
    mqtt_ca: Authority = None,
    mqtt_cert: Certificate = None,
    mqtt_key: Key = None,
    data: DataFolder = None,
) -> None:
    """Be the plant: replay past flows, publish telemetry, and follow setpoints."""
    from adapters.cli.process import start_logging, stop_on_signals
    from adapters.config import load
    from adapters.config.faultfile import load_script
    from adapters.config.forecast_options import choose_forecast, choose_market
    from adapters.config.options import parse_period
    from adapters.mqtt.broker import broker_at
    from adapters.simulator.plant import Pace, SimulatedPlant, print_summary

    if speed is not None and (lock_step or not 0 < speed < 1e12):
        raise InputError("Give either --speed, with a number above zero, or --lock-step.")
    address = broker_at(broker, mqtt_password_file, mqtt_ca, mqtt_cert, mqtt_key)
    site = load(plant, data)
    site.require_levels("simulate")
    dates = parse_period(period, site.plant.calendar, "--period")
    site.require(dates, (*site.plant.rivers, *site.plant.drivers))
    chosen = choose_forecast(forecast, horizon, site, dates, seed)
    market = choose_market(prices_known, price_forecast, site, dates)
    script = load_script(faults, site, dates) if faults else None
    start_logging()
    pace = Pace(None if lock_step else speed or 1.0, lock_step)
    simulated = SimulatedPlant(site, dates, chosen.forecaster, address, pace, script, seed, market)
    simulated.run(stop_on_signals())
    print_summary(simulated.trace, chosen.label, site.synthetic, market)
