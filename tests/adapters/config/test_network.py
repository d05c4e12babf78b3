from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from basin.plant.curves import NeuralRating
from basin.plant.network import Reach
from basin.plant.plant import Control, Gains, Loop, Planning

CURVE = 'curve = "level_storage.csv"'
INFLOW = 'inflow = "inflow"'
CAPACITY = 'capacity = "215 m3/s"'


def lake(loaded):
    return loaded.plant.node("lake")


def test_defaults(edited):
    loaded = edited()
    assert (loaded.plant.step, loaded.plant.tick) == (21600, 21600)
    assert (lake(loaded).empty_m3, lake(loaded).full_m3) == approx((10e6, 160e6))
    assert loaded.start(0.0) == approx([85e6])
    assert (loaded.plant.control, loaded.plant.planning) == (Control(), Planning())
    assert (loaded.description, loaded.synthetic) == ("", False)


@pytest.mark.parametrize(
    ("given", "step", "tick"),
    [
        ('step = "1 week"', "week", "week"),
        ('step = "1 month"\ntick = "1 d"', "month", 86400),
        ('step = "0.1 h"\ntick = "30 s"', 360, 30),
    ],
)
def test_steps(edited, given, step, tick):
    plant = edited({'step = "6 h"': given}).plant
    assert (plant.step, plant.tick) == (step, tick)


@pytest.mark.parametrize(
    "curve",
    [
        '{ units = ["m", "hm3"], points = [[280, 0], [300, 200]] }',
        '{ units = ["km3", "cm"], points = [[0.2, 30000], [0, 28000]] }',
        '{ units = ["hm3", "m"], polynomial = [280, 0.1] }',
        '{ units = ["m", "hm3"], polynomial = [-280, 1], factor = 10 }',
        '{ file = "bare.csv", columns = ["h", "v"], units = ["m", "hm3"] }',
    ],
)
def test_each_form_of_curve_gives_the_same_lake(edited, path, curve):
    path.with_name("bare.csv").write_text("v,a,h\n0,10,280\n200,10,300\n")
    found = lake(edited({CURVE: f"curve = {curve}"}))
    assert (found.empty_m3, found.full_m3) == approx((10e6, 110e6))
    assert found.level(50e6) == approx(285)


def test_a_bent_polynomial_is_taken_where_it_rises(edited):
    curve = 'curve = { units = ["hm3", "m"], polynomial = [280, 0.2, -5e-4] }'
    found = lake(edited({CURVE: curve}))
    assert found.full_m3 == approx((200 - np.sqrt(18000)) * 1e6)
    assert found.level(40e6) == approx(287.2, abs=1e-3)


def test_both_kinds_of_bounds_make_a_straight_line(edited):
    found = lake(edited({CURVE: 'storage = { empty = "0 hm3", full = "20 hm3" }'}))
    assert found.level(5e6) == approx(283.5)


@pytest.mark.parametrize(("start", "hm3"), [("289 m", 120), ("0.03 km3", 30), ("100 %", 160)])
def test_starts(edited, start, hm3):
    loaded = edited({'"291 m" }': f'"291 m", start = "{start}" }}'})
    assert loaded.start(0.0) == approx([hm3 * 1e6])


def test_a_capacity_of_storage_is_exact_across_a_bend_in_the_level_curve(edited):
    given = 'capacity = { units = ["hm3", "m3/s"], points = [[0, 0], [180, 360]] }'
    capacity = lake(edited({CAPACITY: given})).outlets[0].capacity
    assert capacity([283, 286, 289]) == approx([60, 120, 240])


def test_an_efficiency_of_head(edited):
    given = 'efficiency = { units = ["ft", "%"], points = [[100, 80], [200, 90]] }'
    power = lake(edited({"efficiency = 0.86": given})).outlets[0].power
    assert power.efficiency(150 * 0.3048) == approx(0.85)


def test_bands_and_outages(edited):
    extra = """
forbidden = ["120 m3/s .. 130 m3/s", "60 .. 90 m3/s"]
least_stable_flow = "4 m3/s"
consent = true
notice = "30 min"
outages = [
    { period = "2026-03-02..2026-03-03" },
    { period = "2026-07-01 08:00 .. 2026-07-01 16:00", available = "50 %" },
]"""
    outlet = lake(edited({CAPACITY: CAPACITY + extra, "Etc/GMT-1": "Europe/Oslo"})).outlets[0]
    assert outlet.forbidden == ((0, 4), (60, 90), (120, 130))
    assert (outlet.consent, outlet.notice_s) == (True, 1800)
    winter, summer = outlet.outages
    assert winter.period.end == datetime(2026, 3, 3, 23, tzinfo=UTC).timestamp()
    assert summer.period.start == datetime(2026, 7, 1, 6, tzinfo=UTC).timestamp()
    assert (winter.available, summer.available) == (0, 0.5)


@pytest.mark.parametrize(
    ("spill", "reach"),
    [
        ("", Reach("town", 7200)),
        ('spill = "town"', Reach("town")),
        ("spill = {}", Reach()),
        ('spill = { to = "town", loss = 0.1 }', Reach("town", 0, 0.1)),
    ],
)
def test_spill(edited, spill, reach):
    tunnel = f'{CAPACITY}\ntravel_time = "2 h"\nloss = "20 %"'
    found = lake(edited({INFLOW: f"{INFLOW}\n{spill}", CAPACITY: tunnel}))
    assert (found.outlets[0].reach, found.spill) == (Reach("town", 7200, 0.2), reach)


def test_nodes_and_starts_come_upstream_first(edited):
    loaded = edited(
        add="""
[reservoirs.top]
level = { empty = "400 m", full = "401 m" }
storage = { empty = "0 hm3", full = "2 hm3" }
inflow = { inflow = 0.5 }
outlets.gate = { to = "weir", capacity = "9 m3/s" }

[run_of_river.weir]
level = "350 m"
outlets.unit = { to = "lake", capacity = "5 m3/s" }
"""
    )
    assert [node.name for node in loaded.plant.nodes] == ["top", "weir", "lake", "town"]
    assert loaded.plant.nodes[0].inflows == (("inflow", 0.5),)
    assert loaded.start(0.0) == approx([1e6, 85e6])


def test_a_guide_is_interpolated_across_new_year(edited):
    guide = 'guide = { "Dec 27" = "282 m", "6 January" = "290 m" }\nevaporation = "8.64 mm/d"'
    found = lake(edited({INFLOW: f"{INFLOW}\n{guide}"}))
    assert [found.guide.daily[day] for day in (360, 0, 5)] == approx([282, 286, 290])
    assert found.evaporation == approx(1e-7)


def test_a_level_network_has_its_scales_folded_in(edited):
    network = 'level_network = { file = "city_level.json", inputs = ["upstream", "inflow"] }'
    town = edited({"[points.town]": f"[points.town]\n{INFLOW}\n{network}"}).plant.node("town")
    assert town.rating == NeuralRating(("upstream", "inflow"), ((0.01, 0.2),), (0.5,), (6,), 0.5)


def test_settings(edited):
    plant = edited(
        {"format = 1": 'format = 1\nunits = "us"'},
        add="""
[reservoirs.lake.loop]
gains = { proportional = -0.003 }
band = "5 %"
dead_band = "2 cm"
level_noise = "0 cm"
[control]
horizon = "2 d"
members = 7
deadline = "5 s"
blind_after = "2 h"
transfer = "0 s"
[planning]
seasonal = "yearly"
weekly = "12 h"
learn = true
""",
    ).plant
    assert plant.loops == {"lake": Loop(Gains(-0.003), 0.05, 0.02, 0)}
    assert (plant.control, plant.units) == (Control(172800, 7, 5, 7200, 0), "us")
    assert plant.planning == Planning("yearly", 43200, True)
