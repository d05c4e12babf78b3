import json
from math import isnan

import pytest
from pytest import approx

from basin.plant.goals import FromSeries, Place, Rank
from basin.time.calendar import Season


@pytest.fixture
def objective(edited):
    return lambda keys: edited(add=f"[objectives.new]\n{keys}").plant.objectives[-1]


@pytest.fixture
def sides(edited):
    return lambda keys: edited(add=f"[limits.new]\n{keys}").plant.limits


def test_energy_and_its_credit_share_a_unit(objective):
    goal = objective('kind = "energy"\nunit = "GWh"\nstored = "0.2 kWh/m3"\nat = "lake.turbines"')
    assert (goal.at, goal.unit) == (Place("power", "lake", "turbines"), "GWh")
    assert goal.scale == approx(1000)
    assert dict(goal.stored) == approx({"lake": 2e-7})


def test_revenue_takes_its_currency_from_the_price(objective):
    goal = objective(
        'kind = "revenue"\nprice = "spot"\nstored = { lake = "5000 EUR/hm3" }\n'
        '[series.spot]\nfile = "prices.csv"\nunit = "EUR/MWh"'
    )
    assert (goal.at, goal.rate, goal.unit) == (Place("power"), FromSeries("spot"), "EUR")
    assert dict(goal.stored) == approx({"lake": 0.005})


def test_benefit_by_month(objective):
    rates = json.dumps([f"{month} $/hm3" for month in range(1, 13)])
    goal = objective(f'kind = "benefit"\nat = "lake"\nrate = {rates}')
    assert (goal.at, goal.unit, len(goal.rate.daily)) == (Place("flow", "lake"), "$", 365)
    assert [goal.rate.daily[day] for day in (30, 31, 364)] == approx([1e-6, 2e-6, 12e-6])


@pytest.mark.parametrize(
    ("keys", "scale", "unit"),
    [
        ('kind = "excess"\nat = "lake.level"\nabove = "29000 cm"', 1, "m2"),
        ('kind = "excess"\nat = "lake.level"\nabove = "290 m"\nscale = "1 cm"', 0.01, "cm2"),
        ('kind = "deficit"\nat = "town.flow"\nbelow = "290 m3/s"\nexponent = 1', 1, "m3/s"),
        ('kind = "deficit"\nat = "power"\nbelow = "0.29 GW"\nscale = "10 MW"', 10, "(10 MW)^2"),
    ],
)
def test_costs(objective, keys, scale, unit):
    goal = objective(keys)
    assert (goal.threshold, goal.scale, goal.unit) == (approx(290), approx(scale), unit)


@pytest.mark.parametrize(
    ("text", "season"),
    [
        ("May 1 .. Oct 31", Season(120, 303)),
        ("1 may..31 October", Season(120, 303)),
        ("Nov .. Feb 29", Season(304, 58)),
        ("July", Season(181, 211)),
        ("weeks 2 .. 52", Season(7, 364)),
        ("week 50 .. week 1", Season(343, 6)),
    ],
)
def test_seasons(sides, text, season):
    assert sides(f'at = "town.flow"\nmin = "1 m3/s"\nseason = "{text}"')[0].season == season


def test_one_table_gives_a_limit_for_each_side(sides):
    found = sides(
        'at = "lake.release"\nmax = "90 m3/s"\nramp = "36 m3/s per h"\nsteady = "5 m3/s"\n'
        'season = "May"\nrank = "environment"\nstand_in = { min = "60 m3/s" }'
    )
    assert [(side.kind, side.value, side.stand_in) for side in found] == [
        ("max", 90, False),
        ("rise", approx(0.01), False),
        ("fall", approx(0.01), False),
        ("steady", 5, False),
        ("min", 60, True),
    ]
    shared = {(side.name, side.at, side.rank, side.season) for side in found}
    assert shared == {("new", Place("flow", "lake"), Rank.LICENCE, Season(120, 150))}


def test_a_level_by_a_date(sides):
    (side,) = sides('at = "lake.level"\nmin = "289 m"\nby = "Feb 1"\nrank = "money"')
    assert (side.by, side.rank) == (31, Rank.MONEY)


def test_a_weekly_limit_may_lapse(sides):
    weeks = json.dumps(["none"] * 51 + ["7 m3/s"])
    (side,) = sides(f'at = "town.flow"\nmin = {weeks}')
    assert isnan(side.value.daily[356])
    assert side.value.daily[357:] == (7,) * 8
