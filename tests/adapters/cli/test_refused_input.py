"""Bad input exits with 2 and a message that names the place and the cure, before any long work."""

import pytest

from adapters.storage.files import write_all


@pytest.fixture
def no_work(monkeypatch):
    def fail(*_):
        pytest.fail("the work began")

    monkeypatch.setattr("adapters.cli.planning.make_plan", fail)
    monkeypatch.setattr("controller.studies.backtest.Backtest.run", fail)


@pytest.mark.parametrize("command", ["plan", "backtest"])
@pytest.mark.parametrize(
    ("old", "new", "phrases"),
    [
        ("inflow =", "inflows =", ("plant.toml", "reservoirs.lake.inflows", "Did you mean")),
        ('column = "river"', 'column = "rivers"', ("flows.csv", 'Did you mean "river"')),
        ("flows.csv", "other.csv", ("other.csv", "Check its name")),
    ],
)
def test_a_bad_plant_file(lake, no_work, command, old, new, phrases):
    lake.edit(old, new)
    getattr(lake, command)().refuses(*phrases)
    assert not lake.out.exists()


def test_a_gap_is_refused_only_inside_the_period(lake):
    lake.drop_flows("2004-03-01", "2004-03-10")
    phrases = ("series.river", "2004-03-01..2004-03-10", "Choose a period")
    lake.backtest().refuses(*phrases)
    lake.plan(train="2002-01-01..2004-12-31").refuses(*phrases)
    assert lake.backtest("--controller", "rule", period="2004-04-01..2004-04-03").status == 0


def test_a_backtest_needs_its_prices(cascade, no_work):
    cascade.backtest(period="2003-01-01..2003-12-31").refuses("series.price", "It covers 2004")


def test_a_plan_for_other_physics(lake, planned_cascade, no_work):
    lake.backtest("--plan", planned_cascade.plan_file).refuses("the plant 'pair'", "forebay plan")
    lake.edit("40 m3/s", "45 m3/s")
    lake.backtest().refuses("earlier version", "These parts differ: lake.")


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:2000] + bytes(64) + b[2064:]],
)
def test_a_damaged_plan(lake, no_work, damage):
    lake.plan_file.write_bytes(damage(lake.plan_file.read_bytes()))
    lake.backtest().refuses(str(lake.plan_file), "forebay plan")


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        (("--train", "2001..2003"), ("--train", "two dates")),
        (("--train", "2003-01-01..2001-01-01"), ("swapped",)),
        (("--train", "2001-01-01..2001-06-30"), ("shorter than a year",)),
        (("--train", "2001-01-01..9999-12-31"), ("--train", "Give years")),
        (("--method", "magic"), ("--method", "sdp, ssdp")),
        (("--method", "ssdp", "--classes", 3), ("--classes", "--method sdp")),
        (("--transitions", "M/I/F"), ("--transitions", "--method ssdp")),
        (("--method", "ssdp", "--transitions", "I/X"), ("I/I/F",)),
        (("--weight", "flod=1"), ("--weight", "energy, flood")),
        (("--weight", "flood=nan"), ("flood=0.5",)),
        (("--weight", "flood=1", "--weight", "flood=2"), ("twice",)),
        (("--weight", "flood=0", "--weight", "energy=0"), ("every weight",)),
        (("--points", 1), ("--points",)),
    ],
)
def test_bad_options_of_plan(lake, no_work, options, phrases):
    lake.plan(*options).refuses(*phrases)


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        (("--plan", "absent.plan"), ("absent.plan", "forebay plan")),
        (("--period", "2004-12-01..2005-01-31"), ("2005-01-01..2005-01-31", "It covers")),
        (("--forecast", "prefect"), ("--forecast", "perfect")),
        (("--forecast", "skill:1.5"), ("skill:0.95",)),
        (("--forecast", "perfect", "--horizon", "15"), ("--horizon",)),
        (("--tick", "7h"), ("--tick", "divide 1 d")),
        (("--controller", "best"), ("--controller", "governor")),
    ],
)
def test_bad_options_of_backtest(lake, no_work, options, phrases):
    lake.backtest(*options).refuses(*phrases)
    assert not lake.out.exists()


def test_a_grid_too_large_to_hold(cascade, no_work):
    cascade.plan("--points", 1000).refuses("would take about", "fewer --points")


def test_a_bad_place_for_the_output(lake, no_work):
    lake.plan("--out", lake.folder).refuses("is a folder", "--out")
    lake.plan("--out", lake.plant).refuses("read from")
    lake.backtest("--out", lake.plant).refuses("is a file", "--out")
    lake.backtest("--out", lake.plant / "below").refuses("cannot be written", "--out")


def test_a_full_disk_leaves_the_old_files(backtested, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    site = backtested.copy(tmp_path)
    before = {path: path.read_bytes() for path in site.folder.rglob("*") if path.is_file()}
    monkeypatch.setattr("os.fsync", full)
    for result in (site.backtest("--controller", "rule"), site.plan("--points", 5, "--classes", 1)):
        assert result.status == 1
        assert "No space left" in result.err
    assert {path: path.read_bytes() for path in site.folder.rglob("*") if path.is_file()} == before


def test_no_file_is_replaced_until_all_are_written(tmp_path):
    (tmp_path / "first").write_text("old")
    with pytest.raises(UnicodeError):
        write_all(tmp_path, {"first": "new", "second": "\ud800"})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("first", "old")]
