import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.in_process import run_forebay

ROOT = Path(__file__).parents[3]
PLANT = """
format = 1
site = "canal"
timezone = "Europe/Madrid"
step = "1 h"
series.river = { file = "day.csv", column = "river_m3s" }
series.price = { file = "day.csv", column = "price", unit = "EUR/MWh" }
objectives.sales = { kind = "revenue", price = "price" }

[reservoirs.dam]
storage = { empty = "0 m3", full = "72000 m3", start = "0 %" }
inflow = "river"
start_release = "0 m3/s"
outlets.canal = { to = "house", travel_time = "1 h", capacity = "6 m3/s" }

[run_of_river.house.outlets.turbines]
capacity = "6 m3/s"
power.by_flow = { units = ["m3/s", "MW"], points = [[0, 0], [3, 0], [4, 2], [6, 2]] }
starts_at = ["3 m3/s"]
start_cost = "15 EUR"
"""
PERIOD = "2024-07-01T08:00..2024-07-01T14:00"


@pytest.fixture
def plant(tmp_path):
    rows = (f"2024-07-01 {8 + n:02}:00,1,{price}" for n, price in enumerate((9, 9, 9, 9, 50, 20)))
    (tmp_path / "day.csv").write_text("\n".join(["time,river_m3s,price", *rows]))
    (tmp_path / "plant.toml").write_text(PLANT)
    return tmp_path / "plant.toml"


def test_six_hours_of_series_and_no_level_are_enough_for_a_schedule(plant, tmp_path):
    done = run_forebay("optimise", plant, "--period", PERIOD, "--out", out := tmp_path / "out")
    assert done.status == 0 and "worth nothing" in done.err and "2024-07-01 11:00" in done.out
    summary, steps = json.loads((out / "summary.json").read_text()), pd.read_csv(out / "steps.csv")
    assert (summary["period"], summary["plan"], summary["score"]) == (
        PERIOD,
        None,
        pytest.approx(85 / 6),
    )
    assert summary["optimality"]["is_proven"] and summary["optimality"]["gap"] < 1e-4
    assert (
        summary["wear"]["house.turbines"]["starts"] == 1
        and summary["wear"]["dam.canal"]["moves"] == 2
    )
    assert steps["house.turbines.running"].tolist() == [0, 0, 0, 0, 1, 0]
    assert not steps.filter(like="level").size and ">level<" not in (out / "steps.xml").read_text()
    assert "Timetable" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (("--period", "2024-07-01T08:00..2024-07-01T18:00"), "has no values"),
        (("--period", "2024-07-01T12:00..2024-07-01T08:00"), "swapped"),
        (("--period", PERIOD, "--time-limit", "soon"), "--time-limit"),
    ],
)
def test_what_cannot_be_scheduled_is_refused(plant, tmp_path, options, says):
    run_forebay("optimise", plant, *options, "--out", tmp_path / "out").refuses(says)


def test_the_service_refuses_a_reservoir_that_has_no_level(plant, tmp_path):
    options = ("--plan", tmp_path / "none", "--broker", "mqtt://127.0.0.1:1", "--state", tmp_path)
    run_forebay("run", plant, *options).refuses("reservoirs.dam has no level")


def test_a_wet_day_at_the_two_dams_earns_what_was_published(shared, tmp_path):
    """Its gap closes, so the result does not depend on the machine's speed."""
    day, plant = shared / "data/two-dams/2021-01-22", ROOT / "benchmarks/two-dams/starts.toml"
    options = (
        "--data",
        day,
        "--period",
        "2021-01-22T00:00..2021-01-23T00:45",
        "--time-limit",
        "10min",
    )
    assert run_forebay("optimise", plant, *options, "--out", tmp_path).status == 0
    command = (sys.executable, shared / "tools/two_dams.py", day, "starts", tmp_path / "steps.csv")
    scored = json.loads(subprocess.check_output(command))
    assert (
        scored["share_of_published"] > 0.999
        and scored["ramp_broken_m3s"] == scored["cut_back_m3"] == 0
    )
    ours = json.loads((tmp_path / "summary.json").read_text())
    assert ours["score"] * ours["steps"] == pytest.approx(scored["objective"], rel=1e-4)
