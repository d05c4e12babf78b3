import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from controller.scheduling.mpc.problem import NoSolution

DAY = 86400


def test_steps_begin_with_the_contract_and_follow_standard_time(backtested):
    steps = backtested.steps()
    assert list(steps)[:4] == ["time", "lake.setpoint_m3s", "lake.release_m3s", "lake.level_m"]
    assert list(steps)[-2:] == ["source", "reason"]
    assert steps["time"].iloc[[0, 9, -1]].tolist() == [
        "2004-02-20T00:00:00-05:00",
        "2004-02-29T00:00:00-05:00",
        "2004-04-09T01:00:00-04:00",
    ]
    assert steps.notna().all(axis=None)


def test_steps_obey_the_physics_of_the_plant_file(backtested):
    steps = backtested.steps()
    inflow = backtested.flows()["2004-02-20":"2004-04-09"].to_numpy()
    release, turbined = steps["lake.release_m3s"], steps["lake.turbines.flow_m3s"]
    levels = 106 + np.append(0, np.cumsum(inflow - release)) * DAY / 10e6
    megawatts = 9.81e-3 * 0.9 * turbined * ((levels[1:] + levels[:-1]) / 2 - 60)
    for name, expected in {
        "series.river_m3s": inflow,
        "lake.inflow_m3s": inflow,
        "lake.level_m": levels[:-1],
        "lake.storage_m3": (levels[:-1] - 100) * 10e6,
        "lake.power_mw": megawatts,
        "objectives.energy": 24 * megawatts,
        "town.level_m": 1 + release / 50,
    }.items():
        np.testing.assert_allclose(steps[name], expected, rtol=1e-6, err_msg=name)


def test_the_summary_adds_up_the_steps(backtested):
    summary, steps = backtested.summary(), backtested.steps()
    energy, flood = summary["objectives"]["energy"], summary["objectives"]["flood"]
    credit = 0.1e-3 * DAY * (steps["lake.inflow_m3s"] - steps["lake.release_m3s"]).sum()
    assert (energy["unit"], energy["total"]) == ("MWh", approx(steps["objectives.energy"].sum()))
    assert energy["mean"] == approx(energy["total"] / 50)
    assert energy["total_with_stored"] == approx(energy["total"] + credit)
    assert "mean_with_stored" not in flood
    assert summary["score"] == approx(energy["mean_with_stored"] - 100 * flood["mean"])
    assert summary["sources"] == steps["source"].value_counts(normalize=True).to_dict()
    assert summary["water_imbalance"] < 1e-9
    said = [summary[key] for key in ("format", "forecast", "controller", "period", "synthetic")]
    assert said == [1, "none", "full", "2004-02-20..2004-04-09", True]
    assert (summary["limits"], summary["plan"]["overlap"]) == ([], None)


def test_a_limit_that_gives_way_is_named_with_time_and_amount(lake):
    lake.edit('start = "106 m"', 'start = "100 m"')
    lake.edit('min = "3 m3/s"', 'min = "180 m3/s"')
    result = lake.backtest("--controller", "value", period="2004-08-01..2004-08-10")
    (limit,), steps = lake.summary()["limits"], lake.steps()
    worst = steps.loc[steps["town.flow_m3s"].idxmin()]
    assert [limit[key] for key in ("name", "unit", "steps")] == ["fish", "m3/s", 10]
    assert (limit["time"], limit["amount"]) == (worst["time"], approx(180 - worst["town.flow_m3s"]))
    assert "fish" in result.out
    assert "<td>fish</td>" in lake.report()


@pytest.mark.parametrize(
    ("controller", "forecast", "source", "label"),
    [
        ("full", "skill:0.9", "mpc", "synthetic, 3 days at R² 0.9 in log flow"),
        ("value", "perfect", "value", "perfect, 3 days of the true inflows"),
        ("governor", "perfect", "mpc", "perfect, 3 days of the true inflows"),
        ("rule", "none", "rule", "none"),
        ("foresight", "none", "foresight", "perfect foresight of the whole period"),
    ],
)
def test_every_output_says_what_was_run(lake, controller, forecast, source, label):
    options = ("--controller", controller, "--forecast", forecast, "--horizon", "3d")
    result = lake.backtest(*options, period="2003-12-29..2004-01-03")
    summary = lake.summary()
    assert (summary["forecast"], summary["sources"]) == (label, {source: 1})
    assert ("gains" in summary["facts"]) == (controller == "governor")
    assert label in result.out
    assert f"<dd>{label}</dd>" in lake.report()
    assert summary["plan"]["overlap"] == "2003-12-29..2003-12-31"
    assert "overlaps the plan's training years" in result.err


def test_foresight_solves_the_linear_form_if_the_local_solver_fails(lake, monkeypatch):
    def score():
        result = lake.backtest("--controller", "foresight", period="2003-12-29..2004-01-08")
        assert result.status == 0, result
        return lake.summary()["score"]

    def fail(*_):
        raise NoSolution("the solver gave up")

    local = score()
    monkeypatch.setattr("controller.studies.foresight._Known.locally", fail)
    assert score() == approx(local, rel=0.02)


def test_the_weights_come_from_the_plan(lake):
    lake.edit("weight = 100", "weight = 1")
    lake.backtest("--controller", "rule")
    assert lake.summary()["objectives"]["flood"]["weight"] == 100


def test_issued_forecasts_with_no_unit_take_that_of_the_record(lake):
    def run(header, per_m3s):
        days = pd.date_range("2004-03-01", periods=9).strftime("%Y-%m-%d")
        rows = [
            f"{days[i]},{days[i + lead]},{90 * per_m3s},{120 * per_m3s}"
            for i in range(5)
            for lead in (1, 2, 3)
        ]
        (lake.folder / "issued.csv").write_text("\n".join([f"issued,date,{header}", *rows]))
        result = lake.backtest("--forecast", "issued.csv", period="2004-03-02..2004-03-05")
        assert result.status == 0, result
        return lake.summary()["forecast"], lake.steps()["lake.setpoint_m3s"].tolist()

    label, bare = run("m1,m2", 1)
    assert label == "as issued, from issued.csv, taken to be in m3/s like the record"
    assert run("m1 (l/s),m2 (l/s)", 1000) == ("as issued, from issued.csv", approx(bare))
    lake.backtest("--forecast", "issued.csv", period="2004-06-01..2004-06-05").refuses(
        "No forecast"
    )


def test_a_finer_tick_still_gives_a_row_for_each_step(lake):
    lake.edit("[points", "[reservoirs.lake.loop]\ngains = { proportional = -2e-6 }\n[points")
    result = lake.backtest("--tick", "6h", period="2004-03-01..2004-03-04")
    assert (lake.summary()["tick"], len(lake.steps())) == ("6 h", 4)
    assert "gains are scaled" in result.err


def test_a_cascade_in_months(cascade):
    result = cascade.backtest("--controller", "value", period="2004-01-15..2004-06-10")
    steps = cascade.steps()
    assert "widened to whole steps: 2004-01-01..2004-06-30" in result.err
    assert steps["series.price"].tolist() == approx([41, 42, 43, 44, 45, 46])
    assert steps["lower.inflow_m3s"].tolist() == approx(steps["upper.release_m3s"].tolist())
    assert steps["reason"].str.contains("^upper: .* lower: ").all()
    for phrase in ("Reservoir upper", "Reservoir lower", '"cfs"', "$ per acre-ft"):
        assert phrase in cascade.report()


def test_hoa_binh_agrees_with_the_independent_scorer(forebay, shared, tmp_path):
    plant = Path(__file__).parents[3] / "benchmarks/hoa-binh/plant.toml"
    case, plan = (plant, "--data", shared / "data/hoa-binh"), tmp_path / "plan"
    monsoon = "1969-06-01..1969-09-30"
    forebay("plan", *case, "--train", "1962-01-01..1969-12-31", "--out", plan)
    options = ("--period", monsoon, "--forecast", "perfect", "--out", tmp_path)
    assert forebay("backtest", *case, "--plan", plan, *options).status == 0
    scorer = [shared / "tools/reference.py", "hoa-binh", tmp_path / "steps.csv", monsoon]
    theirs = json.loads(subprocess.check_output([sys.executable, *scorer]))
    ours = json.loads((tmp_path / "summary.json").read_text())["objectives"]
    assert theirs["flood"] > 0
    assert ours["energy"]["mean_with_stored"] == approx(theirs["energy_with_stored"], rel=0.005)
    assert ours["flood"]["mean"] == approx(theirs["flood"], rel=0.03)
