"""An advisory run through Mosquitto, and what its journal then shows."""

import json

import numpy as np
import pandas as pd
import pytest

from adapters.reports.replay import replay
from adapters.storage.journal_export import reading
from adapters.storage.state_folder import StateFolder
from tests.in_process import run_forebay
from tests.live.rig import Site, forebay

SELLING = """
[series.price]
file = "prices.csv"
unit = "EUR/MWh"

[objectives.sales]
kind = "revenue"
price = "price"
stored = "0.005 EUR/m3"
"""


@pytest.fixture(scope="module")
def seller(tmp_path_factory):
    folder, days = tmp_path_factory.mktemp("seller"), pd.date_range("2015", "2021", name="date")
    prices = np.where(days.year < 2020, 40, 100) + 10 * np.sin(days.day_of_week)
    pd.Series(prices, days, name="price").round(2).to_csv(folder / "prices.csv")
    (folder / "curve.csv").write_text("date,price\n2020-02-01,90\n2020-03-01,70\n2020-04-01,60\n")
    return Site.make(folder, "1 d", "6 h", SELLING)


def advise(site, broker, serve, period, *options):
    service = serve(site, "--clock", "plant")
    forebay(
        "simulate", site.plant, "--broker", broker.url, "--period", period, "--lock-step", *options
    )
    assert service.stop() == 0


def compared(site, folder):
    files = ("--plan", site.plan, "--state", folder / "state", "--out", folder / "gain")
    result = run_forebay("compare", site.plant, *files)
    assert result.status == 0, result
    steps = {kind: pd.read_csv(folder / f"gain/{kind}/steps.csv") for kind in ("recorded", "full")}
    return json.loads((folder / "gain/compare.json").read_text()), steps


def true_flows(site, steps):
    flows = pd.read_csv(site.plant.with_name("flows.csv"), index_col="date")["river_m3s"]
    return flows[steps["time"].str[:10]].to_numpy()


def test_the_journal_gives_the_run_that_the_files_would_and_a_restart_loses_no_price(
    seller, broker, serve, tmp_path
):
    told = ("--forecast", "skill:0.8", "--horizon", "3d", "--prices-known", "2d")
    advise(seller, broker, serve, "2020-02-10..2020-02-14", *told)
    found, steps = compared(seller, tmp_path)
    assert (found["source"], found["baseline"]) == ("journal", "recorded")
    assert steps["full"]["series.river_m3s"].to_numpy() == pytest.approx(
        true_flows(seller, steps["full"])
    )
    assert abs(found["imbalance"]["lake"]["worst_m3"]) < 1e4
    assert found["forecasts"]["price"][0]["crps"] == pytest.approx(0, abs=1e-9)
    assert found["forecasts"]["river"][0]["crps"] > 0
    files = (
        "--plan",
        seller.plan,
        "--period",
        "2020-02-10..2020-02-14",
        "--out",
        tmp_path / "files",
    )
    assert run_forebay("backtest", seller.plant, *files, *told).status == 0
    wanted = pd.read_csv(tmp_path / "files/steps.csv")["lake.release_m3s"][: len(steps["full"])]
    assert steps["full"]["lake.release_m3s"].to_numpy() == pytest.approx(wanted.to_numpy(), abs=1)

    advise(seller, broker, serve, "2020-02-15..2020-02-15", "--price-forecast", "curve.csv")
    with reading(folder := StateFolder(tmp_path / "state")) as journal:
        entry, inputs, memory = journal.latest()
    assert memory.prices.share[0] == pytest.approx(1 - np.exp(-6 / 7), abs=0.03)  # of all six days
    assert "price/outlook" in inputs["snapshot"].forecasts
    made = next(seq for seq in range(entry.seq, 0, -1) if replay(folder, seq).decision.is_new)
    assert replay(folder, made).agrees


def test_an_ungauged_river_is_deduced_and_the_longest_unbroken_part_is_taken(
    daily, broker, serve, tmp_path
):
    (tmp_path / "faults.toml").write_text("format = 1\n[sensors.river]\nabsent = true\n")
    for period in ("2020-02-01..2020-02-02", "2020-02-20..2020-02-26"):
        advise(daily, broker, serve, period, "--faults", tmp_path / "faults.toml")
    found, steps = compared(daily, tmp_path)
    assert found["period"].startswith("2020-02-20..2020-02-2")
    assert "longest unbroken" in " ".join(found["notes"]) and "deduced" in " ".join(found["notes"])
    deduced = steps["recorded"]["series.river_m3s"].to_numpy()
    assert deduced == pytest.approx(true_flows(daily, steps["recorded"]), rel=0.03)
