import csv
import getpass
import json
import os
import signal
import socket
import stat
import subprocess
import sys

import httpx
import pytest

from adapters.cli import main
from adapters.storage.state_folder import StateFolder, read_contact
from tests.live.rig import ROOT, forebay

ONLINE = lambda status: status["state"] == "online"  # noqa: E731


@pytest.fixture
def cli(room, monkeypatch, capsys):
    """The command line in this process: its exit status, and all that it printed."""

    def cli(line, *more):
        words = ["forebay", *line.split(), *map(str, more), "--state", str(room.state.path)]
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    monkeypatch.delenv("SUDO_USER", raising=False)
    return cli


def test_an_override_from_start_to_end(room, cli):
    assert cli("mode manual --reason drill")[0] == 0
    assert cli("override set lake 120 --for 18h --reason", "a\x1b[2J\nraft")[0] == 0
    assert room.tick().body["release_m3s"] == pytest.approx(120)

    code, text = cli("status")
    assert code == 0
    assert f"override by {getpass.getuser()}: 120.0 m³/s" in text
    assert "12 h left" in text
    assert "\x1b" not in text
    assert json.loads(cli("status --json")[1])["mode"] == "manual"
    assert cli("override clear lake") == (0, "Override of lake ended. Delivered to the plant.\n")
    assert cli("override clear lake") == (0, "lake has no override.\n")
    assert room.tick().topic == "advice/lake"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("lake -5 --for 6h", "The allowed range is 0 to 1,150 m³/s"),
        ("lake 2 --for 6h", "Add: --confirm fish"),
        ("lake nan --for 6h", "Give a number"),
        ("lake 50 --for 6", "--for"),
        ("lake 50 --for 0h", "lasts"),
        ("pond 50 --for 6h", "Choose from lake"),
        ("lake 50 --for 6h --outlt gates", "--outlt"),
    ],
)
def test_a_refusal_says_what_to_do(cli, arguments, said):
    cli("mode auto --reason drill")
    code, text = cli(f"override set {arguments} --reason drill")
    assert code == 2
    assert said in text


def test_consent_acknowledgement_and_the_journal(room, cli, tmp_path):
    room.tick(lake_level=-3.0)
    assert cli("acknowledge signal.lake/level")[0] == 0
    assert cli("acknowledge nothing")[0] == 2
    assert cli("consent lake gates --reason", "=siren()")[0] == 0
    assert "lake/gates, given until" in cli("status")[1]
    assert cli("consent lake gates --withdraw")[0] == 0
    assert cli("consent lake turbines")[0] == 2

    assert "Consent to open lake/gates withdrawn." in cli("journal --search CONSENT")[1]
    assert cli("journal --search siren() --csv", tmp_path / "out.csv")[0] == 0
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["author"], row["reason"]) == (getpass.getuser(), "'=siren()")


def test_over_tls_and_across_a_kill(daily, wire, serve, certificate, tmp_path):
    state, tls = tmp_path / "state", ("--tls-cert", certificate[0], "--tls-key", certificate[1])
    proxied = {**os.environ, "https_proxy": "http://127.0.0.1:0", "no_proxy": ""}

    def say(line):
        return forebay(*line.split(), "--state", state, check=False, env=proxied)

    assert say("status").returncode == 1
    forebay("user", "add", "olga", "--role", "operator", "--state", state, input="open sesame\n")
    service = serve(daily, "--clock", "plant", "--listen", "127.0.0.1:0", *tls)
    wire.wait_for("status", ONLINE)
    wire.tick("2020-06-01T00:00:00-05:00", lake_level=115.0, river=80.0)
    contact, before = read_contact(StateFolder(state)), (state / "api.json").stat()
    signed_in = httpx.post(
        f"{contact.url}/api/session",
        json={"name": "olga", "password": "open sesame"},
        verify=False,
        trust_env=False,
    )
    assert "Secure" in signed_in.headers["set-cookie"]
    assert say("mode manual --reason drill").returncode == 0
    assert say("override set lake 4 --for 1d --reason survey --confirm fish").returncode == 0

    service.stop(signal.SIGKILL)
    stopped = say("mode auto --reason drill")
    assert (stopped.returncode, "not running" in stopped.stderr) == (1, True)
    assert "last word on: fish" in say("journal --search survey").stdout
    for secret in (contact.token, "open sesame", *signed_in.cookies.values()):
        assert secret not in service.output

    service = serve(daily, "--clock", "plant", "--listen", "127.0.0.1:0")
    wire.next("status", ONLINE)
    assert wire.tick("2020-06-01T06:00:00-05:00", lake_level=115.0).body["release_m3s"] == 4
    assert "survey" in say("status").stdout
    url = read_contact(StateFolder(state)).url
    again = httpx.get(f"{url}/api/session", cookies=dict(signed_in.cookies), trust_env=False)
    assert again.json()["name"] == "olga"

    assert service.stop() == 0
    assert read_contact(StateFolder(state)) is None
    after = (state / "api.json").stat()
    assert (after.st_ino, after.st_size) == (before.st_ino, before.st_size)
    assert stat.S_IMODE(after.st_mode) == 0o600


def test_a_port_that_is_taken_is_refused(daily, serve):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        service = serve(daily, "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
        assert service.wait() == 2
    assert "the port is taken" in service.output


def test_the_operators_commands_load_no_heavy_library():
    code = "import sys, adapters.cli.client, adapters.units; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numpy", "pydantic", "fastapi", "httpx", "pint"} & set(loaded)
