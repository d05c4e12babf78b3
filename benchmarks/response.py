"""How soon Forebay answers: `--help`, a start, and each reading through Mosquitto.

With --data it runs Hoa Binh, and otherwise a made-up reservoir with the same daily step.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapters.config import PlantFile, load
from adapters.config.forecast_options import choose_forecast
from adapters.config.options import parse_period
from adapters.mqtt.broker import broker_at
from adapters.simulator.remote import Remote
from basin.time.calendar import DAY
from benchmarks.harness import FOREBAY, ROOT, hardware, measured, print_table
from benchmarks.peers.cascade import Cascade
from benchmarks.peers.plant import written
from controller.scheduling.planning_layers import season_is_due
from controller.studies.emulator.plant import PlantEmulator
from tests.live.rig import PATIENCE_S, Mosquitto, Process, eventually

HEADERS = ("", "Times", "Median, ms", "99th, ms", "Aim, ms")
STARTS = 7
UNTIMED = 3
"""The first decisions of a run build the program."""


@dataclass(frozen=True)
class Trial:
    site: PlantFile
    plan: Path
    period: str
    broker: Mosquitto

    @contextmanager
    def running(self, forecast: str) -> Iterator[tuple[Remote, PlantEmulator, float]]:
        """A plant that owns the clock, its service once online, and when that was started."""
        site, plant = self.site, self.site.plant
        period = parse_period(self.period, plant.calendar, "period")
        forecaster = choose_forecast(forecast, None, site, period, 0).forecaster
        emulator = PlantEmulator(
            plant, site.record(), period, site.start(period.start), forecaster, None, 0
        )
        remote = Remote(plant, site.signals, broker_at(self.broker.url, None, None, None, None))
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            remote.link.open()
            stack.callback(remote.close)
            command = [*FOREBAY, "run", site.path, "--data", site.folder, "--plan", self.plan]
            command += ["--broker", self.broker.url, "--state", folder / "state"]
            command += ["--mode", "auto", "--clock", "plant", "--listen", "127.0.0.1:0"]
            began, service = time.perf_counter(), Process(command, folder / "service.log")
            stack.callback(service.stop)
            eventually(lambda: remote.service_is_online, "the service")
            yield remote, emulator, began

    def start_s(self) -> float:
        with self.running("perfect") as (remote, emulator, began):
            exchange(remote, emulator)
            return time.perf_counter() - began

    def answers_s(self, forecast: str) -> list[float]:
        """On the plant's clock a seasonal replan is waited for. Those ticks are left out, since on
        the wall clock it runs beside the ticks."""
        seconds = []
        with self.running(forecast) as (remote, emulator, _):
            while not emulator.simulator.finished:
                replans = season_is_due(self.site.plant, emulator.now - DAY, emulator.now)
                taken = exchange(remote, emulator)
                seconds += [] if replans else [taken]
        return seconds[UNTIMED:]


def exchange(remote: Remote, emulator: PlantEmulator) -> float:
    """The seconds from sending a tick's first reading to receiving its setpoint."""
    news = emulator.now, emulator.report(), emulator.forecasts()
    began = time.perf_counter()
    remote.send(*news)
    answered = remote.answered(emulator.now, PATIENCE_S)
    seconds = time.perf_counter() - began
    if not answered or any(answer.source != "mpc" for answer in remote.answers.values()):
        raise SystemExit(f"The MPC gave no setpoint: {remote.answers}")
    for reservoir, setpoint in remote.take_setpoints():
        emulator.watchdog.offer(reservoir, setpoint)
    emulator.advance()
    return seconds


def row(name: str, seconds: list[float], aim_ms: int) -> list[str]:
    figures = 1e3 * np.quantile(seconds, [0.5, 0.99])
    return [name, str(len(seconds)), *(f"{figure:,.1f}" for figure in figures), f"{aim_ms:,}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of Hoa Binh's files")
    data = parser.parse_args().data
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the cache is to be warm
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Mosquitto(program or sys.exit("This needs Mosquitto."), folder)
        broker.start()
        stack.callback(broker.stop)
        if data:
            site = load(ROOT / "benchmarks/hoa-binh/plant.toml", data.resolve())
            train, period = "1962-01-01..1969-12-31", "2007-01-01..2008-12-15"
        else:
            site = written(Cascade(1, DAY, years=11), folder)
            train, period = "2021-01-01..2028-12-31", "2029-01-01..2030-12-31"
        trial = Trial(site, folder / "default.plan", period, broker)
        options = ("--data", site.folder, "--train", train, "--out", trial.plan)
        measured([*FOREBAY, "plan", *map(str, (site.path, *options))])
        trial.start_s()  # fills the cache of compiled kernels
        rows = [
            row(
                "`forebay --help`", [measured([*FOREBAY, "--help"]).wall_s for _ in range(21)], 300
            ),
            row("Start to first setpoint", [trial.start_s() for _ in range(STARTS)], 3000),
            row("Reading to setpoint, 15 true days", trial.answers_s("perfect"), 20),
            row("Reading to setpoint, no forecast", trial.answers_s("none"), 20),
        ]
    print(f"{hardware()}\n")
    print_table(f"Response: {site.plant.site}", HEADERS, rows)


if __name__ == "__main__":
    main()
