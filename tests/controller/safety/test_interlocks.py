"""What shows an outlet to be open, and where a ramp starts, when no setpoint is sure to stand."""

from dataclasses import replace

import pytest

from basin.plant.goals import Limit, Rank
from basin.time.calendar import HOUR
from controller.memory import Memory
from controller.scheduling.fallback import FALLBACK_CHAIN
from controller.scheduling.mpc.problem import no_solver
from controller.snapshot import Delivery, Override, Reading, Snapshot
from controller.step import Controller
from tests.controller.benches import LEVEL, RELEASE, SPILLWAY, START, TURBINES, alarm_names, lake

NOTHING = Delivery({}, {}, {}, {}, {})
TOO_HIGH = Limit("top", "max", LEVEL, 110.0, Rank.SAFETY)
GATED = lake(TOO_HIGH, tick=HOUR, outlets=(TURBINES, replace(SPILLWAY, consent=True)))
RAMPED = lake(
    Limit("ramp", "rise", RELEASE, 100 / HOUR, Rank.SAFETY),
    Limit("ramp", "fall", RELEASE, 100 / HOUR, Rank.SAFETY),
    tick=HOUR,
)


def decide(plant, plan, delivery, memory=None, now=START, overrides=None, **signals):
    given = {"lake/level": 118.0, "river": 3000.0}
    given |= {f"lake/{name.replace('_', '/')}": value for name, value in signals.items()}
    readings = {name: Reading(now, value) for name, value in given.items()}
    snapshot = Snapshot(now, readings, overrides=overrides or {}, delivery=delivery)
    controller = Controller(plant, plan, no_solver, FALLBACK_CHAIN[2:])
    return controller.step(memory or Memory(), snapshot)


def flows(turbines, spillway=0.0):
    return {"turbines": turbines, "spillway": spillway}


def spillway_of(decision):
    (answer,) = decision.answers
    return answer.outlets["spillway"] * answer.in_command


@pytest.mark.parametrize(
    ("signals", "most"),
    [
        ({"release": 2400 * 1.04}, 0),
        ({"release": 3000.0}, 600),
        ({"release": 3000.0, "spillway_flow": 0.0}, 0),
        ({"release": 2500.0, "spillway_flow": 100.0}, 100),
        (
            {"release": 1500.0, "turbines_available": 0.5},
            0,
        ),  # the trip may be newer than the reading
    ],
)
def test_a_limit_opens_a_spillway_only_as_far_as_the_meters_show_it_open(plan, signals, most):
    decision = decide(GATED, plan, NOTHING, **signals)
    assert spillway_of(decision) == pytest.approx(most)
    assert "consent.lake/spillway" in alarm_names(decision)


def test_its_own_meter_frees_a_spillway_that_is_clearly_open(plan):
    assert spillway_of(decide(GATED, plan, NOTHING, spillway_flow=1000.0)) > 1000


def test_a_held_flow_does_not_free_itself_by_becoming_the_setpoint(plan):
    first = decide(GATED, plan, NOTHING, release=3000.0)
    standing = replace(NOTHING, standing={"lake": first.answers[0].outlets})
    second = decide(GATED, plan, standing, first.memory, START + HOUR, release=3090.0)
    assert spillway_of(second) == pytest.approx(600)


@pytest.mark.parametrize("doubt", ["its proof is late", "a later one may have shut it"])
def test_a_held_flow_is_still_held_after_a_spell_of_doubt(plan, doubt):
    first = decide(GATED, plan, NOTHING, release=3000.0)
    held = {"lake": first.answers[0].outlets}
    if doubt == "its proof is late":
        unsure = replace(NOTHING, unconfirmed={"lake": (held["lake"],)})
    else:
        unsure = replace(NOTHING, standing=held, unconfirmed={"lake": (flows(2400),)})
    second = decide(GATED, plan, unsure, first.memory, START + 1)
    third = decide(GATED, plan, replace(NOTHING, standing=held), second.memory, START + 2)
    assert spillway_of(third) == pytest.approx(600)


def test_a_hold_ends_once_the_outlet_is_known_to_be_shut(plan):
    first = decide(GATED, plan, NOTHING, release=3000.0)
    shut, opened = (replace(NOTHING, standing={"lake": flows(2400, q)}) for q in (0, 300))
    second = decide(GATED, plan, shut, first.memory, START + HOUR)
    assert spillway_of(decide(GATED, plan, opened, second.memory, START + 2 * HOUR)) > 600


def test_turbines_that_may_have_come_back_unheard_are_no_evidence(plan):
    unheard = replace(NOTHING, doubted=("lake/turbines/available",))
    decision = decide(GATED, plan, unheard, release=2400.0, turbines_available=0.0)
    assert spillway_of(decision) == 0
    assert "takeover.lake" in alarm_names(decision)


def test_a_spillway_that_a_setpoint_in_transit_may_have_shut_stays_shut(plan):
    delivery = Delivery({"lake": flows(2400, 500)}, {"lake": (flows(2400),)}, {}, {}, {})
    assert spillway_of(decide(GATED, plan, delivery, release=2900.0)) == 0


@pytest.mark.parametrize(
    ("in_transit", "metered", "release"),
    [
        ((), 1000, 1100),
        ((940,), 1000, 1040),
        ((900, 750), 1000, 750),  # only the latest is within the ramp of them all
        ((200,), 1000, 1100),  # an operator's step, which the meter says did not arrive
        ((200,), 210, 300),
    ],
)
def test_a_ramp_is_kept_from_all_that_may_stand(plan, in_transit, metered, release):
    delivery = Delivery({"lake": flows(1000)}, {"lake": tuple(map(flows, in_transit))}, {}, {}, {})
    overrides = {"lake": Override(2000.0, START + HOUR)}
    decision = decide(RAMPED, plan, delivery, overrides=overrides, release=float(metered))
    assert decision.answers[0].release_m3s == pytest.approx(release)


@pytest.mark.parametrize(("in_transit", "is_assumed"), [(1090, False), (1250, True)])
def test_a_setpoint_in_transit_that_is_far_from_the_meter_is_not_repeated_in_silence(
    plan, in_transit, is_assumed
):
    delivery = replace(NOTHING, unconfirmed={"lake": (flows(in_transit),)})
    decision = decide(RAMPED, plan, delivery, release=1000.0)
    assert decision.answers[0].release_m3s <= 1100 + 1e-6
    assert ("takeover.lake" in alarm_names(decision)) == is_assumed


@pytest.mark.parametrize(("has_meter", "commands"), [(True, False), (False, True)])
def test_auto_waits_for_a_silent_meter_and_says_when_it_has_none(plan, has_meter, commands):
    meters = {"lake/release": Reading(START - 9 * HOUR, 500.0)} if has_meter else {}
    decision = decide(RAMPED, plan, replace(NOTHING, meters=meters))
    assert decision.answers[0].in_command == commands
    assert "takeover.lake" in alarm_names(decision)


def test_a_ramp_starts_from_the_meter_and_not_from_a_flag_that_is_in_doubt(plan):
    unheard = replace(NOTHING, doubted=("lake/turbines/available",))
    signals = {"release": 3000.0, "spillway_flow": 600.0, "turbines_available": 0.5}
    (answer,) = decide(RAMPED, plan, unheard, **signals).answers
    assert answer.outlets["turbines"] <= 1200
    assert 2900 - 1e-6 <= answer.release_m3s <= 3100 + 1e-6


def test_a_meter_that_reads_a_little_high_breaks_no_ramp(plan):
    plant = replace(GATED, limits=RAMPED.limits)
    advised = decide(plant, plan, NOTHING, remote=0.0, release=2400 * 1.04, level=105.0)
    decision = decide(
        plant, plan, NOTHING, advised.memory, START + 60, release=2400 * 1.04, level=105.0
    )
    assert decision.answers[0].outlets == flows(2400)
    assert "limit.ramp" not in alarm_names(decision)


@pytest.mark.parametrize(("width", "is_stalled"), [(150, True), (90, False)])
def test_a_ramp_that_cannot_cross_a_band_is_an_alarm(plan, width, is_stalled):
    rough = replace(TURBINES, forbidden=((1000.0, 1000.0 + width),))
    plant = lake(*RAMPED.limits, tick=HOUR, outlets=(rough,))
    delivery = replace(NOTHING, standing={"lake": {"turbines": 1000.0}})
    decision = decide(plant, plan, delivery, release=1000.0)
    assert ("stalled.lake" in alarm_names(decision)) == is_stalled
