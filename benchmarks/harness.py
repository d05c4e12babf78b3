"""Runs the real `forebay` command for a benchmark, measures it, and prints Markdown.

It needs a Unix, which reports each child's peak memory.
"""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
FOREBAY = (sys.executable, "-m", "adapters")
COST_HEADERS = ("Time, s", "CPU, s", "Memory, MB")


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float

    def cells(self) -> tuple[str, ...]:
        return f"{self.wall_s:.1f}", f"{self.cpu_s:.1f}", f"{self.peak_mb:.0f}"


@dataclass(frozen=True)
class Planned:
    file: Path
    cost: Cost


@dataclass(frozen=True)
class Tested:
    summary: dict[str, Any]
    rescored: dict[str, float] | None  # by the independent scorer, if there is one
    cost: Cost

    def figure(self, objective: str, key: str) -> float:
        return float(self.summary["objectives"][objective][key])


@dataclass(frozen=True)
class Case:
    """A plant in `benchmarks/<name>/`, its data, and a folder for what is written."""

    name: str
    data: Path
    work: Path
    scorer: Path | None = None
    plant: Path | None = None  # if it is kept elsewhere

    def plan(self, label: str, train: str, *options: str) -> Planned:
        file = self.work / f"{label}.plan"
        return Planned(file, self._forebay("plan", "--train", train, "--out", str(file), *options))

    def backtest(self, label: str, plan: Planned, period: str, *options: str) -> Tested:
        out = self.work / label
        cost = self._forebay(
            "backtest", "--plan", str(plan.file), "--period", period, "--out", str(out), *options
        )
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        return Tested(summary, self._rescore(out / "steps.csv", period), cost)

    def without_price_level(self) -> "Case":
        text, path = self._plant.read_text(encoding="utf-8"), self.work / "usual-prices.toml"
        path.write_text(f"{text}\n[planning]\nprice_level = false\n", encoding="utf-8")
        return replace(self, plant=path)

    @property
    def _plant(self) -> Path:
        return self.plant or Path(__file__).parent / self.name / "plant.toml"

    def _forebay(self, command: str, *options: str) -> Cost:
        print(f"forebay {command} {' '.join(options)}", file=sys.stderr)
        arguments = [command, str(self._plant), "--data", str(self.data), *options]
        return measured([*FOREBAY, *arguments])

    def _rescore(self, steps: Path, period: str) -> dict[str, float] | None:
        if self.scorer is None:
            return None
        arguments = [self.scorer, self.name, steps, period, "--data", self.data]
        return dict(json.loads(subprocess.check_output([sys.executable, *map(str, arguments)])))


@contextmanager
def from_command_line(name: str, description: str | None) -> Iterator[Case]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the case's files")
    parser.add_argument(
        "--scorer",
        type=Path,
        help="an independent model: a script that takes CASE STEPS.csv FROM..TO --data DIR, "
        "and prints its figures as JSON",
    )
    parser.add_argument("--keep", type=Path, help="a folder to keep the plans and reports in")
    given = parser.parse_args()
    if given.scorer and not given.scorer.is_file():
        parser.error(f"--scorer: there is no file {given.scorer}")
    with tempfile.TemporaryDirectory() as scratch:
        yield Case(name, given.data, given.keep or Path(scratch), given.scorer)


def measured(command: Sequence[str]) -> Cost:
    """Run a command to its end. If it fails, so does the benchmark, with its messages."""
    with tempfile.TemporaryFile("w+") as messages:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            raise SystemExit(messages.read() or f"The command ended with {process.returncode}.")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_mb(usage))


def peak_mb(usage: resource.struct_rusage | None = None) -> float:
    """Of this process, unless another's `usage` is given."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    rule = ["---", *["---:"] * (len(headers) - 1)]
    lines = (f"| {' | '.join(row)} |" for row in (headers, rule, *rows))
    print(f"### {title}\n", *lines, "", sep="\n", flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.machine())
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
