import signal

import pytest

from tests.live.rig import FOREBAY, Mosquitto, Process, Wire, eventually
from tests.release1.recorded import FIXTURES, RIVER, Api, recorded, tick, unpacked_state


class Restart:
    """What this version says and does on a copy of release 1's state folder."""

    def __init__(self, wire, state):
        before = recorded("state.json")
        self.wire, self.state, self.api, self.token = wire, state, Api(state), before["token"]
        self.status = self.api("GET", "/api/status", self.token)
        self.answers = [tick(wire, then["messages"]) for then in before["later"]]
        self.metrics = self.api.text("GET", "/metrics", self.token)

        self.api("PUT", "/api/mode", self.token, {"mode": "manual", "reason": "To hear advice"})
        self.advised = tick(wire, {"clock": {"time": "2024-07-16T12:00:00-05:00"}})


@pytest.fixture(scope="session")
def restart(mosquitto_program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("restart")
    state, broker = unpacked_state(folder), Mosquitto(mosquitto_program, folder)
    broker.start()
    wire = Wire(broker, "river")
    command = [*FOREBAY, "run", RIVER, "--plan", FIXTURES / "plans/sdp.plan", "--clock", "plant"]
    command += ["--broker", broker.url, "--state", state, "--listen", "127.0.0.1:0"]
    service = Process(command, folder / "run.log")

    def online():
        assert service.popen.poll() is None, service.output
        return any(status["state"] == "online" for status in wire.on("status"))

    try:
        eventually(online, "the service")
        yield Restart(wire, state)
    finally:
        wire.close()
        broker.stop()
        service.stop(signal.SIGTERM)
