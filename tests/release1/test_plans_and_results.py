"""Release 1's plant files, plans and checkpoints still work, and its results keep their keys."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.in_process import run_forebay
from tests.release1.comparing import lost_keys
from tests.release1.recorded import FIXTURES, located, recorded, releases

BACKTESTS = recorded("backtests.json")


def lost_columns(folder, name):
    old, new = (
        (where / name).read_text("utf-8").splitlines()[0].split(",")
        for where in (FIXTURES / "results", folder)
    )
    return [column for column in old if column not in new]


@pytest.mark.parametrize("name", BACKTESTS)
def test_a_plan_gives_the_releases_that_it_gave(name, tmp_path):
    then = BACKTESTS[name]
    plan = FIXTURES / "plans" / then["plan"]
    command, plant, *options = located(then["arguments"])
    # Release 1 started every run from a dry river.
    dry = re.sub(
        r"(?m)^\[reservoirs\.[\w-]+\]",
        '\\g<0>\nstart_release = "0 m3/s"',
        Path(plant).read_text("utf-8"),
    )
    (tmp_path / "plant.toml").write_text(dry, "utf-8")
    options += ["--data", FIXTURES / "plants", "--plan", plan, "--out", tmp_path]
    done = run_forebay(command, tmp_path / "plant.toml", *options)
    assert done.status == 0, done.err

    now = releases(tmp_path)
    for column, flows in then["releases"].items():
        assert now[column] == pytest.approx(flows, rel=1e-4, abs=1e-3), column


def test_a_backtest_keeps_its_keys_and_columns(tmp_path):
    arguments = located(recorded("results/command.json"))
    done = run_forebay(*arguments, "--plan", FIXTURES / "plans/sdp.plan", "--out", tmp_path)
    assert done.status == 0, done.err
    old, new = recorded("results/summary.json"), json.loads((tmp_path / "summary.json").read_text())
    assert new["format"] == 1 and new["limits"]
    for counts in ("alarms", "sources"):  # their keys are what happened in the run
        assert {type(count) for count in new.pop(counts).values()} == {
            type(count) for count in old.pop(counts).values()
        }
    assert lost_keys(old, new) == []
    assert lost_columns(tmp_path, "steps.csv") == []


@pytest.fixture
def resume(tmp_path, monkeypatch):
    def resume(name):
        shutil.copytree(FIXTURES / "checkpoints" / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        then = recorded("checkpoints/commands.json")[name]
        done = run_forebay(*located(then["arguments"]))
        assert done.status == 0, done.err
        return done, then["pieces"]

    return resume


@pytest.mark.parametrize(("name", "out"), [("plan", "search.plan"), ("pareto", "front/front.json")])
def test_an_interrupted_run_resumes_and_finishes(name, out, resume, tmp_path):
    done, pieces = resume(name)
    assert f"Resuming with {pieces} finished piece" in done.err
    assert "cannot be used" not in done.err
    assert (tmp_path / out).is_file()
    assert not list(tmp_path.rglob("*.piece"))


def test_a_front_keeps_its_keys_and_columns(resume, tmp_path):
    resume("pareto")
    old, new = (
        recorded("results/front.json"),
        json.loads((tmp_path / "front/front.json").read_text()),
    )
    assert new["format"] == 1 and len(new["points"]) == len(old["points"])
    assert lost_keys(old, new) == []
    assert lost_columns(tmp_path / "front", "front.csv") == []
