"""Limits, modes, overrides and consent, in closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Perfect
from basin.physics.terms import reading_index
from basin.plant.curves import Table
from basin.plant.goals import Limit, Place
from basin.time.calendar import DAY, HOUR, Period
from controller.scheduling.fallback import FALLBACK_CHAIN
from controller.snapshot import Override
from controller.step import Controller
from controller.studies.backtest import Backtest, Rig
from tests.controller.benches import (
    LEVEL,
    RECORD,
    RELEASE,
    SPILLWAY,
    START,
    TURBINES,
    Loop,
    alarm_names,
    cascade,
    hourly,
    lake,
    release,
    stored_at,
)

FISH = Limit("fish", "min", Place("flow", "town"), 300.0)
FLOOD_TABLE = Table((110.0, 120.0), (4000.0, 4000.0))


def overriding(m3s, hours=3, **more):
    return {"lake": Override(m3s, START + hours * HOUR, "Ana", "Inspection.", **more)}


@pytest.mark.parametrize("kind", ["full", "value", "rule"])
@pytest.mark.parametrize(("side", "start_m", "limit_m"), [("max", 118, 112), ("min", 106, 108)])
def test_a_level_outside_its_limit_is_steered_back(plan, kind, side, start_m, limit_m):
    plant, period = lake(Limit("band", side, LEVEL, limit_m)), Period(START, START + 6 * DAY)
    trace = Backtest(plant, plan, hourly([1500]), period, stored_at(start_m)).run(kind)
    outside = (trace.storage[:, 0] - stored_at(limit_m)) * (1 if side == "max" else -1)
    assert outside[1] < outside[0] and outside[-1] < 1e6
    assert not any(name.startswith("fallback") for name in trace.alarms)


def test_a_limit_that_gives_way_is_reported_with_its_amount(plan):
    decision = Loop(lake(replace(FISH, value=23_000.0)), plan, stored_at(119)).tick()
    (alarm,) = decision.alarms
    assert alarm.name == "limit.fish" and "600 m³/s" in alarm.message


def test_the_flood_table_beats_a_ramp_even_under_the_rule(plan):
    plant = lake(Limit("ramp", "rise", RELEASE, 100 / HOUR), tick=HOUR, flood_table=FLOOD_TABLE)
    loop = Loop(plant, plan, stored_at(109.99))
    loop.controller = Controller(plant, plan, None, FALLBACK_CHAIN[2:])
    loop.run(1, mode="advisory")
    decision = loop.tick()
    assert release(decision) == 4000 and "limit.ramp" in alarm_names(decision)


def test_a_ramp_is_kept_tick_by_tick(plan):
    loop = Loop(lake(Limit("ramp", "rise", RELEASE, 100 / HOUR), tick=HOUR), plan, stored_at(115))
    loop.run(1, overrides=overriding(500.0))
    releases = [release(decision) for decision in loop.run(8)]
    assert np.diff(releases).max() == pytest.approx(100)


def test_a_required_flow_goes_round_a_tripped_turbine(plan):
    loop = Loop(lake(FISH, tick=HOUR), plan, stored_at(115))
    loop.tick()
    loop.simulator.working[0] = 0.0
    assert loop.tick().answers[0].outlets == pytest.approx({"turbines": 0, "spillway": 300}, abs=1)


def test_a_stuck_gate_raises_an_alarm(plan):
    loop = Loop(lake(tick=HOUR), plan, stored_at(115), rig=Rig(gates=lambda asked: asked / 2))
    first, *_, last = loop.run(3)
    assert not first.alarms and alarm_names(last) == {"not-following.lake"}


def test_blind_too_long_it_only_advises_but_an_override_still_goes_out(plan):
    loop = Loop(lake(tick=HOUR), plan, stored_at(115))
    loop.tick()
    decisions = loop.run(4, without=["lake/level"])
    assert [d.answers[0].in_command for d in decisions] == [True, True, True, False]
    assert "blind.lake" in alarm_names(decisions[-1])
    (answer,) = loop.tick(without=["lake/level"], overrides=overriding(800.0, 9)).answers
    assert answer.in_command and answer.release_m3s == 800


def test_entering_auto_causes_no_jump(plan):
    loop = Loop(lake(step=HOUR, tick=600.0), plan, stored_at(115))
    loop.gates[0] = 600.0
    assert not loop.run(2, mode="advisory")[-1].answers[0].in_command
    assert [release(d) for d in loop.run(4)] == pytest.approx([600, 1200, 1800, 2400], abs=1)


@pytest.mark.parametrize(
    ("mode", "override", "outlets", "in_command"),
    [
        ("auto", overriding(3000.0), [2400, 600], True),
        ("manual", overriding(900.0), [900, 0], True),
        ("auto", overriding(500.0, outlet="spillway"), [2400, 500], True),
        ("auto", overriding(100.0), [300, 0], True),
        ("auto", overriding(100.0, confirmed=("fish",)), [100, 0], True),
        ("advisory", overriding(900.0), [2400, 0], False),
        ("manual", overriding(900.0, hours=0), [2400, 0], False),
    ],
    ids=["auto", "manual", "one outlet", "unconfirmed", "confirmed", "advisory", "expired"],
)
def test_an_override(plan, mode, override, outlets, in_command):
    decision = Loop(lake(FISH), plan, stored_at(115)).tick(mode=mode, overrides=override)
    assert list(decision.answers[0].outlets.values()) == pytest.approx(outlets, abs=1)
    assert decision.answers[0].in_command == in_command
    assert "fallback.mpc" not in alarm_names(decision)


def test_the_value_rung_counts_an_overridden_outlet_once(plan):
    loop = Loop(lake(FISH), plan, stored_at(95))
    loop.controller = Controller(loop.plant, plan, None, FALLBACK_CHAIN[1:])
    decision = loop.tick(overrides=overriding(200.0, outlet="spillway"))
    assert list(decision.answers[0].outlets.values()) == pytest.approx([100, 200], abs=1)


def test_the_other_reservoirs_are_planned_around_an_override_within_their_capacity(cascade_plan):
    """At 115.5 m the upper canal passes 117.5 m³/s. The flood ahead calls for all of it."""
    loop = Loop(cascade(), cascade_plan, np.array([155e6, 20e6]))
    forecasts = {"river": Forecast(START, START, DAY, np.full((1, 3), 9000.0))}
    decision = loop.tick(forecasts=forecasts, overrides={"lower": Override(150.0, START + DAY)})
    schedule = decision.memory.schedule
    assert [answer.source for answer in decision.answers] == ["mpc", "override"]
    assert schedule.flows[:4, 3:].sum(axis=1) == pytest.approx(150)
    assert schedule.flows[0, 1] == pytest.approx(117.5, abs=0.1)


def gated(**terms):
    outlets = (TURBINES, replace(SPILLWAY, **terms))
    return lake(tick=HOUR, outlets=outlets, flood_table=FLOOD_TABLE)


def test_a_spillway_waits_for_consent_but_advice_does_not(plan):
    loop = Loop(gated(consent=True), plan, stored_at(115))
    advice, waiting = loop.tick(mode="advisory"), loop.tick()
    assert advice.answers[0].outlets["spillway"] == pytest.approx(1600, abs=1)
    assert waiting.answers[0].outlets["spillway"] == 0
    assert {"consent.lake/spillway", "limit.lake.flood_table"} <= alarm_names(waiting)
    for decision in (loop.tick(consents=("lake/spillway",)), loop.tick()):
        assert release(decision) >= 4000 and not decision.alarms


@pytest.mark.parametrize("solves", [True, False], ids=["mpc", "rule"])
def test_a_spillway_opens_once_its_notice_has_run(plan, solves):
    plant = gated(notice_s=2 * HOUR)
    loop = Loop(plant, plan, stored_at(110.5), hourly([500]))
    if not solves:
        loop.controller = Controller(plant, plan, None, [FALLBACK_CHAIN[0], FALLBACK_CHAIN[2]])
    decisions = loop.run(3)
    assert [d.answers[0].outlets["spillway"] > 0 for d in decisions] == [False, False, True]
    assert "notice.lake/spillway" in alarm_names(decisions[0])


@pytest.mark.parametrize("tick", [6 * HOUR, 2 * HOUR])
def test_a_cascade_runs_on_the_mpc_and_its_water_balances(cascade_plan, tick):
    plant, period = cascade(tick=tick), Period(START - 2 * DAY, START + 4 * DAY)
    forecaster = Perfect(plant, RECORD, plant.rivers, 7 * DAY, 6 * HOUR)
    storage = np.array([120e6, 40e6])
    trace = Backtest(plant, cascade_plan, RECORD, period, storage, forecaster).run()
    assert set(trace.sources) == {"mpc"} and trace.imbalance < 1e-9
    assert tick < plant.step_s or not trace.violations()
    # Within a step the water under way arrives unevenly, so only its means can be held to account.
    assert np.diff(plant.reservoirs[1].curve(trace.storage[:, 1])).min() > -0.101
    assert trace.readings[8:16, reading_index(plant, FISH.at)].min() > 59.9
