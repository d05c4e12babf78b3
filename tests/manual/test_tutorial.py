"""The tutorial's own blocks, in their order, in a shell."""

import json
import os
import re
import shlex
import signal
import subprocess

import pandas as pd
import pytest

from adapters.cli.starter import flows_csv
from tests.conftest import program
from tests.live.rig import FOREBAY, PATIENCE_S, ROOT, Mosquitto, Process, free_port

PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGE)


@pytest.fixture
def folder(tmp_path):
    """The user's three files. The page's two days of flows are continued for ten years."""
    (flows, curve), folder = blocks("csv"), tmp_path / "dam"
    folder.mkdir()
    later = flows_csv().splitlines()[len(flows.splitlines()) :]
    (folder / "flows.csv").write_text(flows + "".join(f"{row},21.0\n" for row in later))
    (folder / "curve.csv").write_text(curve)
    (folder / "plant.toml").write_text(blocks("toml")[0])
    return folder


@pytest.fixture
def follow(folder, tmp_path, mosquitto_program):
    """Runs a block on free ports, and leaves the service running until the test ends."""
    program("mosquitto_sub")
    broker, started = Mosquitto(mosquitto_program, tmp_path), []
    launcher = tmp_path / "forebay"
    launcher.write_text(
        f'#!/bin/sh\nPYTHONPATH={shlex.quote(str(ROOT))} exec {shlex.join(FOREBAY)} "$@"\n'
    )
    launcher.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "FOREBAY_PASSWORD": "a long pass phrase"}

    def follow(block):
        block = block.replace("localhost", "127.0.0.1").replace("1883", str(broker.port))
        block = block.replace("2024-01-01..2024-12-31", "2024-01-01..2024-01-10")  # for speed
        if serves := block.startswith("forebay run"):
            for earlier in started:
                earlier.stop()
            block = f"exec {block.strip()} --listen 127.0.0.1:{free_port()}"
        command = ["sh", "-ec", f"cd {shlex.quote(str(folder))}\n{block}"]
        log = tmp_path / f"{len(started)}.log"
        started.append(
            Process(command, log, env=environment, stdin=subprocess.DEVNULL, process_group=0)
        )
        if not serves:
            assert started[-1].popen.wait(3 * PATIENCE_S) == 0, started[-1].output
        return started[-1].output

    broker.start()
    yield follow
    for process in started:
        if process.popen.poll() is None:
            os.killpg(process.popen.pid, signal.SIGKILL)
            process.wait()
    broker.stop()


def test_the_tutorial_leads_from_two_files_to_advice(forebay, folder, follow):
    *first_day, weeks_later = blocks("sh")
    said = "".join(map(follow, first_day))
    assert "no errors and no doubts" in said
    for dates in re.findall(r"--(?:train|period) \S+", PAGE):
        assert dates in said
    status, advice = (
        json.loads(line) for line in said.splitlines() if line.startswith(('{"format"', '{"seq"'))
    )
    assert (status["state"], status["mode"]) == ("online", "advisory")
    assert 5 <= advice["release_m3s"] <= 80.001
    assert pd.read_csv(folder / "schedule.csv")["lake.level_m"][0] == pytest.approx(293.4, abs=0.01)
    assert (folder / "out/report.html").exists()

    export = ("schedule", "--state", folder / "state", "--out")
    assert forebay(*export, folder / "schedule.xml", "--seq", advice["seq"]).status == 0
    read = forebay("series", folder / "schedule.xml", "--column", "lake release", "--json")
    (release,) = json.loads(read.out)["series"]
    assert release["mean"] == pytest.approx(advice["release_m3s"], rel=0.11)
    assert forebay(*export, folder / "schedule.txt").status == 2
    assert "no decision 999" in forebay(*export, folder / "other.csv", "--seq", 999).err

    compare = ("compare", folder / "plant.toml", "--plan", folder / "site.plan", "--state")
    forebay(*compare, folder / "state", "--out", folder / "gain").refuses("no whole step")
    (folder / "state").rename(folder / "first")
    run = "--broker mqtt://localhost:1883"
    follow(f"forebay run plant.toml --plan site.plan {run} --state state --clock plant")
    follow(f"forebay simulate plant.toml {run} --period 2024-05-01..2024-05-03 --lock-step")
    assert "against what was really done" in follow(weeks_later)
    assert (folder / "gain/compare.html").exists()


def test_the_sites_own_topics_can_be_added(forebay, folder):
    (folder / "plant.toml").write_text("\n".join(blocks("toml")))
    assert "no errors and no doubts" in forebay("check", folder / "plant.toml").out
