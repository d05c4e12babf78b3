"""The parts of access and listening that need no service."""

import io
import socket
import stat
import sys

import pytest

from adapters.cli import main
from adapters.storage.journal import Entry
from adapters.storage.journal_export import csv_chunks
from adapters.storage.state_folder import StateFolder
from adapters.storage.users import Users, knows_password
from adapters.web.api import listening
from adapters.web.api.listening import listening_at
from adapters.web.api.sessions import LIFE_S, Access, Sessions, Throttle
from basin.errors import InputError
from tests.in_process import run_forebay


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_the_wait_doubles_up_to_five_minutes_and_is_forgotten():
    clock, waits = Clock(), []
    throttle = Throttle(2, clock=clock)
    for _ in range(8):
        throttle.fail("olga")
        waits.append(throttle.wait_s("olga"))
    assert waits == [0, 15, 30, 60, 120, 240, 300, 300]
    clock.now = 3600
    throttle.fail("olga")
    assert throttle.wait_s("olga") == 0


def test_a_flood_of_names_neither_grows_the_table_nor_frees_anyone():
    throttle = Throttle(2, size=10, clock=Clock())
    for name in ("olga", "olga", *map(str, range(1000))):
        throttle.fail(name)
    assert (len(throttle), throttle.wait_s("olga")) == (10, 15)


def test_sessions_expire_and_one_user_cannot_crowd_out_another(tmp_path):
    clock = Clock()
    sessions = Sessions(tmp_path / "sessions", clock)
    token = sessions.begin("olga", "stamp")
    others = [sessions.begin("vera", "other") for _ in range(40)]
    assert sum(bool(sessions.find(other)) for other in others) == 32
    assert Sessions(tmp_path / "sessions", clock).find(token).name == "olga"
    assert token not in (tmp_path / "sessions").read_text()
    clock.now = LIFE_S
    assert sessions.find(token) is None


def test_a_session_begins_even_if_it_cannot_be_saved(tmp_path):
    sessions = Sessions(tmp_path / "absent/sessions")
    assert sessions.find(sessions.begin("olga", "stamp"))


def test_users_by_the_command_line(tmp_path, monkeypatch, capsys):
    def user(line, typed=""):
        monkeypatch.setattr(sys, "argv", ["", "user", *line.split(), "--state", str(folder.path)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, capsys.readouterr().out

    folder = StateFolder(tmp_path / "state")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FOREBAY_PASSWORD", raising=False)
    (tmp_path / "secret").write_text("from a file\n")
    assert user("add olga --role operator")[0] == 2
    assert user("add =olga --role operator", "long enough\n")[0] == 2
    assert user("add olga --role operator --password-file absent")[0] == 2
    assert user("add olga --role operator --password-file secret")[0] == 0
    monkeypatch.setenv("FOREBAY_PASSWORD", "from the environment")
    assert user("add vera --role viewer")[0] == 0
    assert user("list") == (0, "olga  operator\nvera  viewer\n")

    users, file = Users(folder).all(), folder.path / "users.json"
    assert knows_password(users["olga"], "from a file")
    assert knows_password(users["vera"], "from the environment")
    assert user("token vera")[1].strip() not in file.read_text()
    assert "from" not in file.read_text()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert [user("remove vera")[0] for _ in range(2)] == [0, 2]


def test_a_byte_order_mark_is_no_part_of_a_password(tmp_path):
    (tmp_path / "secret").write_text("from Notepad\r\n", "utf-8-sig", newline="")
    options = ("--role", "viewer", "--password-file", tmp_path / "secret", "--state", tmp_path)
    assert run_forebay("user", "add", "vera", *options).status == 0
    assert knows_password(Users(StateFolder(tmp_path)).all()["vera"], "from Notepad")


@pytest.mark.parametrize("content", ["{", '{"format": 99, "users": []}'])
def test_an_unreadable_file_of_users_leaves_the_command_line_working(tmp_path, content):
    (tmp_path / "users.json").write_text(content)
    access = Access(StateFolder(tmp_path))
    assert access.identify("guess", "root") is None
    assert access.identify(access.folder_token, "root").role == "operator"
    with pytest.raises(InputError, match=r"users\.json"):
        Users(StateFolder(tmp_path)).all()


def test_a_second_service_finds_a_free_port(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as first:
        monkeypatch.setattr(listening, "USUAL_PORT", first.getsockname()[1])
        with listening_at(None).bind() as second:
            assert second.getsockname()[0] == "127.0.0.1"
            assert second.getsockname() != first.getsockname()


@pytest.mark.parametrize("listen", ["8650", ":8650", "localhost", "localhost:70000", "::1:80"])
def test_a_malformed_address_is_refused(listen):
    with pytest.raises(InputError, match="HOST:PORT"):
        listening_at(listen)


def test_an_unusable_certificate_is_refused(tmp_path):
    with pytest.raises(InputError, match="together"):
        listening_at(None, tmp_path / "cert")
    with pytest.raises(InputError, match="PEM"):
        listening_at(None, tmp_path / "cert", tmp_path / "key")


@pytest.mark.parametrize("start", ["=", "+", "-", "@", "\t", "\r", " ="])
def test_no_cell_begins_as_a_formula(start):
    entry = Entry(1, 0.0, None, "command", None, f"{start}a", f"{start}b", {"reason": f"{start}c"})
    text = "".join(csv_chunks([entry]))
    assert all(f"'{start}{letter}" in text for letter in "abc")
