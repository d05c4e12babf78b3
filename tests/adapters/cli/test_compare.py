"""`forebay compare`, `--controller recorded`, and the options on prices and caution."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT

PERIOD = "2003-12-10..2004-01-20"


def keep_a_record(
    site, release=lambda river: np.clip(river.rolling(5, 1).mean(), 12, None), leak=0.0
):
    """Storages by a plain sum, from 60 hm³ at the period's start."""
    river = site.flows()
    released = release(river)
    stored = (0.0864 * (river - released - leak)).cumsum().shift(fill_value=0.0)
    stored += 60 - stored["2003-12-10"]
    table = pd.DataFrame({"out (m3/s)": released, "stored (hm3)": stored})
    table.loc["2003-12-01":"2004-02-01"].to_csv(site.folder / "record.csv")
    site.edit(', start = "106 m" }', " }")
    site.edit('"100 hm3" }', '"100 hm3", start = "stored" }\nrecorded = "out"')
    series = "".join(
        f'\n[series.{n}]\nfile = "record.csv"\ncolumn = "{n}"\n' for n in ("out", "stored")
    )
    site.plant.write_text(site.plant.read_text() + series)
    return table


def compare(forebay, site, *options, period=PERIOD):
    files = ("--plan", site.plan_file, "--out", site.out)
    result = forebay("compare", site.plant, *files, "--period", period, *options)
    assert result.status == 0, result
    return json.loads((site.out / "compare.json").read_text())


def test_the_gain_is_that_of_two_backtests_and_the_record_is_reproduced(forebay, lake):
    table = keep_a_record(lake)
    found = compare(forebay, lake, "--forecast", "skill:0.9", "--horizon", "3d")
    steps = pd.read_csv(lake.out / "recorded/steps.csv")
    wanted = table["stored (hm3)"]["2003-12-10":"2004-01-20"]
    assert steps["lake.storage_m3"].to_numpy() / 1e6 == pytest.approx(wanted.to_numpy())
    assert abs(found["imbalance"]["lake"]["worst_m3"]) < 1
    assert not [warning for warning in found["warnings"] if "balance" in warning]

    totals = {}
    for kind in ("recorded", "full"):
        options = ("--controller", kind, "--forecast", "skill:0.9", "--horizon", "3d")
        assert lake.backtest(*options, period=PERIOD).status == 0
        goals = lake.summary()["objectives"]
        totals[kind] = goals["energy"]["total_with_stored"] - 100 * goals["flood"]["total"]
    assert found["gain"] == pytest.approx(totals["full"] - totals["recorded"])
    assert list(found["gain_by_year"]) == ["2003", "2004"]
    assert sum(found["gain_by_year"].values()) == pytest.approx(found["gain"])
    assert [lead["last_day"] for lead in found["forecasts"]["river"]] == [1, 2, 3]
    page = (lake.out / "compare.html").read_text(encoding="utf-8")
    assert "against what was really done" in page and "&lt;above&gt;" in page


def test_a_leak_and_a_minimum_flow_that_the_file_lacks_are_warned_of(forebay, lake):
    keep_a_record(lake, leak=2.0)
    found = compare(forebay, lake)
    assert found["imbalance"]["lake"]["last_m3"] == pytest.approx(-2 * 42 * 86400)
    told = " ".join(found["warnings"])
    assert "does not balance" in told and "hardly ever released less than" in told


def test_with_no_record_the_gain_is_over_the_rule(forebay, cascade):
    found = compare(forebay, cascade, period="2004-01-01..2004-06-30")
    assert found["baseline"] == "rule" and "recorded" not in found["controllers"]
    assert "no record of the releases of upper, lower" in found["warnings"][0]
    assert "credited at the plan's value" in found["warnings"][1]
    cascade.backtest("--controller", "recorded").refuses("reservoirs.upper has no record")


def test_what_cannot_be_compared_is_refused(forebay, lake):
    command = ("compare", lake.plant, "--plan", lake.plan_file, "--out", lake.out)
    forebay(*command).refuses("--period", "--state")
    forebay(*command, "--state", lake.folder).refuses("no journal")
    forebay(*command, "--state", lake.folder, "--forecast", "perfect").refuses("Remove --forecast")
    forebay(*command, "--period", PERIOD, "--prices-known", "36h").refuses("has no use")
    keep_a_record(lake)
    forebay(*command, "--period", "2004-01-10..2004-03-01").refuses("series.out", "has no values")


MONTHS = {"2004-08-01": 48, **{f"2004-{month:02}-01": 900 for month in range(9, 13)}}
CURVES = {
    "monthly": ("date,price", lambda day, price: f"{day},{price}"),
    "in cents": (
        "date;a (ct/kWh);b (ct/kWh)",
        lambda day, price: f"{day};{price / 20};{price / 5}",
    ),
    "blanks": ("date,price (USD/MWh)", lambda day, p: f"{day},{p if day[5:7] in '09 12' else ''}"),
    "a strip": ("date,price", lambda day, price: f"{day},{price}" * (day[5:7] in "08 09 12")),
    "issued": ("issued,date,price", lambda day, price: f"2004-07-20,{day},{price}"),
}


@pytest.mark.parametrize(("header", "row"), CURVES.values(), ids=CURVES)
def test_a_price_forecast_is_read_used_and_named(cascade, header, row):
    (cascade.folder / "curve.csv").write_text(
        "\n".join([header, *map(row, MONTHS, MONTHS.values())])
    )
    period, valued = "2004-08-01..2004-08-31", "upper.water_value_per_m3"
    assert cascade.backtest(period=period).status == 0
    plain = cascade.steps()[valued][0]
    assert "the true ones for the present step" in cascade.summary()["prices"]
    result = cascade.backtest("--price-forecast", "curve.csv", period=period)
    assert "curve.csv" in result.lines("Prices")[0] and "curve.csv" in cascade.report()
    assert cascade.steps()[valued][0] > 2 * plain


def test_a_price_forecast_of_other_years_or_in_other_units_is_refused(cascade):
    (cascade.folder / "old.csv").write_text("date,price\n1999-01-01,41\n1999-02-01,42\n")
    cascade.backtest("--price-forecast", "old.csv").refuses("No forecast in", "--price-forecast")
    (cascade.folder / "flow.csv").write_text("date,q (m3/s)\n2004-03-01,41\n2004-04-01,42\n")
    cascade.backtest("--price-forecast", "flow.csv").refuses("flow.csv", "m3/s")
    (cascade.folder / "nok.csv").write_text("date,p (NOK/MWh)\n2004-03-01,410\n2004-04-01,420\n")
    cascade.backtest("--price-forecast", "nok.csv").refuses("is in NOK", "USD")
    (cascade.folder / "two.csv").write_text("date,a,b\n2004-03-01,41 EUR,9\n2004-04-01,42 EUR,9\n")
    cascade.backtest("--price-forecast", "two.csv").refuses("41 EUR", "not a number")
    cascade.backtest("--price-forecast", "none.csv").refuses("no such file")


def test_caution_is_swept_and_a_plan_carries_it(forebay, lake):
    dates = ("--train", "2001-01-01..2003-12-31", "--period", "2004-02-01..2004-04-30")
    small = ("--points", 11, "--classes", 2, "--workers", 1, "--controller", "value")
    command = ("pareto", lake.plant, *dates, *small, "--out", lake.out, "--sweep")
    forebay(*command, "caution=0,2").refuses("from 0 to 1")
    assert forebay(*command, "caution=0,100%").status == 0
    points = json.loads((lake.out / "front.json").read_text())["points"][:2]
    assert [point["caution"] for point in points] == [0, 1]
    assert points[0]["objectives"] != points[1]["objectives"]
    assert all(point["worst"] < point["score"] for point in points)

    assert "30 % on the worst 10 %" in lake.plan("--caution", 0.3, "--points", 11).out
    assert lake.backtest(period="2004-03-01..2004-03-03").status == 0
    assert lake.summary()["caution"] == {"weight": 0.3, "share": 0.1}


def test_folsoms_flows_lead_to_its_recorded_storages(forebay, shared, tmp_path):
    plant, data = ROOT / "benchmarks/folsom/plant.toml", ("--data", shared / "data/folsom")
    plan = (tmp_path / "plan", "--points", 11, "--classes", 1)
    assert (
        forebay("plan", plant, *data, "--train", "2010-10-01..2013-09-30", "--out", *plan).status
        == 0
    )
    run = ("--plan", plan[0], "--period", "2013-10-01..2019-02-28", "--out", tmp_path)
    assert forebay("backtest", plant, *data, *run, "--controller", "recorded").status == 0
    record = pd.read_csv(data[1] / "observed.csv", index_col="date")["2013-10-01":"2019-02-28"]
    net = (0.0864 * (record["inflow_m3s"] - record["release_m3s"])).cumsum().shift(fill_value=0.0)
    found = pd.read_csv(tmp_path / "steps.csv")["folsom.storage_m3"].to_numpy() / 1e6
    assert found == pytest.approx(record["storage_hm3"].iloc[0] + net.to_numpy(), abs=0.05)
    assert found == pytest.approx(record["storage_hm3"].to_numpy(), abs=0.8)  # its own imbalance
