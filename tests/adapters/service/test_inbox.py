"""From the simulated plant's messages, through the inbox, to the estimate."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from adapters.mqtt.payloads import SignalSetting
from adapters.service.inbox import Inbox
from adapters.simulator.remote import messages
from basin.plant.plant import signal_kinds
from basin.time.calendar import DAY, HOUR, Period
from controller.estimation.estimator import Estimator
from controller.estimation.validation import expectations
from controller.snapshot import Snapshot
from controller.studies.emulator.faults import Fault, Script, Sensor
from controller.studies.emulator.plant import PlantEmulator
from controller.studies.emulator.watchdog import Setpoint
from tests.controller.benches import AREA_M2, START, cascade, hourly, lake, priced_plan, stored_at

MINUTE = 60.0
TICKS = pytest.mark.parametrize("tick", [MINUTE, HOUR, DAY], ids=["minute", "hour", "day"])
GAUGED = pytest.mark.parametrize("gauged", [True, False], ids=["gauged", "ungauged"])
LEVEL, TOPIC = "lake/level", "forebay/lake/telemetry/lake/level"
CENTIMETRE = Sensor(resolution=0.01)


@cache
def plan():
    return priced_plan(lake(), 3.0e-4, 1.66e-4)


class Watch:
    def __init__(
        self, tick, *faults, flows=(1500,), level=100, gauged=True, sensor=CENTIMETRE, settings=None
    ):
        self.plant, self.settings = lake(tick=tick), settings or {}
        script = Script({}, {LEVEL: sensor, "river": Sensor(absent=not gauged)}, faults)
        period = Period(START, START + 40 * DAY)
        self.emulator = PlantEmulator(
            self.plant, hourly(np.array(flows)), period, stored_at(level), None, script
        )
        self.inbox = Inbox(self.plant, plan().scales, self.settings, None)
        self.estimator, self.estimate, self.alarms = Estimator(self.plant, plan()), None, []

    def run(self, ticks, release=None):
        """With no release, the plant passes what flows in."""
        emulator = self.emulator
        for _ in range(ticks):
            for message in messages(self.plant, self.settings, emulator.report()):
                self.inbox.receive(message.topic, message.payload.encode(), False)
            self.inputs = self.inbox.take(emulator.now)
            snapshot = Snapshot(emulator.now, self.inputs.readings)
            self.estimate = self.estimator.update(self.estimate, snapshot, None, np.empty(0))
            self.inbox.decided(self.inputs, self.estimate)
            self.alarms += [alarm.message for alarm in self.inputs.alarms]
            self.error_m = (
                self.estimate.storage[0] - emulator.simulator.state.storage[0]
            ) / AREA_M2
            if release is not None:
                setpoint = Setpoint(0, emulator.now + 1, release, {"spillway": release})
                emulator.watchdog.offer("lake", setpoint)
            emulator.advance()
        return self

    def faults(self, signal=LEVEL):
        return dict(self.inbox.instruments.channels[signal].faults)


def send(inbox, value, time, retained=False, topic=TOPIC):
    inbox.receive(topic, json.dumps({"time": time, "value": value}).encode(), retained)


@pytest.fixture(params=["wall", "plant"])
def inbox(request):
    clock = (lambda: START) if request.param == "wall" else None
    return Inbox(lake(tick=MINUTE), plan().scales, {}, clock)


def test_every_signal_that_can_be_mapped_has_a_channel():
    named = {name for name in signal_kinds(cascade()) if not name.startswith("forecast/")}
    scales = replace(plan().scales, flood_m3s=np.full(4, 100.0))
    assert named == set(expectations(cascade(), scales))


@pytest.mark.parametrize(
    ("kind", "size", "name"),
    [
        ("stale", None, "stale"),
        ("duplicate", None, "duplicate"),
        ("out-of-order", None, "out of order"),
        ("future-dated", None, "future-dated"),
        ("bad-quality", None, "bad quality"),
        ("nan", None, "not a number"),
        ("spike", 100.0, "out of range"),
        ("spike", 1.0, "spike"),
    ],
)
def test_a_bad_reading_is_named_and_leaves_no_trace(kind, size, name):
    watch = Watch(MINUTE, Fault(kind, LEVEL, START + 300, START + 360, size)).run(6, 1000)
    assert watch.faults() == {name: 1} and abs(watch.error_m) < 0.01
    assert [name in alarm for alarm in watch.alarms] == ([] if kind == "duplicate" else [True])
    assert not watch.run(1, 1000).inputs.alarms


def test_a_dead_sensor_is_dropped_after_three_ticks():
    watch = Watch(MINUTE, Fault("dead", LEVEL, START + 60))
    assert LEVEL in watch.run(4).inputs.readings and not watch.alarms
    assert LEVEL not in watch.run(1).inputs.readings and "stale" in watch.alarms[0]


@pytest.mark.parametrize("payload", [{"time": START - HOUR, "value": 100}, 100])
def test_a_retained_reading_that_is_or_may_be_old_is_not_used(inbox, payload):
    inbox.receive(TOPIC, json.dumps(payload).encode(), True)
    inputs = inbox.take(START)
    assert not inputs.readings and "retained" in inputs.alarms[0].message


def test_a_fresh_retained_level_and_a_standing_trip_are_used(inbox):
    send(inbox, 100, START - 30, True)
    send(inbox, 0, START - DAY, True, "forebay/lake/telemetry/lake/turbines/available")
    inbox.receive(TOPIC, b"", False)
    inputs = inbox.take(START)
    assert set(inputs.readings) == {LEVEL, "lake/turbines/available"} and not inputs.alarms


def test_a_malformed_message_raises_one_alarm_with_its_cause(inbox):
    inbox.receive(TOPIC, b'{"value": 100}', False)
    (alarm,) = inbox.take(START).alarms
    assert "no field 'time'" in alarm.message


def test_a_flow_is_the_mean_of_a_whole_steps_readings():
    inbox, river = Inbox(lake(tick=HOUR), plan().scales, {}, None), "forebay/lake/telemetry/river"
    send(inbox, 500, START, topic=river)
    inbox.take(START)
    for hour in range(1, 25):
        send(inbox, 100 * hour, START + hour * HOUR, topic=river)
    assert inbox.take(START + DAY).readings["river"].value == pytest.approx(1250)


def test_a_jump_that_lasts_is_believed_at_the_third_reading():
    watch = Watch(MINUTE, Fault("spike", LEVEL, START + 120, size=2.0)).run(6)
    assert watch.faults() == {"spike": 2} and watch.inputs.readings[LEVEL].value == 102


@TICKS
@GAUGED
def test_a_flood_of_three_times_the_record_is_not_rejected(tick, gauged):
    rise = {MINUTE: 120, HOUR: 12, DAY: 2}[tick]
    peak = 3 * plan().scales.flood_m3s[0]
    flood = Fault("flood", "river", START + 3 * tick, START + (3 + 3 * rise) * tick, peak)
    watch = Watch(tick, flood, level=91, gauged=gauged, sensor=Sensor(noise=0.01))
    for _ in range(2 * rise + 3):
        assert not watch.run(1, 1500).estimate.suspect and abs(watch.error_m) < 0.06
    assert watch.alarms == []


@GAUGED
@pytest.mark.parametrize(("tick", "ticks"), [(10 * MINUTE, 150), (HOUR, 100), (DAY, 20)])
@pytest.mark.parametrize("how", ["full", "balanced", "after a rise", "passing a falling river"])
def test_a_level_that_truly_rests_is_not_frozen(how, tick, ticks, gauged):
    if how == "full":
        watch = Watch(tick, flows=[1500] * 12 + [4000], level=120, gauged=gauged).run(ticks, 1000)
    elif how == "passing a falling river":
        flows = 500 + 2500 * 0.99 ** np.arange(500)
        watch = Watch(tick, flows=flows, gauged=gauged).run(ticks)
    else:
        watch = Watch(tick, gauged=gauged).run(12 * (how != "balanced"), 300).run(ticks, 1500)
    assert watch.alarms == []


@pytest.mark.parametrize("flow", [100, 9000])
def test_a_rest_at_start_up_is_not_judged_by_the_seasons_usual_inflow(flow):
    assert Watch(HOUR, flows=[flow], gauged=False).run(48, flow).alarms == []


@GAUGED
@pytest.mark.parametrize("tick", [5 * MINUTE, HOUR, DAY])
@pytest.mark.parametrize("before", [1500, 4000], ids=["at rest", "falling"])
def test_a_frozen_level_is_dropped_until_it_changes(tick, gauged, before):
    lead = {5 * MINUTE: 72, HOUR: 24, DAY: 4}[tick]
    frozen = Fault("frozen", LEVEL, START + lead * tick)
    watch = Watch(tick, frozen, level=118, gauged=gauged).run(lead, before)
    watch.run(max(round(5 * HOUR / tick), 5), 4000)
    assert "frozen" in watch.alarms[0]
    assert LEVEL not in watch.run(10, 1500).inputs.readings
    watch.emulator.faults.end()
    assert LEVEL in watch.run(2, 1500).inputs.readings and abs(watch.error_m) < 0.03


def test_a_stated_time_makes_any_resting_value_frozen_but_a_shut_gates():
    names = (LEVEL, "river", "lake/turbines/flow")
    settings = dict.fromkeys(names, SignalSetting(frozen_after_s=5 * MINUTE))
    assert Watch(MINUTE, settings=settings).run(5, 1500).alarms == []
    alarms = Watch(MINUTE, settings=settings).run(8, 1500).inputs.alarms
    assert {alarm.name for alarm in alarms} == {"signal.lake/level", "signal.river"}


@pytest.mark.parametrize(("tick", "size"), [(HOUR, 0.3), (DAY, 1.0), (DAY, -1.0)])
def test_a_spike_that_the_flows_belie_does_not_move_the_estimate(tick, size):
    watch = Watch(tick, Fault("spike", LEVEL, START + 5 * tick, START + 6 * tick, size))
    assert watch.run(6, 1200).estimate.suspect == ("lake",) and abs(watch.error_m) < 0.02
    assert watch.run(1, 1200).estimate.suspect == () and abs(watch.error_m) < 0.02
    assert watch.alarms == []


def test_a_sites_own_topics_fields_and_units_give_the_same_readings():
    shared = SignalSetting("scada/dam", time_field=("ts",), factor=0.3048**3)
    settings = {
        LEVEL: SignalSetting("gauge/7", (), factor=0.3048, datum_m=80.0),
        "river": replace(shared, field=("flows", "0")),
        "lake/release": replace(shared, field=("flows", "1")),
    }
    mapped, plain = Watch(HOUR, settings=settings).run(3, 900), Watch(HOUR).run(3, 900)
    assert mapped.alarms == [] and sorted(mapped.inbox.topics[2:]) == ["gauge/7", "scada/dam"]
    for name, reading in plain.inputs.readings.items():
        assert mapped.inputs.readings[name].value == pytest.approx(reading.value)
    sent = messages(mapped.plant, settings, mapped.emulator.report())
    (dam,) = [json.loads(message.payload) for message in sent if message.topic == "scada/dam"]
    assert dam["flows"] == pytest.approx([52972, 31783], abs=1)


def wall_inbox(now):
    return Inbox(lake(tick=MINUTE), plan().scales, {}, lambda: now[0])


@pytest.mark.parametrize(("first_s", "apart_s"), [(-5, 0.0), (-5, 0.001), (-5, 0.2), (0, 2.0)])
def test_copies_of_one_wild_level_do_not_confirm_it(first_s, apart_s):
    inbox = wall_inbox([START])
    send(inbox, 100.0, START - 20)
    send(inbox, 100.0, START - 10)
    for copy in range(15):
        send(inbox, 110.0, START + first_s + copy * apart_s)
    assert inbox.take(START).readings[LEVEL].value == 100.0


@pytest.mark.parametrize("values", [(1.0, 0.0), (0.0, 1.0)])
def test_of_two_flags_with_one_stamp_the_lower_stands_under_an_alarm(values):
    inbox, flag = wall_inbox([START]), "lake/turbines/available"
    for value in values:
        send(inbox, value, START, topic=TOPIC.replace(LEVEL, flag))
    inputs = inbox.take(START)
    assert inputs.readings[flag].value == 0.0
    assert f"signal.{flag}" in {alarm.name for alarm in inputs.alarms}


@pytest.mark.parametrize("gap", ["lost connection", "silent plant"])
def test_after_a_gap_a_flag_is_in_doubt_until_it_is_heard_again(gap):
    now, topic = [START], TOPIC.replace(LEVEL, "lake/remote")
    inbox = wall_inbox(now)
    send(inbox, 1.0, START, topic=topic)
    if gap == "lost connection":
        inbox.interrupted()
    else:
        now[0] += HOUR
    send(inbox, 100.0, now[0])
    for _ in range(2):
        assert [alarm.name for alarm in inbox.take(now[0]).alarms] == ["signal.lake/remote"]
    send(inbox, 1.0, START, retained=True, topic=topic)
    assert inbox.take(now[0]).alarms == []
