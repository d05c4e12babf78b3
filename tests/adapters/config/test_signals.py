import pytest

from adapters.mqtt.payloads import SignalSetting


def test_signals_and_retention_are_read_in_si(edited):
    site = edited(
        add="""
[signals]
"lake/level" = { topic = "dam", field = "a.0", time_field = "ts", quality_field = "q", unit = "cm", datum = "280 m", max_age = "2 h", plausible = ["279 m", "293 m"], frozen_after = "1 d" }
inflow = { topic = "dam", field = "a.1", time_field = "ts", unit = "l/s" }
"lake/turbines/available" = { topic = "unit/1", bare = true, unit = "%" }
"forecast/inflow" = { topic = "weather", unit = "l/s" }
[journal]
retention = "2 years"
"""  # noqa: E501
    )
    assert site.signals == {
        "lake/level": SignalSetting(
            "dam", ("a", "0"), ("ts",), ("q",), 0.01, 280, 7200, (279, 293), 86400
        ),
        "inflow": SignalSetting("dam", ("a", "1"), ("ts",), factor=0.001),
        "lake/turbines/available": SignalSetting("unit/1", (), factor=0.01),
        "forecast/inflow": SignalSetting("weather", factor=0.001),
    }
    assert site.retention_s == 730 * 86400 and edited().retention_s == 400 * 86400


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('"lake/levle" = {}', "Did you mean 'lake/level'?"),
        ('inflow = { topic = "dam/+/flow" }', "wildcard"),
        ('inflow = { topic = "dam/#" }', "wildcard"),
        ('inflow = { topic = "forebay/river/setpoint/lake" }', "another purpose"),
        ('inflow = { topic = "forebay/river/telemetry/lake/level" }', "`field` of its own"),
        ('inflow = { topic = "forebay/river/forecast/inflow", field = "a" }', "topic of its own"),
        ('inflow = { unit = "ft" }', "unit of flow"),
        ('inflow = { datum = "3 m" }', "except on a level"),
        ("inflow = { max_age = 60 }", "has no unit"),
        ('inflow = { plausible = ["9 cfs", "1 cfs"] }', "swapped"),
        ('inflow = { bare = true, field = "a" }', "bare number"),
        ('inflow = { field = "time" }', "separate fields"),
        ('inflow = { field = "a..b" }', "empty part"),
        ('"forecast/inflow" = { max_age = "1 d" }', "on a forecast"),
        ('[journal]\nretention = "1 h"', "at least a day"),
    ],
)
def test_refusals(problems, line, words):
    (problem,) = problems(add=f"[signals]\n{line}")
    assert words in problem
