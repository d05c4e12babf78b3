import signal
from contextlib import closing

import pytest

from adapters.storage.journal import Journal
from adapters.storage.orders import read_orders
from tests.live.faults.dam import steady_telemetry
from tests.live.rig import eventually, seconds


def coming(trial, source):
    """The first setpoint from a source that is decided from now on."""
    now = trial.now()
    return trial.wire.next(
        "setpoint", lambda s: s["source"] == source and now < seconds(s["time"]) < now + 600
    )


def journalled(trial):
    with closing(Journal(trial.state / "journal.sqlite", read_only=True)) as journal:
        return journal.highest_seq()


def test_an_absent_broker_a_restarted_one_and_a_frozen_solver(unconnected, real_time):
    trial = unconnected
    trial.service = trial.launch(real_time, "wall")
    eventually(lambda: "No broker" in trial.service.output, "the alarm")
    trial.listen()
    with steady_telemetry(trial):
        coming(trial, "mpc")
        trial.override(42.0)
        lost, seq = trial.service.output.count("No broker"), coming(trial, "override")["seq"]
        trial.broker.process.popen.send_signal(signal.SIGSTOP)  # so some go unacknowledged
        eventually(lambda: journalled(trial) > seq + 4, "more decisions")
        trial.broker.stop()
        eventually(lambda: trial.service.output.count("No broker") > lost, "the alarm")
        trial.broker.start()
        assert coming(trial, "override")["release_m3s"] == 42
        assert not trial.alarm("broker")

        # One that froze while it was being rebuilt would be waited for longer than this test waits.
        eventually(lambda: not trial.alarm("fallback.mpc"), "a solver that answers")
        before = len(trial.wire.on("setpoint"))  # the fallback may be over when the command returns
        trial.signal_solver(signal.SIGSTOP)
        trial.clear_override()
        trial.wire.wait_for("setpoint", lambda s: s["source"] == "value", after=before)
        coming(trial, "mpc")
        assert trial.stop() == 0
    eventually(lambda: trial.wire.on("status")[-1]["state"] == "offline", "the last status")
    assert "Traceback" not in trial.service.output


def test_the_clock_stepped_either_way(trial, real_time):
    def expiry():
        return read_orders(trial.state / "orders").overrides["lake"].until - trial.offsets[-1]

    trial.start(real_time, "wall")
    with steady_telemetry(trial):
        coming(trial, "mpc")
        trial.override(42.0, duration_s=3600)
        until = expiry()
        for step in (7200, -14_400):
            trial.step_clock(step)
            assert coming(trial, "override")["release_m3s"] == 42
            coming(trial, "override")
            assert trial.alarm("clock.stepped")
            assert expiry() == pytest.approx(until, abs=5)
        trial.clear_override()
        coming(trial, "mpc")
