"""A state folder that release 1 left is still read, and a service carries on from it."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.in_process import run_forebay
from tests.release1.comparing import lost_keys
from tests.release1.recorded import FIXTURES, RESERVOIRS, recorded, rows, unpacked_state

THEN = recorded("state.json")
SEQ = {name: next(iter(answers.values()))["seq"] for name, answers in THEN["decisions"].items()}


@pytest.fixture
def state(tmp_path):
    return unpacked_state(tmp_path)


def holds(new, old):
    return {key: new.get(key) for key in old} == old


def test_the_mode_the_override_and_the_consent_stand(restart):
    old, new = THEN["status"], restart.status
    assert (new["mode"], new["revision"]) == ("auto", old["revision"])
    assert holds(new["reservoirs"][0]["override"], old["reservoirs"][0]["override"])
    assert new["reservoirs"][0]["override"]["confirmed"] == ["wading"]
    assert holds(new["consents"][0], old["consents"][0])
    assert new["consents"][0]["given_until"]
    assert not [each for each in new["alarms"] if each["name"].startswith(("state", "journal"))]


@pytest.mark.parametrize("name", THEN["users"])
def test_a_password_still_signs_in(restart, name):
    user = THEN["users"][name]
    given = restart.api("POST", "/api/token", body={"name": name, "password": user["password"]})
    assert holds(restart.api("GET", "/api/session", given["token"]), {"name": name, "role": name})


def test_the_token_still_works_and_no_other_does(restart):
    who = restart.api("GET", "/api/session", THEN["token"])
    assert holds(who, {"name": "operator", "role": "operator"})
    assert restart.api("GET", "/api/session", "another", status=401)["code"] == "unauthorized"


def test_the_service_has_every_entry_of_the_journal(restart):
    entries = restart.api("GET", "/api/journal?limit=200", restart.token)["entries"]
    by_id = {entry["id"]: entry for entry in entries}
    for old in THEN["journal"]["entries"]:
        assert holds(by_id[old["id"]], {key: old[key] for key in old if key != "details"})


def test_the_service_opens_every_old_decision(restart):
    for seq in SEQ.values():
        assert restart.api("GET", f"/api/decisions/{seq}", restart.token)["seq"] == seq


def test_seq_goes_on_growing(restart):
    later = [answers["setpoint/lake"]["seq"] for answers in restart.answers]
    assert max(SEQ.values()) < later[0] < later[1] < later[2]


def test_the_service_answers_as_release_1_did_after_a_restart(restart):
    for then, answers in zip(THEN["later"], restart.answers, strict=True):
        assert answers.keys() == then["answers"].keys()
        for topic, old in then["answers"].items():
            new = answers[topic]
            assert holds(new, {key: old[key] for key in ("time", "valid_until", "source")})
            assert new["outlets"] == pytest.approx(old["outlets"], rel=1e-3, abs=1e-3)


def test_the_status_keeps_its_keys(restart):
    assert lost_keys(THEN["status"], restart.status) == []


def test_the_users_are_listed(state):
    done = run_forebay("user", "list", "--state", state)
    assert done.status == 0 and all(name in done.out for name in THEN["users"])


def test_the_journal_is_printed_and_exported(state, tmp_path):
    printed = run_forebay("journal", "--state", state).out
    assert all(f"#{seq} " in printed for seq in SEQ.values())
    assert "Divers at the intake" in printed
    assert run_forebay("journal", "--state", state, "--csv", tmp_path / "out.csv").status == 0
    old, new = rows(FIXTURES / "results/journal.csv"), rows(tmp_path / "out.csv")
    assert {row["kind"] for row in old} == {"decision", "command", "alarm", "service"}
    for before, after in zip(old, new, strict=True):
        assert holds(after, before)


def test_an_old_schedule_is_exported(state, tmp_path):
    out = tmp_path / "schedule.csv"
    done = run_forebay("schedule", "--state", state, "--seq", SEQ["last"], "--out", out)
    assert done.status == 0, done.err
    for before, after in zip(rows(FIXTURES / "results/schedule.csv"), rows(out), strict=True):
        assert holds(after, before)


@pytest.mark.parametrize("name", SEQ)
def test_an_old_decision_is_worked_out_again(state, name):
    done = run_forebay("replay", SEQ[name], "--state", state)
    assert done.status == 0 and "The two agree." in done.out, done
    assert all(done.lines(f"{reservoir}: ") for reservoir in RESERVOIRS)


def test_replay_notices_an_altered_answer(state):
    seq = SEQ["plain forecast"]
    with closing(sqlite3.connect(state / "journal.sqlite")) as journal, journal:
        (text,) = journal.execute("SELECT details FROM entries WHERE seq = ?", [seq]).fetchone()
        details = json.loads(text)
        answer = details["messages"]["setpoint/lake"]
        answer["outlets"]["turbines"] += 5
        answer["release_m3s"] += 5
        journal.execute("UPDATE entries SET details = ? WHERE seq = ?", [json.dumps(details), seq])
    done = run_forebay("replay", seq, "--state", state)
    assert done.status == 1 and "the two differ" in done.out.lower(), done
