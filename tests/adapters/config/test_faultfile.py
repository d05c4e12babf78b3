import re
from datetime import date
from math import inf
from pathlib import Path

import pytest

from adapters.config import load
from adapters.config.faultfile import load_script
from basin.errors import InputError
from basin.time.calendar import DAY, HOUR
from controller.studies.emulator.faults import KINDS, Fault, Gate, Script, Sensor

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/simulation.md").read_text(encoding="utf-8")
SITE = load(ROOT / "config/kennebec-a/plant.toml")
PERIOD = SITE.plant.calendar.period(date(2020, 6, 1), date(2020, 6, 30))


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "faults.toml").write_text(text, encoding="utf-8")
        return load_script(tmp_path / "faults.toml", SITE, PERIOD)

    return read


def test_an_empty_script_is_a_perfect_plant(read):
    assert read("format = 1") == Script()


def test_the_documented_script(read):
    script, start = read(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]), PERIOD.start
    assert script.gates == {"harris/gates": Gate(300, 0.5, 2, -0.03)}
    assert script.sensors["harris/level"] == Sensor(0.01, 0.04, 1500, 0.01)
    assert script.faults == (
        Fault("trip", "harris/turbines", start + 2 * DAY, start + 2 * DAY + 6 * HOUR),
        Fault(
            "flood", "inflow", start + 9 * DAY + 7 * HOUR, start + 12 * DAY + 7 * HOUR, 900, -inf
        ),
    )
    assert [kind for kind in KINDS if f"`{kind}`" not in PAGE] == []


def test_a_fault_shorter_than_a_tick_lasts_one(read):
    text = 'faults = [{ kind = "nan", at = "inflow", after = "10 min", duration = "1 min" }]'
    (fault,) = read(f"format = 1\n{text}").faults
    assert (fault.start, fault.end) == (PERIOD.start + HOUR, PERIOD.start + 2 * HOUR)


def test_all_problems_are_reported_at_once(read):
    with pytest.raises(InputError) as caught:
        read("""
format = 1
gates."harris/gates" = { lagg = "1 min", dead_band = 2 }
sensors."harris/level" = { noise = "1 m3/s" }
faults = [
    { kind = "frozn", at = "inflow" },
    { kind = "flood", at = "inflow", duration = "1 d" },
    { kind = "dead", at = "inflow", time = 2021-01-01, size = "1 m" },
    { kind = "dead" },
]""")
    expected = [
        "Did you mean 'lag'?",
        "faults[4].at is missing",
        "has no unit",
        "Expected a unit of level",
        "Did you mean 'frozen'?",
        "faults[2].size is missing",
        "outside the run",
        "faults[3].size has no use",
    ]
    for words, line in zip(expected, str(caught.value).splitlines(), strict=True):
        assert words in line


def test_a_newer_format_is_refused(read):
    with pytest.raises(InputError, match="newer Forebay"):
        read("format = 2")
