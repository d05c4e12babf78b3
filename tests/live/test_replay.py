import shutil

import pytest

from adapters.reports.replay import replay, told
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError
from tests.live.rig import forebay


def test_every_decision_is_repeated_from_the_state_folder_alone(
    daily, broker, wire, serve, tmp_path
):
    service = serve(daily, "--mode", "auto", "--clock", "plant")
    run = ("--period", "2020-02-10..2020-02-13", "--forecast", "skill:0.8", "--horizon", "3d")
    forebay("simulate", daily.plant, "--broker", broker.url, *run, "--lock-step")
    assert service.stop() == 0
    folder = StateFolder(shutil.move(tmp_path / "state", tmp_path / "elsewhere"))

    setpoints = wire.on("setpoint")
    assert len({round(setpoint["release_m3s"], 2) for setpoint in setpoints}) > 1
    for setpoint in setpoints:
        (answer,) = replay(folder, setpoint["seq"]).decision.answers
        assert answer.release_m3s == pytest.approx(setpoint["release_m3s"], rel=1e-9)
        assert answer.reason == setpoint["reason"]

    output = forebay("replay", setpoints[-1]["seq"], "--state", folder.path).stdout
    assert setpoints[-1]["reason"] in output
    assert "lake/level" in output
    assert "The two agree." in output

    tampered = replay(folder, setpoints[0]["seq"])
    tampered.entry.details["messages"]["setpoint/lake"]["outlets"]["turbines"] += 5
    assert "DIFFER" in list(told(tampered))[-1]
    with pytest.raises(InputError, match=f"The latest is {setpoints[-1]['seq']}"):
        replay(folder, 10**9)
