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


LOOP = """
format = 1
site = "loop"
timezone = "Europe/Madrid"
step = "1 h"
series.price = { file = "prices.csv", unit = "EUR/MWh" }
objectives.sales = { kind = "revenue", price = "price" }

[reservoirs.up]
storage = { empty = "0 hm3", full = "0.9 hm3", start = "0 %" }

[reservoirs.up.units.u]
capacity = "50 m3/s"
least_stable_flow = "25 m3/s"
power.by_flow = { units = ["m3/s", "MW"], points = [[25, 40], [50, 90]] }
pump = { capacity = "50 m3/s", by_flow = "120 MW" }
"""


@pytest.fixture
def loop(tmp_path):
    hours = pd.date_range("2023-01-01", "2024-12-31", freq="h", tz="UTC", name="time")
    pd.Series(20 + 60 * (hours.hour >= 12), hours, name="price").to_csv(tmp_path / "prices.csv")
    (tmp_path / "loop.toml").write_text(LOOP)
    return tmp_path / "loop.toml"


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-31", 23), ("2024-07-01", 24), ("2024-10-27", 25)]
)
def test_a_date_is_the_day_on_the_plants_clocks(loop, tmp_path, day, hours):
    assert run_forebay("optimise", loop, "--period", f"{day}..{day}", "--out", tmp_path).status == 0
    times = pd.read_csv(tmp_path / "steps.csv")["time"]
    assert len(times) == hours
    assert pd.Timestamp(times[0]) == pd.Timestamp(day, tz="Europe/Madrid")


def test_a_pumped_store_with_no_river_is_planned_and_earns_its_spread(loop, tmp_path):
    """It holds five hours of pumping, at 20 EUR/MWh, and sells them at 80."""
    plan = tmp_path / "loop.plan"
    small = ("--classes", 1, "--points", 21, "--out", plan)
    assert run_forebay("plan", loop, "--train", "2023-01-02..2024-01-31", *small).status == 0
    period = ("--period", "2024-02-05T01:00..2024-02-06T01:00", "--out", tmp_path)
    assert run_forebay("backtest", loop, "--plan", plan, *period).status == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["sources"] == {"mpc": 1}
    assert summary["objectives"]["sales"]["total"] == pytest.approx(5 * (90 * 80 - 120 * 20))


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
