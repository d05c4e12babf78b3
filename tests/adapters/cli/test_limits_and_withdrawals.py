"""What a plant file says of withdrawals and of the start, and what the commands report."""

import json
from datetime import date, timedelta
from unittest.mock import patch

import pandas as pd
import pytest

from adapters.config import load
from adapters.service.on_file import OnFile
from controller.scheduling.mpc.problem import NoSolution
from controller.scheduling.mpc.solver import Solver
from controller.snapshot import Reading, Snapshot
from tests.in_process import run_forebay

PLANT = """
format = 1
site = "valley"
timezone = "UTC"
step = "1 d"
series.inflow = { file = "flows.csv", column = "inflow", synthetic = true }
series.wanted = { file = "flows.csv", column = "wanted", synthetic = true }
objectives.energy = { kind = "energy", stored = "0.15 kWh/m3" }
points.town = { to = "sea" }
points.sea = {}

[withdrawals.farms]
at = "town"
demand = "wanted"
return_flow = { share = "25 %" }
rank = "money"

[reservoirs.lake]
level = { empty = "100 m", full = "110 m" }
storage = { empty = "2 hm3", full = "60 hm3", start = "20 %" }
inflow = "inflow"
outlets.turbines = { to = "town", travel_time = "2 d", capacity = "50 m3/s", power = { efficiency = 0.9, tailwater = "50 m" } }
"""  # noqa: E501
RECORDED = 'recorded = "released"\n[series.released]\nfile = "flows.csv"\ncolumn = "released"\n'
SUMMER = "2024-07-01..2024-07-31"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The net inflow is negative in July 2024 alone. The release was the day of the month."""
    folder, days = (
        tmp_path_factory.mktemp("valley"),
        (date(2023, 1, 1) + timedelta(n) for n in range(730)),
    )
    rows = (
        f"{day},{-3 if f'{day:%Y-%m}' == '2024-07' else 20 + day.day % 3},8,{day.day}"
        for day in days
    )
    (folder / "flows.csv").write_text(
        "date,inflow (m3/s),wanted (m3/s),released (m3/s)\n" + "\n".join(rows)
    )
    (folder / "plant.toml").write_text(PLANT)
    done = run_forebay(
        "plan", folder / "plant.toml", "--train", "2023-01-01..2023-12-31", "--out", folder / "plan"
    )
    assert done.status == 0, done.err
    return folder


@pytest.fixture
def command(site, tmp_path):
    def command(name, *options, text=PLANT):
        (tmp_path / "plant.toml").write_text(text)
        if name == "backtest":
            options += ("--plan", site / "plan", "--out", tmp_path)
        return run_forebay(name, tmp_path / "plant.toml", "--data", site, *options)

    return command


def test_a_drought_is_reported_as_a_shortfall_and_a_level_below_empty(command, tmp_path):
    done = command("backtest", "--period", SUMMER)
    steps, summary = (
        pd.read_csv(tmp_path / "steps.csv"),
        json.loads((tmp_path / "summary.json").read_text()),
    )
    short = 8 - steps["town.farms.flow_m3s"]
    assert steps["withdrawals.farms.shortfall_m3s"].tolist() == pytest.approx(short, abs=1e-4)
    assert summary["withdrawals"]["farms"]["shortfall_m3"] == pytest.approx(
        short.sum() * 86400, rel=1e-4
    )
    assert (steps["sea.flow_m3s"] - steps["town.flow_m3s"]).tolist() == pytest.approx(
        (8 - short) / 4
    )
    assert steps["lake.storage_m3"].min() == 0 and summary["water_imbalance"] < 1e-9
    assert [each["name"] for each in summary["limits"] + summary["below_empty"]] == [
        "farms",
        "lake",
    ]
    assert done.lines("The withdrawal farms was") and done.lines("Losses took lake below empty")
    assert "below-empty.lake" in summary["alarms"] and summary["sources"] == {"mpc": 1}


@pytest.mark.parametrize(
    ("addition", "arriving", "is_noted"),
    [
        ("", [21, 21], True),
        ('start_release = "12 m3/s"\n', [12, 12], True),
        (RECORDED, [18, 19], False),
    ],
)
@pytest.mark.parametrize("controller", ["full", "foresight"])
def test_a_run_starts_with_the_water_that_was_released_before(
    command, tmp_path, addition, arriving, is_noted, controller
):
    period = "2024-03-20..2024-03-24"
    done = command(
        "backtest", "--period", period, "--controller", controller, text=PLANT + addition
    )
    steps = pd.read_csv(tmp_path / "steps.csv")
    assert (steps["town.flow_m3s"] + steps["town.farms.flow_m3s"])[:2].tolist() == pytest.approx(
        arriving
    )
    assert ("a steady release is assumed" in done.err) == is_noted
    assert done.lines("No limit gave way")


@pytest.mark.parametrize(("controller", "status"), [("full", 0), ("foresight", 2)])
def test_a_solver_that_fails_is_explained(command, controller, status):
    failure = NoSolution("it ran out of iterations")
    with (
        patch.object(Solver, "__call__", side_effect=failure),
        patch("controller.studies.foresight._Known.by_milp", side_effect=failure),
    ):
        done = command("backtest", "--period", "2024-03-20..2024-03-24", "--controller", controller)
    assert done.status == status and "Traceback" not in done.err
    assert "it ran out of iterations" in " ".join((done.out + done.err).split())


def test_a_limits_alarm_beside_no_breach_is_explained(command, tmp_path):
    """The forecast is of a drought that does not come."""
    rows = (f"2024-03-20,2024-03-{day},0" for day in range(20, 32))
    (tmp_path / "dry.csv").write_text("issued,date,inflow (m3/s)\n" + "\n".join(rows))
    text = (
        PLANT
        + '[limits.boating]\nat = "lake.level"\nmin = "109 m"\nby = "Mar 30"\nrank = "money"\n'
    )
    done = command(
        "backtest",
        "--period",
        "2024-03-20..2024-03-22",
        "--forecast",
        tmp_path / "dry.csv",
        text=text,
    )
    assert "limit.boating" in done.out
    assert done.lines("The alarms of") and "boating" in done.lines("The alarms of")[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('at = "town"', 'at = "twon"', "Did you mean 'town'?"),
        ('rank = "money"', 'rank = "money"\ncost = "1 $/m3"', "both a rank and a cost"),
        ('rank = "money"', "weight = 2", "has no use without a cost"),
        ('at = "town"', 'at = "sea"', "needs a place below sea"),
        ('"25 %" }', '"25 %", to = "lake" }', "feeds itself"),
        ('"25 %"', '"125 %"', "Give a share"),
        ("withdrawals.farms", "withdrawals.energy", "same name as the objective"),
        (
            'inflow = "inflow"',
            'inflow = "inflow"\nstart_release = "51 m3/s"',
            "more than the outlets",
        ),
    ],
)
def test_a_mistake_is_refused_by_name(command, old, new, message):
    done = command("check", text=PLANT.replace(old, new))
    assert done.status == 2 and message in " ".join((done.out + done.err).split())


def test_check_reports_a_blind_after_that_overrules_a_max_age(command):
    text = PLANT + '[signals."lake/level"]\nmax_age = "9 d"\n'
    assert "overrules" not in command("check", text=text).out
    assert "overrules" in command("check", text=text + '[control]\nblind_after = "4 d"\n').out


def test_the_service_reads_todays_value_from_a_file_that_changes(site, tmp_path):
    flows = tmp_path / "flows.csv"
    flows.write_text((site / "flows.csv").read_text())
    on_file, today = OnFile(load(site / "plant.toml", tmp_path)), Snapshot(1.71e9, {})
    assert on_file.values(today) == {"wanted": 8}
    flows.write_text(flows.read_text().replace(",8,", ",11,"))
    assert on_file.values(today) == {"wanted": 11}
    assert on_file.values(Snapshot(1.71e9, {"wanted": Reading(1.71e9, 3.0)})) is None
    assert on_file.values(Snapshot(1.9e9, {})) is None
    flows.write_text("nonsense")
    assert on_file.values(today) is None
