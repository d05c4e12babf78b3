import random
import resource
import signal
import sqlite3
import threading
from contextlib import closing, suppress

from tests.live.rig import Site, eventually


def ask_journal(trial, query):
    with closing(sqlite3.connect(trial.state / "journal.sqlite")) as db:
        return [row[0] for row in db.execute(query)]


def test_kill_9_at_random_points_loses_nothing_and_leaves_no_worker(trial, dam, patient):
    def work(dice):
        while is_alive():
            dam.ask()
            with suppress(ConnectionError):
                if dice.random() < 0.4:
                    trial.override(float(dice.randint(20, 140)))
                elif dice.random() < 0.5:
                    trial.set_mode(dice.choice(["auto", "manual"]))
                elif dice.random() < 0.5:
                    trial.clear_override()
            eventually(lambda: dam.answer() or not is_alive(), "an answer")
            if answer := dam.answer():
                dam.follow(answer)

    def is_alive():
        return trial.service.popen.poll() is None

    trial.service = trial.launch(patient)
    eventually(lambda: " solver " in str(trial.service.children()), "the solver")
    trial.stop(signal.SIGKILL)  # while it is still starting

    for seed in range(3):
        dice = random.Random(seed)
        assert trial.start(patient)["mode"] == trial.orders[0][0]
        dam.tick()  # the same time again, if the last kill came before its answer
        workers = trial.service.children()
        if seed == 2:  # it cannot see its parent go
            trial.signal_solver(signal.SIGSTOP)
        killer = threading.Timer(dice.uniform(0.1, 1.0), trial.service.popen.kill)
        killer.start()
        work(dice)
        trial.wait_for_end(workers)
        trial.check()

    answers = trial.wire.on("setpoint") + trial.wire.on("advice")
    sent = {answer["seq"] for answer in answers if "is ending" not in answer["reason"]}
    assert sent <= set(ask_journal(trial, "SELECT seq FROM entries"))
    assert ask_journal(trial, "PRAGMA integrity_check") == ["ok"]


def test_a_full_disk_stops_neither_control_nor_the_operator(trial, dam, patient):
    def limit(size):
        limits = size, resource.RLIM_INFINITY
        resource.prlimit(trial.service.popen.pid, resource.RLIMIT_FSIZE, limits)

    trial.start(patient)
    dam.until_mpc()
    limit(4096)
    assert dam.tick()["source"] == "mpc"
    assert "cannot be written" in trial.alarm("journal")
    limit(resource.RLIM_INFINITY)
    seq = dam.tick()["seq"]
    eventually(lambda: not trial.alarm("journal"), "the alarm to clear")
    assert seq in ask_journal(trial, "SELECT seq FROM entries")

    limit(4096)
    trial.set_mode("manual")
    trial.override(42.0)
    assert dam.tick()["release_m3s"] == 42
    trial.stop(signal.SIGKILL)

    assert trial.start(patient)["mode"] == "manual"
    assert dam.tick()["release_m3s"] == 42


def test_a_corrupt_plan_journal_or_orders_file(trial, dam, patient):
    def spoil(path, start=0):
        content = path.read_bytes()
        path.write_bytes(content[:start] + random.Random(0).randbytes(len(content) - start))

    plan = trial.folder / "spoilt.plan"
    plan.write_bytes(patient.plan.read_bytes())
    spoil(plan, plan.stat().st_size // 2)
    refused = trial.launch(Site(patient.plant, plan))
    assert refused.wait() == 2
    assert "damaged" in refused.output
    assert not trial.wire.heard

    trial.start(patient)
    dam.tick()
    trial.override(42.0)
    assert trial.stop() == 0
    spoil(trial.state / "journal.sqlite", start=4096)
    spoil(trial.state / "orders", start=4096)  # the second copy
    trial.start(patient)
    assert dam.tick()["release_m3s"] == 42
    assert "corrupt" in trial.alarm("journal.corrupt")
    assert trial.stop() == 0
    trial.check()

    spoil(trial.state / "orders")
    trial.orders = [("advisory", None)]
    assert trial.start(patient)["mode"] == "advisory"
    assert dam.tick()["kind"] == "advice"
    assert trial.alarm("state.damaged")
    trial.set_mode("auto")
    dam.until_mpc()
    eventually(lambda: not trial.alarm("state.damaged"), "the alarm to clear")
