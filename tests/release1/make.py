"""Remakes the fixtures: `python -m tests.release1.make RELEASE_1/.venv/bin/forebay`.

Release 1 is commit 2eab5e6. The plant and fault files in `fixtures/plants/` are the inputs, and
their series are cut from that release's examples. It needs Mosquitto. A test that fails is no
reason to run this: what release 1 wrote does not change.
"""

import inspect
import json
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from tests.conftest import program
from tests.live.rig import Mosquitto, Wire, eventually
from tests.release1.recorded import (
    FIXTURES,
    PLANTS,
    RESERVOIRS,
    RIVER,
    Api,
    flags,
    located,
    metrics,
    payloads,
    releases,
    tick,
    unpacked_state,
)

TRAIN = {"cascade": "2005-01-01..2019-12-31", "river": "2021-01-01..2023-12-31"}
PERIOD = {"cascade": "2021-01-01..2021-12-31", "river": "2024-07-10..2024-07-21"}
TRAIN["pond"], PERIOD["pond"] = TRAIN["river"], PERIOD["river"]
PLANS = {
    "sdp.one-lake": ("pond", "--points 9 --classes 3"),
    "sdp": ("river", "--points 6 --interpolation linear --classes 2 --weight flood=30000"),
    "ssdp": ("cascade", "--points 4 --transitions F/F/M"),
    "policy-search": ("cascade", "--points 4 --restarts 1 --years 100 --season Jun..Aug"),
    "corridor": ("cascade", "--samples 30"),
    "neuro-dp": ("cascade", "--samples 60"),
    "ad-rl": (
        "cascade",
        "--points 4 --years 100 --learning last_exploration=0.1 --learning rate=0.5",
    ),
    "ad-dp": ("cascade", "--points 4 --marginal kumaraswamy"),
    "mam-dp": ("cascade", "--points 4 --interpolation linear"),
}
WITH_A_POLICY = ("policy-search", "ad-rl", "ad-dp", "mam-dp")
CASCADE = f"plants/cascade.toml --train {TRAIN['cascade']} --points 4 --workers 1"
INTERRUPTED = {
    "plan": (
        f"plan {CASCADE} --method policy-search --restarts 3 --years 100 --no-prediction "
        "--out search.plan",
        "search.plan.checkpoints/*-1-0.piece",
    ),
    "pareto": (
        f"pareto {CASCADE} --period 2021-01-01..2022-12-31 --classes 2 --sweep supply=0.1,10 "
        "--controller full --forecast skill:0.9 --horizon 62d --out front",
        "front/front.checkpoints/*-2-0.piece",
    ),
}
PASSWORDS = {"operator": "the operator's password", "viewer": "the viewer's password"}
START, TICK = datetime.fromisoformat("2024-07-10T00:00:00-05:00"), timedelta(hours=12)


def save(name, document):
    text = json.dumps(document, indent=1, ensure_ascii=False)
    (FIXTURES / name).write_text(text + "\n", "utf-8")


class Release:
    def __init__(self, command, folder):
        self.command, self.folder = command, folder

    def __call__(self, *arguments, **options):
        command = [self.command, *located(map(str, arguments))]
        return subprocess.check_output(command, text=True, cwd=self.folder, **options)

    @contextmanager
    def running(self, *arguments, stop):
        command = [self.command, *located(map(str, arguments))]
        with subprocess.Popen(command, cwd=self.folder) as process:
            try:
                yield
            finally:
                process.send_signal(stop)

    @contextmanager
    def serving(self, state):
        broker = Mosquitto(program("mosquitto"), self.folder)
        broker.start()
        wire = Wire(broker, "river")
        where = ("--broker", broker.url, "--state", state, "--listen", "127.0.0.1:0")
        what = ("run", RIVER, "--plan", FIXTURES / "plans/sdp.plan", "--clock", "plant")
        try:
            with self.running(*what, *where, stop=signal.SIGTERM):
                wire.wait_for("status", lambda body: body["state"] == "online")
                yield wire, Api(state)
        finally:
            wire.close()
            broker.stop()


def make_series(release):
    for example in ("kennebec-b", "parambikulam"):
        release("init", example, "--example", example)
    for name, source, first, columns in (
        ("daily.csv", "kennebec-b/flows.csv", "2021", ["brassua_m3s", "wyman_m3s"]),
        ("monthly.csv", "parambikulam/flows.csv", "2005", ["r1_m3s", "r2_m3s"]),
    ):
        flows = pd.read_csv(release.folder / source, index_col=0)
        flows.loc[first:, columns].to_csv(PLANTS / name)
    prices = pd.read_csv(release.folder / "kennebec-b/prices.csv", index_col=0, parse_dates=True)
    prices.resample("D").mean().round(1).to_csv(PLANTS / "prices.csv")


def make_plans(release):
    (FIXTURES / "plans").mkdir(exist_ok=True)
    backtests = {}
    for name, (site, options) in PLANS.items():
        method, plant, plan = name.partition(".")[0], f"plants/{site}.toml", f"{name}.plan"
        how = ("--method", method, "--train", TRAIN[site], *options.split())
        release("plan", plant, *how, "--out", plan)
        shutil.copy(release.folder / plan, FIXTURES / "plans")
        for controller in ("value", *["policy"] * (method in WITH_A_POLICY)):
            out = release.folder / f"{name}-{controller}"
            arguments = ["backtest", plant, "--period", PERIOD[site], "--controller", controller]
            release(*arguments, "--plan", plan, "--out", out)
            assert not json.loads((out / "summary.json").read_text())["limits"], "a limit gave way"
            backtests[out.name] = {"plan": plan, "arguments": arguments, "releases": releases(out)}
    save("backtests.json", backtests)


def make_results(release):
    """In this period a limit gives way and the training years overlap, so every key has a value."""
    (FIXTURES / "results").mkdir(exist_ok=True)
    arguments = ["backtest", "plants/river.toml", "--controller", "rule"]
    arguments += ["--period", "2023-04-01..2023-05-31"]
    release(*arguments, "--plan", "sdp.plan", "--out", "results")
    summary = json.loads((release.folder / "results/summary.json").read_text())
    assert summary["limits"] and summary["plan"]["overlap"]
    save("results/command.json", arguments)
    save("results/summary.json", summary)
    keep_header(release.folder / "results/steps.csv")


def keep_header(path):
    (FIXTURES / "results" / path.name).write_text(path.read_text().splitlines()[0] + "\n")


def make_checkpoints(release):
    shutil.rmtree(FIXTURES / "checkpoints", ignore_errors=True)
    commands = {}
    for name, (line, awaited) in INTERRUPTED.items():
        with release.running(*line.split(), stop=signal.SIGINT):
            piece = eventually(lambda at=awaited: next(release.folder.glob(at), None), awaited)
        kept = FIXTURES / "checkpoints" / name / piece.parent.relative_to(release.folder)
        shutil.copytree(piece.parent, kept)
        commands[name] = {"arguments": line.split(), "pieces": len(list(kept.glob("*.piece")))}
        release(*line.split())
    save("checkpoints/commands.json", commands)
    shutil.copy(release.folder / "front/front.json", FIXTURES / "results")
    keep_header(release.folder / "front/front.csv")


class Lakes:
    """A rough plant: steady rivers, gates that follow, and levels that keep the balance."""

    def __init__(self):
        self.ticks, self.rivers = 0, {"north": 22.0, "side": 26.0}
        self.levels, self.releases = {"upper": 408.3, "lake": 288.0}, {"upper": 20.0, "lake": 30.0}

    def tick(self, wire, members=0, extra=None):
        """With `members`, a forecast of each river and of the price is issued first."""
        time = (START + self.ticks * TICK).isoformat()
        issue, messages = {"issued_at": time, "start": time, "step_s": 86400}, {}
        if members:
            for river, flow in self.rivers.items():
                paths = [[flow + 2 * k * day for day in range(4)] for k in range(members)]
                messages[f"forecast/{river}"] = {**issue, "members": paths}
            messages["forecast/price"] = {**issue, "members": [[70, 95, 60, 45, 80, 85, 50, 65]]}
        readings = {
            **self.rivers,
            **{f"{name}/level": round(self.levels[name], 3) for name in RESERVOIRS},
            **{f"{name}/release": self.releases[name] for name in RESERVOIRS},
            **(extra or {}),
        }
        for name, value in readings.items():
            messages[f"telemetry/{name}"] = {"time": time, "value": value, "quality": "good"}
        messages["clock"] = {"time": time}
        answers = tick(wire, messages)
        for topic, answer in answers.items():
            if topic.startswith("setpoint"):
                self.releases[topic.partition("/")[2]] = answer["release_m3s"]
        upper, lake = self.releases["upper"], self.releases["lake"]
        self.levels["upper"] += (self.rivers["north"] - upper) * TICK.seconds / (240e6 / 9)
        self.levels["lake"] += (upper + self.rivers["side"] / 2 - lake) * TICK.seconds / 22e6
        self.ticks += 1
        return {"messages": messages, "answers": answers}


def make_state(release):
    state, lakes, users = release.folder / "first", Lakes(), {}
    for role, password in PASSWORDS.items():
        release("user", "add", role, "--role", role, "--state", state, input=password)
        users[role] = {"role": role, "password": password}
    token = release("user", "token", "operator", "--state", state).split()[0]
    with release.serving(state) as (wire, api):
        ticks = {"advice": lakes.tick(wire)}
        api("PUT", "/api/mode", token, {"mode": "auto", "reason": "Commissioned"})
        ticks["no forecast"] = lakes.tick(wire)
        ticks["ensemble"] = lakes.tick(wire, members=4)
        ticks["alarm"] = lakes.tick(wire, extra={"side": None})
        api("POST", "/api/acknowledgements", token, {"alarm": "signal.side"})
        ticks["plain forecast"] = lakes.tick(wire, members=1)
        ticks["within a step"] = lakes.tick(wire)
        ticks["second plain forecast"] = lakes.tick(wire, members=1)
        order = {"release_m3s": 2, "duration_s": 5 * 86400, "reason": "Divers at the intake"}
        api("PUT", "/api/overrides/upper", token, {**order, "confirm": ["wading"]})
        ticks["override"] = lakes.tick(wire)
        ticks["override and forecast"] = lakes.tick(wire, members=1)
        ticks["last"] = lakes.tick(wire)
        api("PUT", "/api/consents/lake/spillway", token, {"reason": "The river is clear"})
        journal = api("GET", "/api/journal?limit=200", token)
    with zipfile.ZipFile(FIXTURES / "state.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(state.rglob("*")):
            if path.is_file() and path.name != "api.json":
                archive.write(path, path.relative_to(state))
    release("journal", "--state", state, "--csv", FIXTURES / "results/journal.csv")
    release("schedule", "--state", state, "--out", FIXTURES / "results/schedule.csv")

    with release.serving(unpacked_state(release.folder)) as (wire, api):
        status = api("GET", "/api/status", token)
        later = [lakes.tick(wire), lakes.tick(wire, extra={"side": None}), lakes.tick(wire, 4)]
        save("openapi.json", api("GET", "/openapi.json", token))
        save("metrics.json", metrics(api.text("GET", "/metrics", token)))
        sent = payloads(wire) | {"advice": ticks["advice"]["answers"]["advice/lake"]}
    save("payloads.json", sent)
    save(
        "state.json",
        {
            "users": users,
            "token": token,
            "decisions": {name: done["answers"] for name, done in ticks.items()},
            "journal": journal,
            "status": status,
            "later": later,
        },
    )


def make_descriptions(release):
    save("plant.schema.json", json.loads(release("schema")))
    script = (
        "import json, typing, typer.main\nfrom adapters.cli import app\n"
        f"{inspect.getsource(flags)}\n"
        "print(json.dumps(flags(typer.main.get_command(app))))"
    )
    python = release.command.with_name("python")
    listed = subprocess.check_output([python, "-I", "-c", script], cwd=release.folder)
    save("flags.json", json.loads(listed))


def main(command):
    with tempfile.TemporaryDirectory() as folder:
        release = Release(Path(command).absolute(), Path(folder))
        make_series(release)
        make_plans(release)
        make_results(release)
        make_checkpoints(release)
        make_state(release)
        make_descriptions(release)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
