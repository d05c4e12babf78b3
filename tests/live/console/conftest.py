"""Chromium, before a real service that is on the plant's clock and speaks in feet and cfs."""

import json
import re
import signal
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from adapters.storage.state_folder import StateFolder
from adapters.storage.users import Users
from tests.conftest import program
from tests.live.rig import (
    FOREBAY,
    PATIENCE_S,
    Mosquitto,
    Process,
    Wire,
    free_port,
    seconds,
)

PASSWORD = "correct horse"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Dam:
    def __init__(self, site, broker, wire, folder):
        self.broker = broker
        self.wire, self.state, self._log = wire, folder / "state", folder / "run.log"
        self.now, port = seconds("2020-06-01T00:00:00-05:00"), free_port()
        self.url, self.process = f"http://127.0.0.1:{port}", None
        plant = folder / "plant.toml"
        text = site.plant.read_text().replace('"1000 m3/s" }', '"1000 m3/s", consent = true }')
        plant.write_text(f'units = "us"\n{text}')
        self._command = [
            *(*FOREBAY, "run", plant, "--data", site.plant.parent, "--plan", site.plan),
            *("--broker", broker.url, "--state", self.state, "--mode", "auto", "--clock", "plant"),
            *("--listen", f"127.0.0.1:{port}"),
        ]

    def start(self):
        before = {status.get("started_at") for status in self.wire.on("status")}
        self.process = Process(self._command, self._log)
        self.wire.next("status", lambda s: s["state"] == "online" and s["started_at"] not in before)

    def kill(self):
        self.process.stop(signal.SIGKILL)

    def tick(self, hours=6, **readings):
        """By default the lake stands at 115 m, with 80 m³/s coming and going."""
        self.now += hours * 3600
        given = {"lake_level": 115.0, "river": 80.0, "lake_release": 80.0, **readings}
        return self.wire.tick(datetime.fromtimestamp(self.now, UTC).isoformat(), **given)

    def command(self, client, method, path, author="rig", **body):
        """As the command line would give it."""
        contact = json.loads((self.state / "api.json").read_text())
        headers = {"Authorization": f"Bearer {contact['token']}", "Forebay-Author": author}
        answer = client.fetch(self.url + path, method=method, data=body, headers=headers)
        assert answer.ok, answer.text()


@pytest.fixture(scope="module")
def playwright():
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright


@pytest.fixture(scope="module")
def browser(playwright):
    with playwright.chromium.launch(executable_path=program("chromium"), args=FLAGS) as browser:
        yield browser


@pytest.fixture(scope="module")
def client(playwright):
    return playwright.request.new_context(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def running(daily, mosquitto_program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    with ExitStack() as stack:
        broker = Mosquitto(mosquitto_program, folder)
        stack.callback(broker.stop)
        broker.start()
        wire = Wire(broker)
        stack.callback(wire.close)
        dam = Dam(daily, broker, wire, folder)
        stack.callback(dam.kill)
        dam.start()
        for name, role in {"olga": "operator", "omar": "operator", "vera": "viewer"}.items():
            Users(StateFolder(dam.state)).add(name, role, PASSWORD)
        yield dam


@pytest.fixture
def dam(running, client):
    """In auto mode, after an outage long enough for the last test to be forgotten."""
    for mode in ("advisory", "auto"):
        running.command(client, "PUT", "/api/mode", mode=mode, reason="a new test")
    running.tick(hours=96)
    running.tick()
    return running


@pytest.fixture
def visit(browser, client):
    """Opens a page, far from the plant's zone. It may throw nothing, and ask for nothing that
    the service does not describe. Without `charts`, the page must do without plotly."""
    asked, thrown, described, pages = set(), [], {}, []

    def visit(url, charts=False):
        page = browser.new_page(timezone_id="Asia/Tokyo", viewport={"width": 1500, "height": 950})
        pages.append(page)
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("request", lambda request: asked.add((request.method.lower(), request.url)))
        page.on("pageerror", lambda error: thrown.append(error.stack))
        if not charts:
            page.route("**/plotly.min.js", lambda route: route.abort())
        origin = f"http://{urlsplit(url).netloc}"
        for path, methods in client.get(f"{origin}/openapi.json").json()["paths"].items():
            described[re.escape(origin) + re.sub(r"\{\w+\}", "[^/?]+", path) + r"(\?.*)?"] = methods
        page.goto(url)
        return page

    yield visit
    for page in pages:
        page.close()
    assert not thrown
    for method, url in asked:
        assert any(re.fullmatch(path, url) and method in has for path, has in described.items())


@pytest.fixture
def sign_in(dam, visit):
    def sign_in(name, charts=False):
        page = visit(dam.url, charts)
        expect(page.get_by_label("Name")).to_be_focused()
        page.keyboard.type(name)
        page.keyboard.press("Tab")
        page.keyboard.type(f"{PASSWORD}\n")
        expect(page.locator("#account")).to_contain_text(name)
        return page

    return sign_in
