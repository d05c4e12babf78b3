"""Units, pumps, power curves and wear in the plant file."""

import pytest

from basin.plant.machines import Penstock, Unit, Wear, drawn, generated
from tests.in_process import run_forebay

UNIT = """
[reservoirs.lake.units.g1]
capacity = "50 m3/s"
least_stable_flow = "20 m3/s"
power = { efficiency = 0.9, tailwater = "240 m" }
"""
POWER = 'power = { efficiency = 0.86, tailwater = "240 m" }'
NO_LEVEL = {
    'curve = "level_storage.csv"\nlevel = { empty = "281 m", full = "291 m" }': (
        'storage = { empty = "0 hm3", full = "9 hm3" }'
    )
}


def by_flow(points):
    return f'power = {{ by_flow = {{ units = ["m3/s", "MW"], points = {points} }} }}'


def chart(points, units='"m3/s", "m", "%"'):
    given = f"{{ units = [{units}], points = {points} }}"
    return f'power = {{ tailwater = "240 m", hill_chart = {given} }}'


def test_a_unit_is_read_in_si_and_another_can_be_like_it(edited):
    more = """
    penstock = "shaft"
    start_cost = "500 kWh"
    rough = ["30 .. 35 m3/s"]
    rough_cost = "1 MWh per 30 min"
    least_on = "2 h"
    pump = { capacity = "40 m3/s", efficiency = "80 %" }
    outages = [{ period = "2020-01-02" }]
    [reservoirs.lake.units.g2]
    like = "g1"
    least_on = "1 h"
    [reservoirs.lake.penstocks.shaft]
    loss = "2 m"
    flow = "100 m3/s"
    """
    first, second, _ = edited(add=UNIT + more).plant.reservoirs[0].outlets
    assert (first.unit, second.unit) == (Unit(7200.0), Unit(3600.0))
    assert first.wear == second.wear == Wear(0.5, 0.0, ((30.0, 35.0),), 1 / 1800, "energy")
    assert second.penstock == Penstock("shaft", 2e-4) and first.outages and not second.outages
    assert drawn(second.pump, 40.0, 50.0) == pytest.approx(9.81e-3 * 40 * 50 / 0.8)


def test_a_hill_chart_may_have_other_flows_at_each_head_and_its_columns_in_any_order(edited):
    points = [[40, 100, 80], [40, 215, 90], [50, 50, 70], [50, 150, 90], [50, 215, 90]]
    plant = edited({POWER: chart(points, '"m", "m3/s", "%"')}).plant
    assert generated(plant.outlets[0][1].power, 100.0, 45.0) == pytest.approx(9.81e-3 * 4500 * 0.8)


@pytest.mark.parametrize("header", ["Efficiency (%)", "eta_pct"])
def test_a_hill_charts_file_may_give_per_cent_in_its_header_beside_remarks(edited, path, header):
    rows = "100;40;80,0;a\n215;40;90,5;b\n"
    path.with_name("hill.csv").write_text(f"Q (m3/s);Head (m);{header};remark\n{rows}")
    given = 'power = { tailwater = "240 m", hill_chart = { file = "hill.csv", decimal = "," } }'
    plant = edited({POWER: given}).plant
    assert generated(plant.outlets[0][1].power, 100.0, 45.0) == pytest.approx(9.81e-3 * 4500 * 0.8)


def test_efficiency_may_follow_the_flow(edited):
    curve = '{ units = ["m3/s", "%"], points = [[0, 50], [215, 93]] }'
    plant = edited({"efficiency = 0.86": f"efficiency = {curve}"}).plant
    assert generated(plant.outlets[0][1].power, 100.0, 45.0) == pytest.approx(9.81e-3 * 4500 * 0.7)


def test_power_by_flow_needs_no_level_and_makes_nothing_below_its_first_point(edited):
    plant = edited({**NO_LEVEL, POWER: by_flow([[40, 10], [215, 90]])}).plant
    assert not plant.reservoirs[0].has_level
    assert generated(plant.outlets[0][1].power, [30.0, 40.0], 0.0).tolist() == [0, 10]


@pytest.mark.parametrize("given", ['["1 h", "3 h"]', '{ "3 h" = "50 %", "60 min" = 0.5 }'])
def test_a_travel_time_may_be_spread(edited, given):
    reach = edited({'to = "town"': f'to = "town"\ntravel_time = {given}'}).plant.outlets[0][1].reach
    assert (reach.travel_s, reach.delays) == (10800, ((3600, 0.5), (10800, 0.5)))


PUMP = 'pump = { capacity = "40 m3/s", efficiency = 0.9 }'


@pytest.mark.parametrize(
    ("changes", "add", "key", "says"),
    [
        ({}, UNIT.replace('"20 m3/s"', '"60 m3/s"'), "g1.least_stable_flow", "beyond the outlet's"),
        ({}, UNIT.replace('"20 m3/s"', '"0 m3/s"'), "g1.least_stable_flow", "above zero"),
        ({}, UNIT.replace('least_stable_flow = "20 m3/s"', ""), "g1.least_stable_flow", "missing"),
        ({}, UNIT.replace("g1", "turbines"), "units.turbines", "same name as an outlet"),
        ({}, UNIT + '[reservoirs.lake.units.g2]\nlike = "gl"', "g2.like", "no earlier unit"),
        ({}, UNIT + 'least_on = "-1 h"', "g1.least_on", "negative"),
        ({}, UNIT + 'rough = ["10 .. 25 m3/s"]\nrough_cost = "1 MWh/h"', "rough[1]", "overlaps"),
        ({}, UNIT + 'rough = ["30 .. 35 m3/s"]', "g1.rough", "rough_cost"),
        ({}, UNIT + 'rough = ["30 .. 35 m3/s"]\nrough_cost = "1 MWh"', "rough_cost", "no time"),
        ({}, UNIT + 'start_cost = "300 EUR"', "g1.start_cost", "no objective of revenue"),
        ({}, UNIT + 'start_cost = "300 m"', "g1.start_cost", "neither money nor energy"),
        ({}, UNIT + 'penstock = "shaft"', "g1.penstock", "not a penstock"),
        ({}, UNIT + 'smallest_move = "60 m3/s"', "g1.smallest_move", "beyond the capacity"),
        ({}, f'{UNIT}{PUMP}\nto = "town"', "g1.to", "stores nothing to pump"),
        ({}, UNIT + PUMP.replace("0.9", '0.9, least_flow = "41 m3/s"'), "least_flow", "above its"),
        ({}, UNIT + PUMP.replace(", efficiency = 0.9", ""), "g1.pump", "needs one of"),
        ({}, UNIT + PUMP.replace("0.9", "0"), "pump.efficiency", "above 0"),
        (
            {},
            UNIT.replace(
                'power = { efficiency = 0.9, tailwater = "240 m" }', by_flow([[0, 0], [50, 25]])
            )
            + 'pump = { capacity = "40 m3/s", by_flow = "15 MW" }',
            "g1.pump",
            "would get back 133%",
        ),
        (
            {},
            UNIT + 'penstock = "a"\n[reservoirs.lake.penstocks.a]\nloss = "3 m"\nflow = "5 m3/s"',
            "penstocks.a",
            "more than the head",
        ),
        ({POWER: by_flow([[0, 5], [215, 90]])}, "", "by_flow", "at no flow"),
        ({POWER: by_flow([[0, 0], [6, 90]])}, "", "by_flow", "short of the capacity"),
        ({POWER: by_flow([[0, 0], [215, -90]])}, "", "by_flow", "negative power"),
        ({POWER: chart([[9, 40, 80], [215, 40, 190]])}, "", "hill_chart", "at most 1"),
        ({POWER: chart([[9, 40, 80], [215, 50, 90]])}, "", "hill_chart", "two or more flows"),
        ({POWER: f'{POWER}\nstarts_at = ["90 m3/s", "10 m3/s"]'}, "", "starts_at", "must rise"),
        (
            {POWER: f'{POWER}\nstart_cost = "1 MWh"'},
            "",
            "turbines",
            "least_stable_flow or starts_at",
        ),
        ({'to = "town"': 'to = "town"\ntravel_time = { "1 h" = 0.5 }'}, "", "travel_time", "50 %"),
        (NO_LEVEL, "", "turbines.power", "no level above it"),
        (
            {**NO_LEVEL, POWER: by_flow([[0, 0], [215, 90]])},
            '[limits.top]\nat = "lake.level"\nmax = "9 m"',
            "limits.top.at",
            "no such quantity",
        ),
        ({}, '[objectives.moves]\nkind = "change"\nat = "town"', "moves.at", "reservoir's release"),
    ],
)
def test_what_cannot_be_right_is_refused_by_name(problems, changes, add, key, says):
    (problem,) = problems(changes, add)
    assert key in problem.split()[0] and says in problem


@pytest.mark.parametrize(
    ("points", "draws", "says"),
    [
        ([[0, 0], [50, 2000]], 3000, "would need a head of over"),
        ([[25, 9], [50, 20]], 25, "no power at the unit's least_stable_flow"),
        ([[0, 0], [50, 0.02]], 25, "gets back only"),
    ],
)
def test_a_curve_by_flow_that_is_unlikely_raises_a_doubt(edited, path, points, draws, says):
    unit = UNIT.replace('power = { efficiency = 0.9, tailwater = "240 m" }', by_flow(points))
    edited(add=f'{unit}pump = {{ capacity = "40 m3/s", by_flow = "{draws} MW" }}')
    done = run_forebay("check", path)
    assert says in " ".join((done.out + done.err).split())
