"""`forebay demo`: a broker, a simulated plant and the service, together and in accelerated time."""

import os
import socket
import sys
import tempfile
import threading
import tomllib
import webbrowser
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import iotcore

from adapters.cli.process import stop_on_signals
from adapters.config import example_folder, load
from adapters.config.forecast_options import choose_forecast
from adapters.config.options import parse_period
from adapters.mqtt.broker import Broker
from adapters.mqtt.payloads import MOST_FORECAST_BYTES
from adapters.service.service import Service, Setup, open_service
from adapters.simulator.plant import Pace, SimulatedPlant, print_summary
from adapters.simulator.remote import Received
from adapters.storage.state_folder import StateFolder
from adapters.terminal import progress_bar
from adapters.web.api.listening import LOOPBACK, Listening
from adapters.web.api.server import serving
from adapters.web.console import demo_routes
from basin.plant.wording import Words
from basin.time.calendar import Period
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training

SECONDS_A_STEP = 2.0
_BROKER_CONFIG = """
id = 0
[router]
id = 0
max_connections = 20
max_outgoing_packet_count = 200
max_segment_size = 1048576
max_segment_count = 3
[v4.1]
name = "demo"
listen = "{host}:{port}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = {payload}
max_inflight_count = 100
dynamic_filters = true
"""


@dataclass(frozen=True)
class Request:
    example: str
    steps: int | None
    seed: int
    listening: Listening
    opens_browser: bool


def run(request: Request) -> None:
    folder = example_folder(request.example)
    site = load(folder / "plant.toml")
    settings = tomllib.loads((folder / "demo.toml").read_text("utf-8"))
    plant, calendar = site.plant, site.plant.calendar
    period = parse_period(settings["period"], calendar, "period")
    forecast = choose_forecast(
        settings["forecast"], settings["horizon"], site, period, request.seed
    )
    if request.steps:
        recorded = min(series.time_grid[-1] for series in site.record().values())
        wanted = calendar.time_grid_from(period.start, request.steps, plant.step)[-1]
        period = Period(period.start, min(wanted, recorded))
    print(f"{site.description}.\nInflows: synthetic. Forecasts: {forecast.label}.", flush=True)
    with progress_bar("Planning") as progress:
        training = Training(
            plant, site.record(), parse_period(settings["train"], calendar, "train")
        )
        options = Options(
            settings.get("method"),
            settings.get("points"),
            settings.get("classes"),
            seed=request.seed,
        )
        plan = make_plan(training, options, progress)
    print(f"Planned by {plan.method} on {settings['train']}. Ctrl-C ends the demo.", flush=True)

    stop = stop_on_signals()
    pace = Pace(None if request.steps else plant.step_s / SECONDS_A_STEP, lock_step=True)
    with (
        tempfile.TemporaryDirectory(prefix="forebay-demo-") as scratch,
        embedded_broker(Path(scratch)) as broker,
    ):
        print(f"MQTT: {broker}, under forebay/{plant.site}/", flush=True)
        simulated = SimulatedPlant(site, period, forecast.forecaster, broker, pace)
        simulated.on_step = lambda time, answers: _print_step(simulated, time, answers)
        state = StateFolder(Path(scratch) / "state")
        setup = Setup(site, plant, plan, broker, state, "auto", "plant", one_filter=True)
        with (
            open_service(setup) as service,
            serving(service, request.listening, demo_routes.router(service, simulated)) as api,
        ):
            print(f"The console, by a link that works once: {api.sign_in_link('demo')}")
            print(f"Try: forebay status --state {state.path}", flush=True)
            if request.opens_browser:  # by a link of its own, so that the printed one still works
                _open_in_browser(api.sign_in_link("demo"))
            _run_together(service, simulated, stop)
            replans = service.engine.seasonal_runs, service.engine.weekly_runs
    if simulated.simulator.finished and not request.steps:
        print(f"The demo's story ends here, with {settings['period']}. Run it again to start anew.")
    print_summary(simulated.trace, forecast.label, site.synthetic)
    print("Replans: {} seasonal and {} weekly.".format(*replans))


@contextmanager
def embedded_broker(folder: Path) -> Iterator[Broker]:
    """On loopback and a free port. Its process ends with ours, however ours ends."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    config = folder / "broker.toml"
    config.write_text(
        _BROKER_CONFIG.format(host=LOOPBACK, port=port, payload=2 * MOST_FORECAST_BYTES)
    )
    with iotcore.Broker(config_path=str(config)):
        yield Broker(LOOPBACK, port)


def _open_in_browser(link: str) -> None:
    """With no display, `webbrowser` would take over the terminal with a text browser."""
    if sys.platform != "linux" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()


def _run_together(service: Service, simulated: SimulatedPlant, stop: threading.Event) -> None:
    def serve() -> None:
        try:
            service.run(stop)
        finally:
            stop.set()

    with ThreadPoolExecutor(1, thread_name_prefix="service") as thread:
        served = thread.submit(serve)
        try:
            simulated.run(stop)
        finally:
            stop.set()
        served.result()


def _print_step(simulated: SimulatedPlant, time: float, answers: Mapping[str, Received]) -> None:
    plant, words = simulated.plant, Words(simulated.plant)
    width = max(len(reservoir.name) for reservoir in plant.reservoirs)
    for reservoir, storage in zip(plant.reservoirs, simulated.simulator.state.storage, strict=True):
        if answer := answers.get(reservoir.name):
            level = words.amount(reservoir.level(storage), "m")
            print(
                f"{plant.calendar.local(time):%a %d %b %H:%M}  {reservoir.name:<{width}}  "
                f"{level}  {answer.source}  {answer.reason}",
                flush=True,
            )
