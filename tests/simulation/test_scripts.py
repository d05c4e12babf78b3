"""Scripts in virtual time, at a tick of an hour, with the observer watching."""

import random
from contextlib import ExitStack
from dataclasses import replace

import pytest

from adapters.service.commands import Signature
from controller.operator.orders import Proposal
from tests.simulation.dam import Dam
from tests.simulation.instance import Instance
from tests.simulation.network import Broker
from tests.simulation.observer import Observer
from tests.simulation.sites import Lake, Site, opened
from tests.simulation.trial import START
from tests.simulation.virtual import Clock

LAKE = Lake("lake", 150.0, "spillway", False, 0, None, "ramp", None, "steady", "release", 114, 118)
SITE = Site((LAKE,), 3600, 3600, 60, 10800, 1800, 0.4, "read-back", "retained", checks_seq=True)
SIGNED = Signature("operator", "commissioning")


class Script:
    def __init__(self, site, mode, folder, plans):
        dice, self.clock, self._plans = random.Random(0), Clock(START), plans
        self.seen = Observer(site, lambda: self.clock.now)
        self.broker = Broker(self.clock, dice, reads_back=site.proof != "acknowledgement")
        self.dam = Dam(site, opened(site, plans)[1], self.broker, self.seen, dice)
        self.instance = Instance("A", folder, mode, self.broker, self.seen, dice)
        self.instance.think, self.dam.conflicts = lambda: None, 0.0
        self.start(site)

    def start(self, site):
        if site != self.seen.site:
            self.seen.edited(site, {})
            self.dam.site = site
        self.instance.start(*opened(site, self._plans))
        self.wait(130)

    def wait(self, seconds):
        self.clock.run_until(self.clock.now + seconds)
        self.seen.poll()
        assert not self.seen.broken, self.seen.broken

    def set_mode(self, mode):
        return self._give(self.instance.commands.set_mode(mode, SIGNED), "mode", mode)

    def override(self, flow, seconds, outlet=None, confirmed=()):
        proposal, until = Proposal("lake", flow, seconds, outlet), self.clock.now + seconds
        override, done = self.instance.commands.set_override(
            proposal, ["lake-top", *confirmed], SIGNED
        )
        given = {"flow": flow, "outlet": outlet, "confirmed": confirmed, "uses": override.uses}
        return self._give(done, "override", given | {"until": until})

    def clear(self):
        return self._give(self.instance.commands.clear_override("lake", SIGNED), "clear", None)

    @property
    def held(self):
        return next(iter(self.seen.standing("lake", self.clock.now)), None)

    @property
    def stage(self):
        return self.instance.status()["reservoirs"][0]["delivery"]["stage"]

    @property
    def alarms(self):
        return {alarm["name"] for alarm in self.instance.status()["alarms"] if alarm["active"]}

    def _give(self, done, kind, given):
        self.seen.commanded("A", kind, "lake", given)
        self.instance.wake()
        return self.instance.commands.await_delivery(done, ["lake"])[0]


@pytest.fixture
def script(tmp_path, plans):
    def script(mode="advisory", lake=LAKE, **changes):
        made = Script(replace(SITE, lakes=(lake,), **changes), mode, tmp_path / "state", plans)
        stack.callback(made.instance.kill)
        return made

    with ExitStack() as stack:
        yield script


def test_the_runbooks_commissioning_steps(script):
    site = script()
    assert (site.alarms, site.held) == (set(), None)

    site.set_mode("manual")
    assert site.override(70.0, 900).endswith("Delivered to the plant.")
    assert (site.stage, site.held.release) == ("delivered", 70.0)
    site.wait(180)
    assert (site.stage, site.alarms) == ("followed", set())
    site.wait(900 - 180)
    assert site.held is None

    site.override(70.0, 900)
    site.clear()
    site.wait(8)
    assert site.held is None

    site.override(70.0, 900)
    site.instance.stop()
    site.wait(900)
    assert site.held is None

    site.start(site.seen.site)
    site.broker.stop(forgets=False)
    site.wait(10)
    site.broker.is_up = True
    site.wait(30)
    assert site.alarms == set()

    site.set_mode("auto")
    assert site.held.release == pytest.approx(0.4 * 150)


def test_a_command_in_a_blip_says_that_it_waits_and_then_goes_out(script):
    site = script("auto")
    site.seen.disturbed("the broker stops", 60)
    site.broker.stop(forgets=True)
    site.wait(1)
    assert "NOT IN EFFECT" in site.override(25.0, 7200)
    site.wait(1)
    assert (site.stage, site.held.release != 25.0) == ("decided", True)
    assert "undelivered.lake" in site.alarms
    site.broker.is_up = True
    for _ in range(60):
        assert site.held.release == 25.0 or "undelivered.lake" in site.alarms
        site.wait(0.1)
    assert site.held.release == 25.0
    assert "undelivered.lake" not in site.alarms


@pytest.mark.parametrize("ahead_s", [-30, 0, 30])
def test_an_ending_reaches_a_receiver_of_release_1_whatever_its_clock(script, ahead_s):
    """It drops what has expired by its own clock, and keeps the last that had not."""
    site = script("auto")
    first = site.held
    site.set_mode("manual")
    site.wait(1)
    sent = [one for one in site.seen.held["lake"] if one.seq >= first.seq]
    assert {one.release for one in sent} == {first.release}
    assert all(one.until <= first.until for one in sent)
    kept = [one for one in sent if one.seen_at + ahead_s < one.until][-1]
    assert kept.until - ahead_s <= site.clock.now + 35


def test_a_refusal_is_an_alarm_until_the_plant_accepts(script):
    site = script("auto", proof="receipt")
    site.dam.refuses_until = site.clock.now + 20
    site.seen.disturbed("the receiver refuses", 20)
    assert "the plant refused its setpoint" in site.override(25.0, 7200)
    site.wait(1)
    assert (site.stage, "undelivered.lake" in site.alarms) == ("refused", True)
    site.wait(30)
    assert (site.held.release, site.alarms) == (25.0, set())


def test_a_notice_runs_its_time_and_no_longer(script):
    site = script("advisory", replace(LAKE, notice_s=600))
    site.set_mode("manual")
    site.override(400.0, 7200)
    site.wait(598)
    assert site.held.spillway == 0
    assert {"notice.lake/spillway", "override.lake"} <= site.alarms
    site.wait(6)
    assert site.held.spillway == 250


def test_ticks_that_a_pause_skipped_are_counted(script):
    site = script("auto", tick_s=60)
    site.seen.disturbed("the service is paused", 600, unnoticed=True)
    site.instance.pause(600)
    site.wait(660)
    assert site.instance.service.clock.missed == 9
    assert "tick.missed" in site.alarms


def test_an_edit_that_drops_a_running_limit_or_an_outlet_says_so(script):
    site = script("auto", replace(LAKE, steady_m3s=500.0), tick_s=60)
    site.override(5.0, 7200, "spillway")
    site.instance.stop()
    site.start(replace(site.seen.site, lakes=(replace(LAKE, spillway="gates"),)))
    (lost,) = (a for a in site.instance.status()["alarms"] if a["name"] == "obligation.lost")
    assert "override of lake/spillway has ended" in lost["message"]
    assert "steady limit steady was running" in lost["message"]


def test_a_release_that_spans_a_trip_opens_no_gate(script):
    site = script("advisory", replace(LAKE, consent=True), wetness=0.9, report_s=600)
    site.wait(1100)
    site.dam.inject("trip", "lake/turbines")
    site.dam.inject("stuck", "lake/spillway", size=0.0)
    site.wait(600 - 20)
    site.set_mode("auto")
    assert (site.held, "takeover.lake" in site.alarms) == (None, True)
    site.wait(600)
    assert site.held.release == 0


def test_a_transfer_goes_on_from_the_release_when_the_plan_changes_under_it(script):
    site = script("advisory", replace(LAKE, top_m=119), tick_s=60, wetness=0.45)
    site.set_mode("auto")
    site.wait(60)
    before = site.held.release
    site.dam.inject("trip", "lake/turbines", size=0.5)
    site.wait(180)
    assert site.held.release >= min(before, 75) - 1e-6


def test_after_local_control_the_meter_counts_and_not_the_old_setpoint(script):
    site = script("auto", replace(LAKE, ramp=10 / 3600), report_s=1)
    site.dam.inject("local", "lake", 3, 140.0)
    site.dam.inject("stuck", "lake/turbines", 6, 140.0)  # left where the local hand put it
    site.wait(10)
    assert site.held.release == pytest.approx(140, abs=10)


def test_a_sensor_that_dies_between_long_ticks_is_an_alarm_in_time(script):
    site = script("auto", blind_s=300)
    (level,) = (s for s in site.instance.status()["signals"] if s["name"] == "lake/level")
    assert level["age_s"] < 60
    site.dam.inject("dead", "lake/level")
    site.wait(420)
    assert "blind.lake" in site.alarms


def test_an_alarm_that_a_restart_ends_is_cleared_on_the_wire(script):
    site = script("auto", replace(LAKE, top_m=110), tick_s=60)
    said = []
    site.broker.taps.append(
        lambda topic, body, *_: said.append((body.get("name"), body.get("active")))
    )
    assert "limit.lake-top" in site.alarms
    site.instance.kill()
    site.start(replace(site.seen.site, lakes=(LAKE,)))
    assert ("limit.lake-top", False) in said


def test_a_ramp_does_not_start_from_a_setpoint_that_expired_on_its_way(script):
    site = script("auto", replace(LAKE, ramp=10 / 3600, meters="none"))
    before = site.held.release
    site.instance.link.stall(2.6)
    site.override(140.0, 2.5, confirmed=("ramp",))
    site.wait(20)
    assert all(one.release < before + 11 for one in site.seen.held["lake"])


def test_a_ramp_from_one_of_two_setpoints_that_may_stand_is_an_alarm(script):
    site = script("auto", replace(LAKE, ramp=10 / 3600), proof="receipt")
    site.dam.cut_until = site.clock.now + 30
    site.seen.disturbed("the plant cannot send", 30, unnoticed=True)
    site.override(140.0, 600, confirmed=("ramp",))
    site.clear()
    assert "takeover.lake" in site.alarms


def test_a_standby_that_dies_while_it_listens_still_numbers_above_the_last_commander(
    script, tmp_path, plans
):
    site = script("auto", tick_s=60)
    site.instance.service.operator.go_above(10**9)
    site.wait(60)
    last = site.held.seq
    site.instance.kill(power_cut=True)
    site.instance = Instance("B", tmp_path / "b", "auto", site.broker, site.seen, random.Random(1))
    site.instance.start(*opened(site.seen.site, plans))
    site.wait(3)
    site.instance.kill()
    site.seen.last_status = "B"
    site.start(site.seen.site)
    first = next(one for one in site.seen.held["lake"] if one.sender == "B")
    assert first.seq > last
