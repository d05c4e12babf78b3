"""`forebay series`, on real exports and on files that leave something open."""

import json

import pytest
from typer.testing import CliRunner

from adapters.cli import app
from basin.errors import InputError
from tests.adapters.series.samples import CNRFC


def run(path, *options):
    return CliRunner().invoke(app, ["series", str(path), *options], catch_exceptions=False).stdout


def entries(path, *options):
    return json.loads(run(path, "--json", *options))["series"]


def test_real_exports_give_their_known_readings(shared):
    folder = shared / "data" / "formats"
    for name, readings in json.loads((folder / "expected.json").read_text()).items():
        found = [(each["count"], each["mean"], each["unit"]) for each in entries(folder / name)]
        for each in readings:
            assert (each["count"], pytest.approx(each["mean"], abs=6e-5), each["unit"]) in found, (
                name
            )


def test_gaps_are_counted_and_not_filled(write):
    path = write(
        "date,q_l/s,remark\n2024-01-01,1000,ok\n2024-01-02,,\n2024-01-03,2000,\n2024-01-05,9000,\n"
    )
    start, end = "2024-01-01T00:00:00", "2024-01-05T00:00:00"
    assert entries(path) == [
        {
            "name": "q_l/s",
            "unit": "m3/s",
            "start": start,
            "end": end,
            "count": 3,
            "missing": 2,
            "mean": 4,
        }
    ]
    assert run(path).split("\n")[1].split() == [
        "q_l/s",
        "m3/s",
        start[:10],
        end[:10],
        "3",
        "2",
        "4.000",
    ]


def test_column_picks_all_members_and_unit_converts(write):
    found = entries(write(CNRFC), "--column", "aaac1", "--unit", "l/s")
    assert [each["mean"] for each in found] == pytest.approx([0.0016, 0.0026])


def test_an_unknown_unit_is_reported(write):
    path = write("date,q\n2024-01-01,1\n2024-01-02,2\n")
    assert "needs --unit" in run(path)
    assert entries(path, "--unit", "buckets")[0]["unit"] == "buckets"


@pytest.mark.parametrize(("name", "zone"), [("time", ""), ("time (CET)", ""), ("time", " XYZ")])
def test_an_unknown_zone_is_reported_and_only_a_plant_refuses_it(write, read, name, zone):
    rows = (f"2024-10-27 0{hour}:00{zone},{n}\n" for n, hour in enumerate((1, 2, 2, 3)))
    text = f"{name},q_m3s\n{''.join(rows)}"
    path = write(text)
    assert "--timezone" in run(path)
    assert entries(path)[0]["count"] == 4
    assert entries(path, "--timezone", "Europe/Oslo")[0]["start"] == "2024-10-27T01:00:00+02:00"
    with pytest.raises(InputError, match="`timezone`"):
        read(text)


def test_an_ambiguity_names_the_option_that_settles_it(write):
    path = write("date;q_m3s\n01/02/2024;1,500\n01/03/2024;2,500\n")
    with pytest.raises(InputError, match="--day-first or --month-first"):
        run(path)
    with pytest.raises(InputError, match="--decimal"):
        run(path, "--month-first")
    [found] = entries(path, "--month-first", "--decimal", ",")
    assert (found["start"][:10], found["mean"]) == ("2024-01-02", 2)


def test_curves_and_issued_forecasts_are_shown(write):
    assert [each["mean"] for each in entries(write("h_m,v_hm3\n1,2\n3,4\n"))] == [2, 3e6]
    text = "issued,date,a\n2024-01-01,2024-01-03,1\n2024-01-02,2024-01-03,3\n"
    assert [(each["name"], each["count"]) for each in entries(write(text))] == [("a", 2)]


def test_members_m2_and_m3_are_not_square_and_cubic_metres(write):
    path = write("issued,date,m1,m2,m3\n2024-03-01,2024-03-02,1000,2000,3000\n")
    assert [each["unit"] for each in entries(path)] == [None] * 3
    assert [each["mean"] for each in entries(path, "--unit", "l/s")] == pytest.approx([1, 2, 3])
