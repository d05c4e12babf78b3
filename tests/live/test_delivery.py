"""Delivery on a real Mosquitto, under the ACLs that sites have."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from adapters.cli.client import call
from adapters.mqtt.broker import broker_at
from adapters.mqtt.link import Link, Listener
from tests.conftest import needed, program
from tests.live.rig import ROOT, Wire, eventually, forebay

SHIPPED = (ROOT / "deploy/mosquitto/acl").read_text()
RELEASE_1 = (ROOT / "tests/release1/fixtures/acl").read_text()
READINGS = {"lake_level": 115.0, "lake_release": 80.0, "river": 80.0}


class Running:
    """The tests' own client is anonymous, and may do anything."""

    def __init__(self, site, acl, broker, start, folder, **options):
        (folder / "acl").write_text("topic readwrite #\n" + acl)
        as_root = "user root\n" * (os.geteuid() == 0)
        broker.start(f"allow_anonymous true\nacl_file {folder / 'acl'}\n{as_root}")
        self.wire, self.state, self._hour = Wire(broker), folder / "state", 0
        self.service = start(
            *("run", site.plant, "--plan", site.plan, "--state", self.state, "--mode", "auto"),
            *("--broker", broker.url.replace("//", "//forebay@"), "--clock", "plant"),
            *("--listen", "127.0.0.1:0"),
            env={**os.environ, "FOREBAY_MQTT_PASSWORD": "unchecked"},
            **options,
        )
        self.wire.wait_for("status", lambda status: status["state"] == "online")

    def tick(self, **readings):
        stamp, self._hour = f"2020-06-01T{self._hour:02}:00:00-05:00", self._hour + 6
        before = self.status()["seq"]
        for name, value in (READINGS | readings).items():
            self.wire.send(f"telemetry/{name.replace('_', '/')}", {"time": stamp, "value": value})
        self.wire.send("clock", {"time": stamp})
        return eventually(lambda: (seq := self.status()["seq"]) != before and seq)

    def status(self):
        return call(self.state, "GET", "/api/status")

    def reaches(self, stage):
        def lake():
            (shown,) = self.status()["reservoirs"]
            return shown["delivery"]["stage"] == stage and shown

        return eventually(lake, stage)

    def alarms(self):
        return {alarm["name"] for alarm in self.status()["alarms"] if alarm["active"]}


@pytest.fixture
def running(daily, idle_broker, start, tmp_path):
    made = []

    def running(acl, **options):
        made.append(Running(daily, acl, idle_broker, start, tmp_path, **options))
        return made[0]

    yield running
    made[0].wire.close()


def test_on_the_shipped_acl_each_stage_is_told_apart(running):
    site = running(SHIPPED)
    first = site.tick()
    assert site.reaches("delivered")["answer"]["in_command"]
    assert "delivered; the plant holds" in forebay("status", "--state", site.state).stdout
    flow = site.wire.wait_for("setpoint")["release_m3s"]
    assert site.alarms() == set()

    site.wire.send("receipt/lake", {"seq": first})
    second = site.tick(lake_release=flow)
    assert site.reaches("sent")["delivery"]["standing"]["seq"] == first
    site.wire.send("receipt/lake", {"seq": second, "accepted": False, "reason": "Under repair."})
    assert site.reaches("refused")["delivery"]["pending"].endswith("Under repair")
    eventually(lambda: "undelivered.lake" in site.alarms())

    url = json.loads((site.state / "api.json").read_text())["url"]
    metrics = httpx.get(f"{url}/metrics", trust_env=False).text
    counts = dict(re.findall(r'forebay_setpoints_total{.*stage="(\w+)"} (\d)', metrics))
    assert counts == {"decided": "2", "sent": "2", "delivered": "1", "refused": "1"}


def test_on_release_1s_acl_it_commands_under_a_standing_warning(running):
    site = running(RELEASE_1)
    site.tick()
    site.wire.wait_for("setpoint")
    assert site.reaches("delivered")["answer"]["in_command"]
    eventually(lambda: site.alarms() == {"delivery.unconfirmed"})


def test_setpoints_that_the_acl_discards_are_an_alarm(running):
    site = running(SHIPPED.replace("readwrite forebay/+/setpoint", "read forebay/+/setpoint"))
    site.tick()
    eventually(lambda: "undelivered.lake" in site.alarms())
    assert not site.reaches("sent")["answer"]["in_command"]
    assert site.wire.on("setpoint") == []


def test_it_outlives_a_hang_up_under_nohup_and_the_images_health_check_follows_it(running):
    site = running(SHIPPED, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN))
    (line,) = re.findall(r"(?m)^HEALTHCHECK .*CMD (.*)", (ROOT / "deploy/Dockerfile").read_text())
    _, *words = json.loads(line.replace("/var/lib/forebay", str(site.state)))
    site.service.popen.send_signal(signal.SIGHUP)
    site.tick()
    site.reaches("delivered")
    assert subprocess.run([sys.executable, *words], cwd=ROOT).returncode == 0
    assert site.service.stop() == 0
    assert subprocess.run([sys.executable, *words], cwd=ROOT, capture_output=True).returncode == 1


def test_a_subscription_that_was_refused_is_asked_for_again(idle_broker, tmp_path):
    plugins = list(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
    plugin = needed(plugins, "Mosquitto's dynamic security is not installed")[0]
    control, store = program("mosquitto_ctrl"), tmp_path / "security.json"
    subprocess.run([control, "dynsec", "init", store, "admin", "pw"], check=True)
    as_root = "user root\n" * (os.geteuid() == 0)
    settings = f"plugin {plugin}\nplugin_opt_config_file {store}\n{as_root}"
    idle_broker.start(f"allow_anonymous false\n{settings}")

    def administer(**command):
        login = "-h", "127.0.0.1", "-p", str(idle_broker.port), "-u", "admin", "-P", "pw"
        message = "-t", "$CONTROL/dynamic-security/v1", "-m", json.dumps({"commands": [command]})
        subprocess.run([program("mosquitto_pub"), *login, "-q", "1", *message], check=True)

    administer(command="createClient", username="forebay", password="pw")
    (tmp_path / "secret").write_text("pw")
    address = broker_at(idle_broker.url.replace("//", "//forebay@"), tmp_path / "secret")
    link = Link(address, "asking", Listener(["forebay/#"], lambda *_: None))
    link.open()
    try:
        eventually(lambda: "refused a subscription to forebay/#" in link.trouble)
        allowed = [{"acltype": "subscribe", "allow": True}]
        administer(command="setDefaultACLAccess", acls=allowed)
        eventually(lambda: link.is_ready)
    finally:
        link.close()
