"""One service on the plant's clock, in this process, which each test finds newly settled."""

import subprocess
import threading
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime

import httpx
import pytest

from adapters.config import load
from adapters.mqtt.broker import Broker
from adapters.service.service import Service, Setup, open_service
from adapters.storage.planfile import load_plan
from adapters.storage.state_folder import StateFolder
from adapters.storage.users import Users
from adapters.web.api.listening import listening_at
from adapters.web.api.server import Api, serving
from tests.conftest import program
from tests.live.rig import Mosquitto, Site, Wire, eventually, seconds

PASSWORD = "correct horse"
HOUR = 3600


@dataclass
class ControlRoom:
    """A control room: the service, and the plant that it talks to."""

    service: Service
    api: Api
    wire: Wire
    now: float = seconds("2020-06-01T00:00:00-05:00")
    password: str = PASSWORD

    @property
    def state(self):
        return self.service.setup.state

    def client(self, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(
            base_url=self.api.url, headers=headers, trust_env=False, verify=False, timeout=120
        )

    def tick(self, hours=6, **readings):
        """By default the lake stands at 115 m, with 80 m³/s coming and going."""
        self.now += hours * HOUR
        given = {"lake_level": 115.0, "river": 80.0, "lake_release": 80.0, **readings}
        stamp = datetime.fromtimestamp(self.now, UTC).isoformat()
        heard = self.wire.tick(stamp, **{n: v for n, v in given.items() if v is not None})
        eventually(lambda: not self.service.cycle.is_deciding)
        return heard


@pytest.fixture(scope="session")
def gated(daily, tmp_path_factory):
    """The daily plant, with gates that open only by consent."""
    site = Site(tmp_path_factory.mktemp("gated") / "plant.toml", daily.plan)
    text = daily.plant.read_text().replace('"1000 m3/s" }', '"1000 m3/s", consent = true }')
    site.plant.write_text(text.replace("flows.csv", str(daily.plant.with_name("flows.csv"))))
    return site


@pytest.fixture(scope="package")
def running(gated, mosquitto_program, tmp_path_factory):
    folder, stop, site = tmp_path_factory.mktemp("api"), threading.Event(), load(gated.plant)
    with ExitStack() as stack:
        broker = Mosquitto(mosquitto_program, folder)
        stack.callback(broker.stop)
        broker.start()
        wire = Wire(broker)
        stack.callback(wire.close)
        address, state = Broker("127.0.0.1", broker.port), StateFolder(folder / "state")
        setup = Setup(site, *load_plan(gated.plan, site.plant), address, state, clock="plant")
        service = stack.enter_context(open_service(setup))
        listening = listening_at("127.0.0.1:0", names=["dam.example"])
        api = stack.enter_context(serving(service, listening))
        thread = threading.Thread(target=service.run, args=[stop])
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        eventually(lambda: service.is_ready, "the service")
        yield ControlRoom(service, api, wire)


@pytest.fixture(scope="package")
def staff(running):
    users, clients = Users(running.state), {}
    with ExitStack() as stack:
        for name, role in {"olga": "operator", "omar": "operator", "vera": "viewer"}.items():
            users.add(name, role, PASSWORD)
            clients[name] = stack.enter_context(running.client(users.new_token(name)))
        yield clients


@pytest.fixture
def olga(staff):
    return staff["olga"]


@pytest.fixture
def room(running, olga):
    """In advisory mode, after an outage long enough for the last test to be forgotten."""
    olga.put("/api/mode", json={"mode": "advisory", "reason": "a new test"}).raise_for_status()
    running.tick(hours=96)
    running.tick()
    return running


@pytest.fixture
def stranger(running):
    with running.client() as client:
        yield client


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """For a name that is not the address, and signed by an authority that nobody knows."""
    folder = tmp_path_factory.mktemp("tls")
    common = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    for rest in (
        "-subj /CN=authority -keyout ca.key -out ca.pem",
        "-subj /CN=dam.example -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key",
    ):
        command = [program("openssl"), *f"{common} {rest}".split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "cert.pem", folder / "key.pem"
