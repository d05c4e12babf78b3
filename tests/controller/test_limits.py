"""Limits beyond the horizon, in time, on assumed values, and in the guard. Figures are invented."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.plant.curves import Table, constant
from basin.plant.goals import FromSeries, Limit, Objective, Place, Rank
from basin.plant.network import Outlet, Point, Reach
from basin.plant.plant import Control
from basin.time.calendar import DAY, HOUR, Period, Season
from basin.time.series import Series
from controller.memory import Memory
from controller.scheduling.mpc.solver import Solver
from controller.snapshot import Override, Reading, Snapshot
from controller.step import Controller
from controller.studies.backtest import Backtest
from tests.controller.benches import (
    ENERGY,
    LEVEL,
    RECORD,
    RELEASE,
    SPILLWAY,
    START,
    TRAIN,
    TURBINES,
    UTC,
    Loop,
    alarm_names,
    hourly,
    lake,
    priced_plan,
    release,
    stored_at,
)

TOWN, JUNE_2 = Place("flow", "town"), Season(152, 152)
KINDS = ("full", "value", "rule")


def hoarding(plant, record=RECORD):
    """A plan in which stored water is worth more than anything that it could make now."""
    return priced_plan(plant, 6e-4, 5e-4, record)


def backtest(plant, kind, start, days, level, record=RECORD, plan=None):
    period = Period(start, start + days * DAY)
    return Backtest(plant, plan or hoarding(plant), record, period, stored_at(level)).run(kind)


def broken(trace):
    return {violation.worst.limit: violation for violation in trace.violations()}


def decide(plant, plan, memory=None, time=START, level=110.0, values=(), **known):
    values = {"lake/level": level, "river": 1500.0, **dict(values)}
    snapshot = Snapshot(time, {name: Reading(time, v) for name, v in values.items()}, **known)
    return Controller(plant, plan, Solver(plant, plan.scales)).step(memory or Memory(), snapshot)


def flood_prone(dyke_m3s=2400.0, **control):
    """The summer's flows are well above what the dyke allows, so they must be stored."""
    limits = (
        Limit("dyke", "max", TOWN, dyke_m3s, Rank.SAFETY),
        Limit("boating", "min", LEVEL, 118.0, Rank.MONEY),
    )
    return replace(lake(*limits), objectives=(ENERGY,), control=Control(**control))


@pytest.mark.parametrize("kind", KINDS)
def test_a_money_limit_gives_way_early_to_avert_a_likely_safety_breach_beyond_the_horizon(kind):
    """The horizon is one day. With nothing beyond it, the same controller floods the town."""
    spring, days = UTC.midnight(date(2004, 4, 15)), np.arange(200)
    flows = 1300 * np.exp(-0.8 * np.cos(2 * np.pi * (days + 100) / 365))  # a median year
    year = {"river": Series(spring + DAY * np.arange(-5, 196), flows)}
    plants = flood_prone(2650.0), flood_prone(2650.0, breach_probability=1.0)
    wary, heedless = (backtest(plant, kind, spring, 110, 118, year) for plant in plants)
    assert broken(wary).keys() == {"boating"}
    gave_way = broken(wary)["boating"].first
    assert gave_way < broken(heedless)["dyke"].first - 20 * DAY
    (reason,) = wary.reasons[int((gave_way - spring) / DAY) + 3]
    assert "boating gives way" in reason and "dyke" in reason


def test_a_breach_that_is_merely_possible_costs_no_lower_limit():
    plant = flood_prone(5200.0, breach_probability=0.5)
    assert not broken(backtest(plant, "value", UTC.midnight(date(2004, 3, 1)), 90, 119))
    timid = replace(plant, control=Control(breach_probability=0.0))
    assert "boating" in broken(backtest(timid, "value", UTC.midnight(date(2004, 3, 1)), 120, 119))


@pytest.mark.parametrize(("wet", "gives_way"), [(1, False), (3, True)])
def test_a_later_breach_counts_in_its_rank_only_if_enough_members_show_it(wet, gives_way):
    plant = flood_prone()
    members = np.full((5, 6), 1000.0) + np.arange(5)[:, None]
    members[:wet, 3:] = 5000
    winter = UTC.midnight(date(2004, 12, 1))
    forecasts = {"river": Forecast(winter, winter, DAY, members)}
    decision = decide(
        plant,
        hoarding(plant),
        time=winter,
        level=118.0,
        values={"river": 1000},
        forecasts=forecasts,
    )
    assert (
        1000 - 5 < release(decision) <= 2400
        and ("limit.boating" in alarm_names(decision)) == gives_way
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tick", [HOUR / 2, 2 * HOUR])
@pytest.mark.parametrize("side", ["min", "max"])
def test_a_ramp_starts_in_time_for_a_coming_limit_with_no_forecast(kind, tick, side):
    ramps = (Limit("ramp", way, RELEASE, 100 / HOUR) for way in ("rise", "fall"))
    coming = Limit("coming", side, RELEASE, {"min": 2300.0, "max": 600.0}[side], Rank.MONEY, JUNE_2)
    plant = lake(*ramps, coming, step=2 * HOUR, tick=tick)
    plan = hoarding(plant) if side == "min" else priced_plan(plant, 1e-5, 1e-5)
    assert not broken(backtest(plant, kind, START, 1.25, 110, hourly([1500]), plan))


@pytest.mark.parametrize("kind", KINDS)
def test_a_release_leaves_in_time_for_a_limit_that_begins_downstream(kind):
    slow = tuple(replace(outlet, reach=Reach("town", 5 * HOUR)) for outlet in (TURBINES, SPILLWAY))
    plant = lake(Limit("rafting", "min", TOWN, 2000.0, season=JUNE_2), step=HOUR, outlets=slow)
    trace = backtest(plant, kind, START, 1.25, 100, hourly([1500]))
    assert not broken(trace)
    assert trace.releases[17, 0] < 1600


@pytest.mark.parametrize(
    ("step", "tick"), [("month", "month"), ("month", DAY), ("week", "week"), ("week", DAY)]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_short_season_is_kept_on_each_of_its_days(step, tick, seed):
    rng = np.random.default_rng(seed)
    first, length = int(rng.integers(95, 125)), int(rng.integers(1, 12))
    plant = lake(
        Limit("smolt", "min", RELEASE, 900.0, season=Season(first, first + length)),
        step=step,
        tick=tick,
    )
    plan = hoarding(plant)
    loop = Loop(plant, plan, stored_at(95), RECORD, start=UTC.midnight(date(2004, 4, 1)))
    while loop.simulator.time < UTC.midnight(date(2004, 5, 25)):
        loop.tick()
    days = UTC.midnight(date(2004, 1, 2)) + DAY * np.arange(
        first, first + length + 1
    )  # a leap year
    flows = [next(t.flows.sum() for t in loop.ticks if t.start <= day < t.end) for day in days]
    assert min(flows) >= 900 - 1e-6


def ordered(tick=HOUR):
    """A minimum that follows the series `order`, which was 300 m³/s in the training years."""
    plant = lake(Limit("fish", "min", RELEASE, FromSeries("order")), tick=tick)
    order = Series(np.array([TRAIN.start, TRAIN.end]), np.array([300.0]))
    return plant, hoarding(plant, RECORD | {"order": order})


def test_a_limit_that_changes_in_mid_step_prompts_a_decision_and_noise_does_not():
    plant, plan = ordered()
    stale = {"order": Forecast(START - HOUR, START - HOUR, HOUR, np.full((1, 48), 500.0))}
    memory, seen = None, []
    for hour, order in enumerate([500, 500.3, 900, 900, 400]):
        decision = decide(
            plant, plan, memory, START + hour * HOUR, values={"order": order}, forecasts=stale
        )
        memory = decision.memory
        seen.append((decision.is_new, release(decision)))
    assert [is_new for is_new, _ in seen] == [True, False, True, False, True]
    assert [seen[i][1] for i in (0, 2, 4)] == pytest.approx([500, 900, 400], abs=1)


def test_a_price_that_turns_negative_in_mid_step_stops_the_turbines():
    sales = Objective("sales", "revenue", Place("power"), "$", rate=FromSeries("price"))
    plant, price = (
        replace(lake(tick=HOUR), objectives=(sales,)),
        Series(np.array([TRAIN.start, TRAIN.end]), np.array([40.0])),
    )
    plan = priced_plan(plant, 0.005, 0.005, RECORD | {"price": price})
    first = decide(plant, plan, values={"price": 60})
    second = decide(plant, plan, first.memory, START + HOUR, values={"price": -5})
    assert (release(first), release(second)) == pytest.approx((2400, 0), abs=1)
    silent = decide(plant, plan)
    assert "is assumed to sell at 40" in silent.answers[0].reason
    assert alarm_names(silent) == {"assumed.price"} and not first.alarms


@pytest.mark.parametrize(
    ("known", "heard", "flow", "words"),
    [
        (
            {},
            None,
            300,
            "Nothing publishes order. For fish, Forebay assumes 300 m³/s: the training",
        ),
        ({"on_file": {"order": 700.0}}, None, 700, "700 m³/s: today's value in the site's file"),
        ({}, 800.0, 800, "the last value that was published"),
        ({}, 100.0, 300, "usual value"),
        (
            {"forecasts": {"order": Forecast(0, START - DAY, DAY, np.ones((1, 1)))}},
            None,
            300,
            "ran out at 2004-06-01",
        ),
    ],
)
def test_a_limit_that_nothing_publishes_is_assumed_aloud(known, heard, flow, words):
    plant, plan = ordered()
    memory = decide(plant, plan, values={"order": heard}).memory if heard else None
    decision = decide(plant, plan, memory, START + HOUR, **known)
    (alarm,) = decision.alarms
    assert alarm.name == "assumed.order" and words in alarm.message
    assert release(decision) == pytest.approx(flow, abs=1)
    assert "at an assumed value" in decision.answers[0].reason


def test_a_training_years_figure_does_not_overrule_an_operator():
    plant, plan = ordered()
    overrides = {"lake": Override(100.0, START + DAY)}
    assert release(decide(plant, plan, overrides=overrides)) == 100
    assert release(decide(plant, plan, values={"order": 300}, overrides=overrides)) == 300


def rated(*limits, **more):
    plant = lake(*limits, **more)
    town = Point("town", rating=Table((0.0, 1000.0, 20_000.0), (0.0, 2.0, 9.0)))
    return replace(plant, nodes=(plant.nodes[0], town))


@pytest.mark.parametrize(
    ("limit", "most_m3s"),
    [
        (Limit("cap", "max", Place("level", "town"), 2.0), 1000.0),
        (Limit("cap", "max", Place("power"), 441.45), 500.0),  # at 100 m of head
    ],
)
def test_the_guard_holds_an_override_to_the_river_and_the_grid_unless_it_is_confirmed(
    limit, most_m3s
):
    plant = rated(limit, tick=HOUR)
    plan, override = hoarding(plant), Override(2000.0, START + DAY)
    held = decide(plant, plan, overrides={"lake": override})
    assert release(held) == pytest.approx(most_m3s, abs=0.01)
    assert "override.lake" in alarm_names(held) and "limit cap" in held.answers[0].reason
    confirmed = decide(plant, plan, overrides={"lake": replace(override, confirmed=("cap",))})
    assert release(confirmed) == 2000 and "limit.cap" in alarm_names(confirmed)


def test_a_solver_that_breaks_a_limit_for_nothing_is_not_believed():
    plant = lake(Limit("fish", "min", RELEASE, 400.0))
    plan = hoarding(plant)
    solver = Solver(plant, plan.scales)

    def stingy(problem):
        fixed = problem.fixed.copy()
        fixed[0] = 0.0
        return solver(replace(problem, fixed=fixed, ranking=None))

    forecasts = {"river": Forecast(START, START, DAY, np.full((1, 4), 1500.0))}
    assert release(Loop(plant, plan, stored_at(100), solve=stingy).tick(forecasts=forecasts)) >= 400


@pytest.mark.parametrize("kind", [*KINDS, "foresight"])
def test_the_order_of_the_outlets_in_the_file_changes_nothing(kind):
    old = Outlet(
        "old", constant(600), Reach("town"), replace(TURBINES.power, efficiency=constant(0.7))
    )
    energy = []
    for outlets in ((TURBINES, old, SPILLWAY), (SPILLWAY, old, TURBINES)):
        plant = lake(outlets=outlets)
        energy.append(
            backtest(plant, kind, START, 10, 119, plan=priced_plan(plant, 3e-4, 2e-4)).total(0)
        )
    assert energy[0] == pytest.approx(energy[1], rel=1e-3) and energy[0] > 1e5


@pytest.mark.parametrize("kind", [*KINDS, "foresight"])
def test_a_gates_own_minimum_takes_no_more_than_it_needs(kind):
    plant = lake(Limit("fish", "min", Place("flow", "lake", "spillway"), 50.0))
    trace = backtest(plant, kind, START, 5, 105, hourly([1500]), priced_plan(plant, 2e-4, 2e-4))
    assert trace.model.flows(trace.readings)[:, 1] == pytest.approx(50, abs=1)


@pytest.mark.parametrize(("blind_after_s", "steers"), [(None, True), (HOUR, False)])
def test_a_level_that_is_sent_on_change_serves_for_its_max_age(plan, blind_after_s, steers):
    control = Control(blind_after_s=blind_after_s, level_ages_s=(("lake", DAY),))
    plant, memory = replace(lake(tick=600.0), control=control), Memory()
    controller = Controller(plant, plan, Solver(plant, plan.scales))
    for now in START + 600 * np.arange(12):
        decision = controller.step(memory, Snapshot(now, {"lake/level": Reading(START, 110.0)}))
        memory = decision.memory
    assert decision.answers[0].in_command == steers
    assert any("blind_after" in alarm.message for alarm in decision.alarms) != steers


@pytest.mark.parametrize("values", [{"lake/release": 400.0}, {}], ids=["metered", "no meter"])
def test_the_first_setpoint_does_not_make_up_for_a_dry_river(values):
    slow = tuple(
        replace(outlet, reach=Reach("town", 0.9 * HOUR)) for outlet in (TURBINES, SPILLWAY)
    )
    plant = lake(Limit("fish", "min", TOWN, 400.0), step=HOUR, outlets=slow)
    assert release(decide(plant, hoarding(plant), values=values)) == pytest.approx(400, abs=2)
