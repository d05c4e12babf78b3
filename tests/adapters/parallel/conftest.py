"""A real Dask scheduler and workers on loopback, each in a folder of its own."""

import json
import os
import subprocess
import sys
from contextlib import suppress

import pytest
from distributed import Client

from tests.adapters.parallel.support import until
from tests.conftest import ROOT

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, self.client = folder, {}, None

    def start(self):
        contact = self.folder / "scheduler.json"
        self._start("scheduler", "scheduler", ROOT, "--port", "0", "--scheduler-file", contact)

        def address():
            with suppress(OSError, ValueError):
                return json.loads(contact.read_text())["address"]

        self.address = until(address)
        self.client = Client(self.address, set_as_default=False)

    def add_workers(self, *names, code=ROOT):
        for name in names:
            options = ("--name", name, "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
            self._start(name, "worker", code, self.address, *options)
        until(lambda: set(names) <= set(self.workers().values()))

    def workers(self):
        found = self.client.scheduler_info()["workers"]
        return {address: worker["name"] for address, worker in found.items()}

    def kill_a_busy_worker(self):
        busy = until(lambda: [worker for worker, keys in self.client.processing().items() if keys])
        self.kill(self.workers()[busy[0]])

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def close(self):
        if self.client:
            self.client.close()
        for name in list(self.processes):
            self.kill(name)

    def _start(self, name, role, code, *options):
        home = self.folder / name
        home.mkdir()
        with (home / "log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *LOOPBACK],
                cwd=home,
                env={**os.environ, "PYTHONPATH": str(code), "DASK_TEMPORARY_DIRECTORY": str(home)},
                stderr=log,
            )


@pytest.fixture
def cluster(tmp_path_factory):
    """It has no workers yet."""
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.close()
