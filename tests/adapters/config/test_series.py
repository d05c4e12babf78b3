import subprocess
import sys
from datetime import UTC, date, datetime

import pytest
from pytest import approx

from adapters.config import load
from basin.errors import InputError


def january(loaded, first, last):
    return loaded.plant.calendar.period(date(2020, 1, first), date(2020, 1, last))


def test_series_are_read_late_and_once(path):
    flows = path.with_name("flows.csv")
    hidden = flows.rename(path.with_name("hidden"))
    loaded = load(path)
    with pytest.raises(InputError, match=r"series\.inflow.*flows\.csv"):
        loaded.record()
    hidden.rename(flows)
    first = loaded.record()["inflow"]
    flows.unlink()
    assert loaded.record()["inflow"] is first
    assert first.at(january(loaded, 2, 2).start) == 20


def test_files_are_looked_up_in_the_data_folder(path):
    elsewhere = path.parent / "elsewhere"
    elsewhere.mkdir()
    loaded = load(path.rename(elsewhere / path.name), data=path.parent)
    assert loaded.sources["inflow"].path == path.with_name("flows.csv")


def test_a_gap_is_named_with_its_cure(edited):
    loaded = edited({'"gauge"': '"gauge"\nmax_gap = "0 d"'})
    loaded.require(january(loaded, 1, 2), ["inflow"])
    with pytest.raises(InputError) as caught:
        loaded.require(january(loaded, 1, 4), ["inflow"])
    for part in (
        "series.inflow",
        "flows.csv",
        "no values for 2020-01-03..2020-01-03",
        "covers 2020-01-01..2020-01-02 and 2020-01-04..2020-01-04",
        "max_gap",
    ):
        assert part in str(caught.value)


def test_a_short_gap_can_be_bridged_and_is_noted(edited):
    loaded = edited({'"gauge"': '"gauge"\nmissing = [20]\nsynthetic = true'})
    loaded.require(january(loaded, 1, 4), ["inflow"])
    assert loaded.record()["inflow"].values == approx([10, 20, 30, 40])
    assert loaded.notes()
    assert loaded.synthetic


@pytest.fixture
def starting_from(edited):
    def start(column, day):
        loaded = edited(
            {'"291 m" }': '"291 m", start = "seen" }'},
            f'[series.seen]\nfile = "flows.csv"\ncolumn = "{column}"\nmax_gap = "0 d"',
        )
        return loaded.start(january(loaded, day, day).start)

    return start


@pytest.mark.parametrize(
    ("column", "day", "hm3"), [("stage_m", 2, 120), ("content_hm3", 1, 30), ("content_hm3", 2, 160)]
)
def test_a_start_from_the_record(starting_from, column, day, hm3):
    assert starting_from(column, day) == approx([hm3 * 1e6])


@pytest.mark.parametrize(
    ("column", "message"), [("stage_m", "no value on 2020-01-03"), ("content_hm3", "is 500 hm3")]
)
def test_a_recorded_start_that_cannot_be(starting_from, column, message):
    with pytest.raises(InputError, match=message):
        starting_from(column, 3)


def test_a_series_of_worths_is_per_cubic_metre(edited):
    loaded = edited(
        add='[objectives.sold]\nkind = "benefit"\nat = "town"\nrate = "worth"\n'
        '[series.worth]\nfile = "prices.csv"\nunit = "$/hm3"'
    )
    assert loaded.record()["worth"].values == approx([30e-6, -5e-6])


def test_a_plant_with_inline_curves_loads_without_the_slow_libraries():
    script = (
        "import sys; from adapters.config import example_folder, load;"
        "load(example_folder('monsoon') / 'plant.toml');"
        "sys.exit(' '.join({'pandas', 'openpyxl', 'pint'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_series_may_keep_a_fixed_offset(edited, problems):
    sales = '[objectives.sales]\nkind = "revenue"\nprice = "price"\n'
    sales += '[series.price]\nfile = "prices.csv"\nunit = "$/MWh"\n'
    price = edited(add=sales + 'timezone = "UTC-05:00"').record()["price"]
    assert price.time_grid[0] == datetime(2020, 1, 1, 5, tzinfo=UTC).timestamp()
    [problem] = problems(add=sales + 'timezone = "UTC-55:00"')
    assert problem.startswith("series.price.timezone")
