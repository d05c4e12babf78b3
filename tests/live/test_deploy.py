"""The files in deploy/, as they are shipped, with only their paths and port replaced."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from adapters.mqtt.broker import broker_at
from adapters.mqtt.link import Link, Listener
from tests.conftest import program
from tests.live.rig import PATIENCE_S, ROOT, Process, eventually, free_port

USERS = ("forebay", "plant", "sensor", "viewer")


def certificate(folder, name, *options):
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2".split()  # noqa: SIM905
    files = ("-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt")
    subprocess.run(
        [program("openssl"), *command, *files, *options],
        cwd=folder,
        check=True,
        capture_output=True,
    )


class Shipped:
    def __init__(self, mosquitto, folder, by_certificate=False):
        self.folder, self.port, self._ears = folder, free_port(), []
        certificate(folder, "ca", "-addext", "keyUsage=keyCertSign")
        signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
        certificate(folder, "broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
        certificate(folder, "forebay", *signed)
        (folder / "passwords").write_text("".join(f"{user}:{user}-secret\n" for user in USERS))
        subprocess.run(
            [program("mosquitto_passwd"), "-U", folder / "passwords"],
            check=True,
            capture_output=True,
        )
        (folder / "acl").write_text((ROOT / "deploy/mosquitto/acl").read_text())
        config = (ROOT / "deploy/mosquitto/mosquitto.conf").read_text()
        config = config.replace("/etc/mosquitto/forebay", str(folder)).replace(
            "8883", f"{self.port} 127.0.0.1"
        )
        config = config.replace("#   ", "") if by_certificate else config
        (folder / "mosquitto.conf").write_text(config + "user root\n" * (os.geteuid() == 0))
        self.process = Process([mosquitto, "-c", folder / "mosquitto.conf"], folder / "broker.log")

    def client(self, tool, user):
        login = ("-u", user, "-P", f"{user}-secret") if user else ()
        address = ("-h", "127.0.0.1", "-p", str(self.port), "--cafile", self.folder / "ca.crt")
        return [program(tool), *address, "-q", "1", *login]

    def publish(self, user, topic, text):
        return subprocess.run(
            [*self.client("mosquitto_pub", user), "-t", f"forebay/test/{topic}", "-m", text],
            capture_output=True,
            text=True,
        )

    def listen(self, user):
        ear = Process(
            ["stdbuf", "-oL", *self.client("mosquitto_sub", user), "-t", "forebay/#", "-v", "-d"],
            self.folder / f"{user}.log",
        )
        self._ears.append(ear)
        eventually(lambda: "Subscribed" in ear.output, "the subscription")
        return ear

    def stop(self):
        """A subscriber that is left behind would go on reconnecting for ever."""
        for process in (*self._ears, self.process):
            process.stop(signal.SIGKILL)


@pytest.fixture
def shipped(mosquitto_program, tmp_path, request):
    broker = Shipped(mosquitto_program, tmp_path, getattr(request, "param", False))
    try:
        eventually(lambda: "running" in broker.process.output, "Mosquitto")
        yield broker
    finally:
        broker.stop()


def test_strangers_are_turned_away_and_only_forebay_can_publish_a_setpoint(shipped):
    anonymous = shipped.publish(None, "setpoint/lake", "from nobody")
    assert anonymous.returncode != 0
    assert "not authorised" in anonymous.stderr

    ear = shipped.listen("plant")
    for user in ("sensor", "viewer", "plant", "forebay"):
        shipped.publish(user, "setpoint/lake", f"from {user}")
    eventually(lambda: "from forebay" in ear.output, "Forebay's own setpoint")
    ear.stop()
    assert ear.output.count("setpoint/lake from") == 1


def test_the_service_runs_on_it_with_a_password_and_tells_systemd(shipped, daily, start, tmp_path):
    (tmp_path / "secret").write_text("forebay-secret\n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0forebay-test-{shipped.port}")
        systemd.settimeout(PATIENCE_S)
        ear = shipped.listen("viewer")
        service = start(
            *("run", daily.plant, "--plan", daily.plan, "--state", tmp_path / "state"),
            *("--mode", "auto", "--clock", "plant", "--listen", "127.0.0.1:0"),
            *("--broker", f"mqtts://forebay@127.0.0.1:{shipped.port}"),
            *("--mqtt-ca", tmp_path / "ca.crt"),
            *("--mqtt-password-file", tmp_path / "secret"),
            env={**os.environ, "NOTIFY_SOCKET": f"@forebay-test-{shipped.port}"},
        )
        assert b"READY=1" in systemd.recv(100)
        assert systemd.recv(100) == b"WATCHDOG=1"
    eventually(lambda: '"online"' in ear.output, "the status")
    now = "2020-06-01T00:00:00-05:00"
    shipped.publish("sensor", "telemetry/lake/level", json.dumps({"time": now, "value": 115}))
    shipped.publish("plant", "clock", json.dumps({"time": now}))
    eventually(lambda: "forebay/test/setpoint/lake {" in ear.output, "a setpoint")
    assert service.stop() == 0
    ear.stop()
    assert "forebay-secret" not in service.output
    assert all("message" in json.loads(line) for line in service.output.splitlines())


@pytest.mark.parametrize("shipped", [True], indirect=True)
def test_a_client_certificate_stands_in_for_the_password(shipped):
    url = f"mqtts://127.0.0.1:{shipped.port}"
    files = [shipped.folder / name for name in ("ca.crt", "forebay.crt", "forebay.key")]
    known = Link(broker_at(url, None, *files), "known", Listener(["forebay/#"], lambda *_: None))
    distrustful = Link(broker_at(url), "distrustful", Listener(["forebay/#"], lambda *_: None))
    with closing(known), closing(distrustful):
        known.open()
        distrustful.open()
        eventually(lambda: known.is_ready, "the connection")
        eventually(lambda: "certificate verify failed" in distrustful.trouble, "the cause")


def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "deploy/forebay.service").read_text()
    command = Path(sys.executable).with_name("forebay")
    (tmp_path / "forebay.service").write_text(
        unit.replace("/opt/forebay/bin/forebay", str(command))
    )
    done = subprocess.run(
        [program("systemd-analyze"), "verify", tmp_path / "forebay.service"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "forebay.service" not in done.stderr


def test_the_containers_user_is_the_one_that_its_secret_is_given_to():
    image, compose = (
        (ROOT / "deploy" / name).read_text() for name in ("Dockerfile", "compose.yaml")
    )
    (user,) = re.findall(r"(?m)^USER (\d+):", image)
    assert f"useradd --uid {user} " in image and f'user: "{user}:' in compose
    assert re.search(rf"install -o {user} .*-m 400 .* deploy/mqtt-password", compose)
