"""Limits beyond the horizon, in time, on assumed values, and in the guard. Figures are invented."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.plant.curves import Table, constant
from basin.plant.goals import FromSeries, Limit, Objective, Place, Rank
from basin.plant.network import Outage, Outlet, Point, Reach, Withdrawal
from basin.plant.plant import Control
from basin.time.calendar import DAY, HOUR, Period, Season
from basin.time.series import Series
from controller.estimation.validation import expectations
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


def steady_record(m3s):
    return {"river": Series(np.array([TRAIN.start, START + 400 * DAY]), np.array([float(m3s)]))}


def two_dams(*limits, step, travel_s):
    """The river enters the upper one. The lower holds half a day of it."""
    plant, way = lake(*limits, step=step), Reach("lower", travel_s)
    outlets = tuple(replace(outlet, reach=way) for outlet in (TURBINES, SPILLWAY))
    curve, size = Table((0.0, 750 * DAY), (40.0, 50.0)), {"empty_m3": 0.0, "full_m3": 750 * DAY}
    upper = replace(plant.nodes[0], outlets=outlets, spill=way)
    lower = replace(plant.nodes[0], name="lower", curve=curve, inflows=(), **size)
    return replace(plant, nodes=(upper, lower, plant.nodes[1]), objectives=(ENERGY,))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("step", "travel_s"), [(DAY, DAY), (6 * HOUR, 12 * HOUR)])
@pytest.mark.parametrize(
    "limits",
    [
        (Limit("high", "min", TOWN, 1700.0, Rank.SAFETY), Limit("low", "min", LEVEL, 119.0)),
        (Limit("high", "max", TOWN, 1300.0), Limit("low", "min", RELEASE, 2400.0, Rank.MONEY)),
    ],
    ids=["supply", "flood"],
)
def test_ranks_hold_across_a_travel_time_that_is_longer_than_the_horizon(
    kind, step, travel_s, limits
):
    plant, record = two_dams(*limits, step=step, travel_s=travel_s), steady_record(1500)
    storage = np.append(stored_at(105), 375 * DAY)
    run = Backtest(plant, hoarding(plant, record), record, Period(START, START + 5 * DAY), storage)
    assert broken(run.run(kind)).keys() == {"low"}


@pytest.mark.parametrize(
    ("ramp", "coming"),
    [
        (Limit("ramp", "rise", TOWN, 300 / DAY), Limit("coming", "min", RELEASE, 2300.0)),
        (
            Limit("ramp", "rise", Place("flow", "lake", "turbines"), 300 / DAY),
            Limit("coming", "min", Place("power"), 1900.0),
        ),
        (
            Limit("ramp", "rise", Place("power"), 250 / DAY),
            Limit("coming", "min", Place("flow", "lake", "turbines"), 2300.0),
        ),
        (
            Limit("ramp", "rise", RELEASE, 300 / DAY),
            Limit("coming", "min", Place("level", "town"), 2.5),
        ),
    ],
)
def test_a_ramp_starts_in_time_for_a_limit_on_the_same_water_elsewhere(ramp, coming):
    plant = rated(ramp, replace(coming, season=Season(160, 160)))
    assert not broken(backtest(plant, "value", START, 11, 110, hourly([1500])))


def test_a_slow_way_to_a_point_does_not_stretch_a_limit_of_one_day():
    slow = replace(SPILLWAY, reach=Reach("town", 6 * DAY))
    limits = (
        Limit("works", "max", TOWN, 100.0, Rank.SAFETY, Season(159, 159)),
        Limit("fish", "min", TOWN, 400.0),
    )
    trace = backtest(
        lake(*limits, outlets=(TURBINES, slow)), "value", START, 11, 100, hourly([1500])
    )
    assert broken(trace).keys() == {"fish"} and broken(trace)["fish"].steps == 1


@pytest.mark.parametrize("hindrance", ["a ramp on the level", "an outage"])
def test_a_drawdown_starts_early_enough_for_what_will_slow_it(hindrance):
    limits = [
        Limit("flood-room", "max", LEVEL, 113.0, Rank.SAFETY, Season(171, 200)),
        Limit("boating", "min", LEVEL, 117.0, Rank.MONEY),
    ]
    outlets = TURBINES, SPILLWAY
    if hindrance == "an outage":
        outlets = (
            TURBINES,
            replace(SPILLWAY, outages=(Outage(Period(START + 12 * DAY, START + 40 * DAY)),)),
        )
    else:
        limits.append(Limit("banks", "fall", LEVEL, 0.3 / DAY, Rank.SAFETY))
    plant, record = lake(*limits, outlets=outlets), steady_record(2000)
    trace = backtest(plant, "value", START, 24, 117, record, hoarding(plant, record))
    assert broken(trace).keys() == {"boating"}


def test_the_guard_answers_a_tributary_in_mid_step_however_the_water_travels():
    slow = replace(SPILLWAY, reach=Reach("town", 3 * HOUR))
    limits = (
        Limit("dyke", "max", TOWN, 2000.0, Rank.SAFETY),
        Limit("sales", "min", RELEASE, 2400.0, Rank.MONEY),
    )
    plant = lake(*limits, tick=HOUR, outlets=(TURBINES, slow))
    plant = replace(plant, nodes=(plant.nodes[0], Point("town", (("side", 1.0),))))
    plan = hoarding(plant, RECORD | {"side": steady_record(200)["river"]})
    first = decide(plant, plan, values={"side": 200, "lake/release": 1800})
    second = decide(plant, plan, first.memory, START + HOUR, values={"side": 700})
    assert not second.is_new and release(second) == pytest.approx(1300, abs=5)


def test_foresight_keeps_a_ramp_at_every_tick():
    ramps = (Limit("ramp", way, RELEASE, 50 / HOUR, Rank.SAFETY) for way in ("rise", "fall"))
    plant = lake(
        *ramps, Limit("rafting", "min", RELEASE, 2300.0, season=JUNE_2), step=6 * HOUR, tick=HOUR
    )
    assert not broken(backtest(plant, "foresight", START, 3, 110, hourly([1500])))


@pytest.mark.parametrize("code", [-9999.0, -5.0, 9e7])
def test_a_limit_that_cannot_be_true_is_not_obeyed(code):
    plant, plan = ordered()
    expected = expectations(plant, plan.scales)["order"]
    assert expected.low <= 5000 <= expected.high and not expected.low <= code <= expected.high
    if code < 0:
        forecasts = {"order": Forecast(START, START, DAY, np.full((1, 3), code))}
        decision = decide(plant, plan, forecasts=forecasts)
        assert release(decision) >= 300 and "assumed.order" in alarm_names(decision)


@pytest.mark.parametrize("kind", [*KINDS, "foresight"])
def test_water_is_saved_for_a_supply_of_higher_rank_than_the_fish(kind):
    """The farm takes 700 of the river's 1,500 m³/s, the city needs 900, and the lake is low."""
    farm, city = (
        Withdrawal("farm", 700.0, rank=Rank.MONEY),
        Withdrawal("city", 900.0, rank=Rank.SAFETY),
    )
    shortfalls = (
        Limit(w.name, "min", Place("flow", at, w.name), 0.0, w.rank)
        for at, w in (("lake", farm), ("town", city))
    )
    plant, record = (
        lake(*shortfalls, Limit("fish", "min", TOWN, 300.0), withdrawals=(farm,)),
        steady_record(1500),
    )
    plant = replace(plant, nodes=(plant.nodes[0], Point("town", withdrawals=(city,))))
    trace = backtest(plant, kind, START, 12, 90.6, record, hoarding(plant, record))
    assert "fish" in broken(trace) and "city" not in broken(trace)
