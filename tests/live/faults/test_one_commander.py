import shutil

from tests.live.rig import Wire


def test_there_is_one_commander(trial, dam, patient):
    ghost = {"state": "online", "instance": "died-with-its-broker", "mode": "auto"}
    trial.wire.send("status", ghost, retain=True)
    trial.wire.wait_for("status")
    first = trial.start(patient)
    dam.until_mpc()

    same_folder = trial.launch(patient)
    assert same_folder.wait() == 2
    assert "already running" in same_folder.output

    shutil.copytree(trial.state, trial.folder / "copy")
    for folder in ("new", "copy"):
        rival = trial.launch(patient, state=trial.folder / folder)
        assert rival.wait() == 2
        assert first["instance"] in rival.output
        assert "Traceback" not in rival.output

    trial.wire.next("status")
    assert {(s["state"], s["started_at"]) for s in trial.wire.on("status")[1:]} == {
        ("online", first["started_at"])
    }
    dam.until_mpc()

    trial.wire.send("status", {"state": "online", "instance": "another"})
    assert trial.service.wait() == 2
    latecomer = Wire(trial.broker)
    assert latecomer.wait_for("status")["state"] == "online"
    latecomer.close()
