"""Is the service fit to leave running? A soak with faults, a flood of readings, bad payloads.

    python -m benchmarks.soak [soak] [flood] [payloads] [--ticks N] [--seed N]

It runs the real `forebay run` against a real Mosquitto, and needs Linux for memory and faults.
"""

# mypy: allow-untyped-calls

import argparse
import json
import os
import queue
import random
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from math import nan, sin
from pathlib import Path
from typing import Any

from adapters.mqtt.payloads import Malformed, parse_forecast, parse_json
from tests.live.rig import FOREBAY, Mosquitto, Process, Site, Wire, eventually, seconds

START = datetime(2020, 3, 1, 5, tzinfo=UTC).timestamp()
AREA_M2 = 20e6
LASTING = (
    *("silent", "stale", "duplicate", "out of order", "future-dated", "bad quality", "NaN"),
    *("spike", "frozen", "garbage", "trip", "stuck gate", "full disk"),
)
SUDDEN = ("solver killed", "solver hung", "planner killed", "broker restarted")
FAULTS_PER_TICK = 1 / 250


def stamp(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat()


def megabytes(pid: int, measure: str = "Rss") -> float:
    """Pss divides each shared page among its users, so it can be added up."""
    with suppress(OSError):
        words = Path(f"/proc/{pid}/smaps_rollup").read_text().split()
        return int(words[words.index(f"{measure}:") + 1]) * 1024 / 1e6
    return 0.0


class Bench:
    """A broker, a service in `auto`, and a client that keeps only what is still to be read."""

    def __init__(self, stack: ExitStack, step: str, tick: str, clock: str, extra: str = "") -> None:
        self.folder = folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = Site.make(folder, step, tick, extra)
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        self.broker = Mosquitto(program or sys.exit("This needs Mosquitto."), folder)
        self.broker.start()
        stack.callback(self.broker.stop)
        self.wire = Wire(self.broker)
        stack.callback(self.wire.close)
        self.answers: queue.Queue[tuple[dict[str, Any], float]] = queue.Queue()
        self.alarms: Counter[str] = Counter()
        self.beats = 0
        self.wire.client.on_message = self._hear
        command = [*FOREBAY, "run", site.plant, "--plan", site.plan, "--broker", self.broker.url]
        command += ["--state", folder / "state", "--mode", "auto", "--clock", clock]
        command += ["--listen", "127.0.0.1:0"]
        self.service = Process(command, folder / "service.log")
        stack.callback(self.service.stop)
        eventually(lambda: self.beats, "the service")

    def restart_broker(self) -> None:
        self.broker.stop()
        self.broker.start()
        beats = self.beats
        eventually(lambda: self.beats > beats, "the service")

    def signal(self, worker: str, number: int) -> None:
        for pid, command in self.service.children().items():
            if worker in command:
                os.kill(pid, number)

    def limit_files(self, size: int) -> None:
        limits = size, resource.RLIM_INFINITY
        resource.prlimit(self.service.popen.pid, resource.RLIMIT_FSIZE, limits)

    def _hear(self, _client: Any, _data: Any, message: Any) -> None:
        kind, body = message.topic.split("/")[2], json.loads(message.payload)
        if kind in ("setpoint", "advice"):
            self.answers.put((body, time.time()))
        elif kind == "alarm" and body["active"]:
            self.alarms[body["name"]] += 1
        elif kind == "status":
            self.beats += body["state"] == "online"


@contextmanager
def opened(step: str, tick: str, clock: str, extra: str = "") -> Iterator[Bench]:
    with ExitStack() as stack:
        yield Bench(stack, step, tick, clock, extra)


def level_messages(fault: str | None, now: float, level: float, before: float) -> list[Any]:
    sound = {"time": stamp(now), "value": level}
    faulty: dict[str | None, list[Any]] = {
        "silent": [],
        "stale": [sound | {"time": stamp(now - 7200)}],
        "duplicate": [sound, sound],
        "out of order": [sound, sound | {"time": stamp(now - 30)}],
        "future-dated": [sound | {"time": stamp(now + 7200)}],
        "bad quality": [sound | {"quality": "bad"}],
        "NaN": [sound | {"value": nan}],
        "spike": [sound | {"value": level + 4 * (now % 180 == 0)}],
        "frozen": [sound | {"value": before}],
        "garbage": ["[" * 1000],
    }
    return faulty.get(fault, [sound])


def strike(bench: Bench, fault: str) -> None:
    if fault == "broker restarted":
        bench.restart_broker()
    elif fault in SUDDEN:
        bench.signal(fault.split()[0], signal.SIGSTOP if "hung" in fault else signal.SIGKILL)
    elif fault == "full disk":
        bench.limit_files(256 * 1024)


def answer_to(bench: Bench, now: float) -> dict[str, Any] | None:
    bench.wire.send("clock", {"time": stamp(now)})
    with suppress(queue.Empty):
        while True:
            answer, _ = bench.answers.get(timeout=60)
            if seconds(answer["time"]) == now:
                return answer
    return None


def soak(ticks: int, seed: int) -> bool:
    print(f"## {ticks:,} one-minute ticks with random faults, seed {seed}\n")
    print("Sizes are in MB. Together, pages that processes share are counted once.\n")
    print("| Ticks | Missed | Unsound | Service | Workers | Together | State folder | Time, s |")
    print("|---:" * 8 + "|")
    dice, faults, sources = random.Random(seed), Counter[str](), Counter[str]()
    level, before, release, seq, missed, unsound = 112.0, 112.0, 70.0, 0, 0, 0
    fault, until = None, 0
    with opened("1 h", "1 min", "plant", '[control]\ndeadline = "5 s"\n') as bench:
        send, began = bench.wire.send, time.monotonic()
        for tick in range(ticks):
            now, river = START + 60 * tick, 110 + 70 * sin(tick / 5000)
            if fault and tick >= until:
                fault = None
                bench.limit_files(resource.RLIM_INFINITY)
            if not fault and dice.random() < FAULTS_PER_TICK:
                fault, until = dice.choice(LASTING + SUDDEN), tick + dice.randint(1, 90)
                faults[fault] += 1
                before = level
                strike(bench, fault)
            if tick % 1440 == 0:
                members = [[river * share] * 72 for share in (0.8, 1.0, 1.3)]
                issue = {"issued_at": stamp(now), "start": stamp(now), "step_s": 3600}
                send("forecast/river", issue | {"members": members})
            for message in level_messages(fault, now, level + dice.gauss(0, 0.002), before):
                send("telemetry/lake/level", message)
            readings = {"river": river, "lake/release": release}
            readings["lake/turbines/available"] = float(fault != "trip")
            for name, value in readings.items():
                send(f"telemetry/{name}", {"time": stamp(now), "value": value})

            if answer := answer_to(bench, now):
                turbines, gates = answer["outlets"]["turbines"], answer["outlets"]["gates"]
                within = 0 <= turbines <= 150 * (fault != "trip") + 1e-6 and 0 <= gates <= 1000
                unsound += not (within and turbines + gates >= 10 - 1e-6 and answer["seq"] > seq)
                seq, release = answer["seq"], release if fault == "stuck gate" else turbines + gates
                sources[answer["source"]] += 1
            else:
                missed += 1
            level = min(max(level + (river - release) * 60 / AREA_M2, 100.0), 120.0)
            if (tick + 1) * 10 // ticks > tick * 10 // ticks:
                pids = [bench.service.popen.pid, *bench.service.children()]
                own, together = megabytes(pids[0]), sum(megabytes(pid, "Pss") for pid in pids)
                workers = " + ".join(f"{megabytes(pid):.0f}" for pid in pids[1:])
                disk = sum(file.stat().st_size for file in bench.folder.glob("state/*")) / 1e6
                print(
                    f"| {tick + 1:,} | {missed} | {unsound} | {own:.0f} | {workers} "
                    f"| {together:.0f} | {disk:.0f} | {time.monotonic() - began:.0f} |",
                    flush=True,
                )
        for title, counts in (("Faults", faults), ("Sources", sources), ("Alarms", bench.alarms)):
            print(f"\n{title}: {', '.join(f'{name} {n:,}' for name, n in counts.most_common())}.")
    return not (missed or unsound)


def flood(rate: int = 1000, duration_s: int = 30) -> bool:
    print(f"\n## {rate:,} readings a second for {duration_s} s, with a tick of 1 s\n")
    readings = [("lake/level", 112.0), ("lake/release", 70.0), ("river", 70.0)]
    with opened("1 h", "1 s", "wall") as bench:
        began = time.time()
        for count in range(rate * duration_s):
            time.sleep(max(began + count / rate - time.time(), 0.0))
            name, value = readings[count % len(readings)]
            bench.wire.send(f"telemetry/{name}", {"time": stamp(time.time()), "value": value})
        ended = time.time()
        time.sleep(1)
        delays = {
            seconds(answer["time"]): at - seconds(answer["time"])
            for answer, at in bench.answers.queue
        }
    due = range(int(began) + 1, int(ended))
    # A tick that starts over a quarter of a second late bears the time of its start.
    waits = [
        min((t + d - tick for t, d in delays.items() if t >= tick), default=1e9) for tick in due
    ]
    late = sum(wait >= 1 for wait in waits)
    print(
        f"{rate * duration_s / (ended - began):,.0f} readings a second were sent. "
        f"Of {len(due)} ticks, "
        f"{late} were late or missing. The slowest answer took {1000 * max(waits):.0f} ms."
    )
    return not late


def payloads() -> bool:
    print("\n## Refusing a payload\n\n| Payload | Time, ms | Why |\n|---|---:|---|")
    cases = [
        ("A reading of 50 MB", parse_json, b"1" * 50_000_000),
        ("A reading nested 30,000 deep", parse_json, b"[" * 30_000 + b"]" * 30_000),
        ("A forecast of 50 MB", parse_forecast, b"1" * 50_000_000),
        ("A forecast nested 2,000,000 deep", parse_forecast, b"[" * 2_000_000 + b"]" * 2_000_000),
    ]
    for name, parse, payload in cases:
        began = time.perf_counter()
        try:
            parse(payload)
        except Malformed as error:
            print(f"| {name} | {1000 * (time.perf_counter() - began):.2f} | {error} |")
        else:
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="soak, flood or payloads")
    parser.add_argument("--ticks", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    parts: dict[str, Callable[[], bool]] = {
        "soak": lambda: soak(given.ticks, given.seed),
        "flood": flood,
        "payloads": payloads,
    }
    if set(given.parts) - set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    passed = [parts[name]() for name in given.parts or parts]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
