import logging
import re

import pytest

from adapters.storage.users import Users
from adapters.web.api.sessions import FREE_BY_ADDRESS, FREE_BY_NAME

OPEN = {"sign_in", "get_token", "sign_in_by_link", "health", "readiness", "metrics"}
OPEN |= {"console_page", "console_file"}
HARMLESS = {"sign_out", "preview_override"}
AUTO = {"mode": "auto", "reason": "drill"}


def sign_in(client, name, password, **headers):
    return client.post("/api/session", json={"name": name, "password": password}, headers=headers)


def operations(client):
    """All that the service describes, so that a new route cannot be forgotten here."""
    for path, methods in client.get("/openapi.json").json()["paths"].items():
        for method, described in methods.items():
            yield described["operationId"], method, re.sub(r"\{\w+\}", "1", path)


def test_a_stranger_gets_nothing(running, stranger):
    closed = [(method, path) for name, method, path in operations(stranger) if name not in OPEN]
    assert len(closed) >= 13
    for method, path in closed:
        for headers in ({}, {"Authorization": "Bearer guess"}, {"Forebay-Author": "root"}):
            assert stranger.request(method, path, json={}, headers=headers).status_code == 401


def test_a_viewer_and_another_site_change_nothing(running, staff, stranger):
    stranger.get(running.api.sign_in_link("guest"))
    revision = staff["vera"].get("/api/status").json()["revision"]
    for name, method, path in operations(stranger):
        if method == "get":
            continue
        if name not in OPEN | HARMLESS:
            assert staff["vera"].request(method, path, json={}).status_code == 403
        for headers in (
            {"Origin": "http://elsewhere.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "same-site"},
            {"Host": "rebound.example", "Origin": "http://rebound.example"},
        ):
            body = {"name": "olga", "password": running.password}
            assert stranger.request(method, path, json=body, headers=headers).status_code == 403
    assert staff["vera"].get("/api/status").json()["revision"] == revision

    for host in ("localhost:1", "dam.example"):
        ours = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        assert stranger.put("/api/mode", json=AUTO, headers=ours).status_code == 200


def test_a_browser_signs_in_and_out(running, staff, stranger):
    cookie = sign_in(stranger, "vera", running.password).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=strict" in cookie
    claimed = stranger.get("/api/session", headers={"Forebay-Author": "olga"})
    assert claimed.json() == {"name": "vera", "role": "viewer"}

    kept = dict(stranger.cookies)
    assert stranger.delete("/api/session").status_code == 204
    stranger.cookies.update(kept)
    assert stranger.get("/api/session").status_code == 401


def test_a_change_of_users_reaches_open_sessions(running, stranger):
    users, credentials = Users(running.state), {"name": "temp", "password": running.password}
    users.add("temp", "operator", running.password)
    with running.client(stranger.post("/api/token", json=credentials).json()["token"]) as program:
        assert program.put("/api/mode", json=AUTO).status_code == 200
        users.add("temp", "viewer", running.password)
        assert program.put("/api/mode", json=AUTO).status_code == 401
    with running.client(users.new_token("temp")) as program:
        assert program.get("/api/status").status_code == 200
        users.remove("temp")
        assert program.get("/api/status").status_code == 401


def test_a_link_works_once(running, stranger):
    link = running.api.sign_in_link("guest")
    assert stranger.get(link).status_code == 303
    assert stranger.get("/api/session").json() == {"name": "guest", "role": "operator"}
    assert stranger.get(link).status_code == 303
    with running.client() as another:
        assert another.get(link).status_code == 401


def test_guessing_is_throttled_and_no_secret_is_logged(
    running, staff, stranger, caplog, monkeypatch
):
    caplog.set_level(logging.DEBUG, "adapters")
    access = running.api.access
    for throttle in (access._by_name, access._by_address):
        monkeypatch.setattr(throttle, "_clock", lambda: 0.0)
        monkeypatch.setattr(throttle, "_failures", {})
    unknown = sign_in(stranger, "my own secret", "hunter2")
    for _ in range(FREE_BY_NAME):
        wrong = sign_in(stranger, "omar", "hunter2")
        assert (wrong.status_code, wrong.json()) == (401, unknown.json())
    barred = sign_in(stranger, "omar", running.password)
    assert (barred.status_code, barred.headers["retry-after"]) == (429, "15")
    assert sign_in(stranger, "olga", running.password).status_code == 200

    for n in range(FREE_BY_ADDRESS - FREE_BY_NAME - 1):
        access.admit_attempt(f"name {n}", "127.0.0.1")
    disguised = sign_in(stranger, "vera", running.password, **{"X-Forwarded-For": "192.0.2.1"})
    assert disguised.status_code == 429
    assert staff["omar"].get("/api/status").status_code == 200
    assert "as omar" in caplog.text
    assert not any(word in caplog.text for word in ("hunter2", "my own secret", running.password))


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"x" * 20_000, 413),
        ([b"x" * 5000] * 4, 413),
        (b"[" * 16_000, 400),
        (b"{", 422),
        (b'{"release_m3s": NaN, "duration_s": 60, "reason": "x"}', 422),
        (b'{"release_m3s": 50, "duration_s": 60, "reason": "\\ud800"}', 422),
    ],
    ids=["large", "large in chunks", "deep", "cut short", "NaN", "half a character"],
)
def test_a_bad_body_is_refused(olga, body, status):
    olga.put("/api/mode", json=AUTO)
    headers = {"Content-Type": "application/json"}
    refused = olga.put("/api/overrides/lake", content=body, headers=headers)
    assert refused.status_code in ({400, 422} if status == 400 else {status})
    assert refused.json()["message"]


def test_a_malformed_sign_in_does_not_echo_the_password(stranger):
    assert "hunter2" not in stranger.post("/api/session", json={"password": "hunter2"}).text


def test_metrics_are_open_only_to_this_machine(staff, stranger):
    assert stranger.get("/metrics").status_code == 200
    for headers in ({"Host": "dam.example"}, {"X-Forwarded-For": "192.0.2.1"}):
        assert stranger.get("/metrics", headers=headers).status_code == 401
        assert staff["vera"].get("/metrics", headers=headers).status_code == 200
