"""A service under trial: the means to upset it, and the check that holds whatever happens."""

import os
import signal
import time
from pathlib import Path

import pytest

from adapters.cli.client import call
from adapters.storage.orders import read_orders
from tests.live.rig import Wire, eventually, seconds

CAPACITY = {"turbines": 150, "gates": 1000}
FISH_FLOW = 10


class Trial:
    def __init__(self, serve, broker, folder):
        self._serve, self.broker, self.folder = serve, broker, folder
        self.state = folder / "state"
        self.wire = self.service = self._on_the_wall = None
        self.offsets = [0.0]  # of the service's wall clock, as it is stepped
        self.plant_times = []  # when the plant first said each time, and that time
        self.orders = [("auto", None)]  # the mode and override, and any that may have replaced them
        self.sabotage("solver", "")
        self.sabotage("offset", 0)

    def listen(self):
        self.broker.start()
        self.wire = Wire(self.broker)

    def launch(self, site, clock="plant", state=None, **options):
        path = str(Path(__file__).parent / "sabotage")
        env = {**os.environ, "PYTHONPATH": path, "SABOTAGE": str(self.folder)}
        arguments = ("--mode", "auto", "--clock", clock, "--listen", "127.0.0.1:0")
        self._on_the_wall = clock == "wall"
        return self._serve(site, *arguments, state=state, env=env, **options)

    def start(self, site, clock="plant", **options):
        earlier = {status.get("started_at") for status in self.wire.on("status")}
        self.service = self.launch(site, clock, **options)
        return self.wire.wait_for(
            "status", lambda s: s["state"] == "online" and s.get("started_at") not in earlier
        )

    def stop(self, how=signal.SIGTERM):
        workers = self.service.children()
        status = self.service.stop(how)
        self.wait_for_end(workers)
        return status

    @staticmethod
    def wait_for_end(workers):
        eventually(lambda: not any(map(is_running, workers)), "the workers' end")

    def signal_solver(self, number):
        (pid,) = eventually(
            lambda: [p for p, c in self.service.children().items() if " solver " in c]
        )
        os.kill(pid, number)

    def sabotage(self, what, how):
        (self.folder / "next").write_text(str(how))
        (self.folder / "next").replace(self.folder / what)

    def now(self):
        return time.time() + self.offsets[-1]

    def step_clock(self, by):
        self.offsets.append(self.offsets[-1] + by)
        self.sabotage("offset", self.offsets[-1])

    def set_mode(self, mode):
        override = None if mode == "advisory" else self.orders[-1][1]
        self._command((mode, override), "PUT", "/api/mode", mode=mode)

    def override(self, flow, duration_s=30 * 86400):
        body = {"release_m3s": flow, "duration_s": duration_s, "confirm": ["lake.flood_table"]}
        self._command((self.orders[-1][0], flow), "PUT", "/api/overrides/lake", **body)

    def clear_override(self):
        self._command((self.orders[-1][0], None), "DELETE", "/api/overrides/lake")

    def _command(self, outcome, method, path, **body):
        self.orders.append(outcome)
        call(self.state, method, path, {**body, "reason": "a trial"} if body else None)
        self.orders = [outcome]

    def alarm(self, name):
        """Its message while it is active, by what was last said of it."""
        said = [alarm for alarm in self.wire.on("alarm") if alarm["name"] == name]
        return said[-1]["message"] if said and said[-1]["active"] else ""

    def check(self):
        contents, highest = {}, 0
        for heard in list(self.wire.heard):
            if not heard.topic.startswith(("setpoint", "advice")):
                continue
            body, content = heard.body, (heard.topic, heard.body)
            assert body["seq"] >= highest, body
            assert contents.setdefault(body["seq"], content) == content, body
            highest = body["seq"]
            assert not heard.retained
            assert any(
                seconds(body["time"]) - 2 <= now < seconds(body["valid_until"])
                for now in self._times_at(heard.at, "is ending" in body["reason"])
            ), heard
            assert all(0 <= body["outlets"][name] <= most for name, most in CAPACITY.items()), body
            assert sum(body["outlets"].values()) == pytest.approx(body["release_m3s"])
            assert heard.topic.startswith("advice") or body["release_m3s"] >= FISH_FLOW - 1e-6, body
        assert contents

        stored = read_orders(self.state / "orders")
        override = stored.overrides.get("lake")
        found = stored.mode, override and override.release_m3s
        assert found in self.orders, (found, self.orders)
        self.orders = [found]

    def _times_at(self, at, is_ending):
        """An ending is not an answer, so it may cross the plant's next clock message."""
        if self._on_the_wall:
            return [at + offset for offset in self.offsets]
        return sorted({now for said, now in self.plant_times if said <= at})[-1 - is_ending :]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
