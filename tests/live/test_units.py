"""The pumped-storage example through Mosquitto, judged by what the plant is sent."""

import signal

import numpy as np

from tests.controller.stations import keeps_least_times
from tests.live.rig import ROOT, Site, Wire, eventually, forebay, seconds

TRIP = """
format = 1
faults = [{ kind = "trip", at = "upper/g1", after = "7.25 h", duration = "15 min" }]
"""
TICKS = {"g1": (8, 4), "g2": (8, 4), "g3": (4, 4)}
"""Least times on and off."""


def test_the_example_keeps_its_units_rules_through_a_trip_and_a_restart(
    broker, serve, start, tmp_path
):
    site = Site(ROOT / "config/pumped-storage/plant.toml", tmp_path / "site.plan")
    small = ("--classes", 1, "--points", 5, "--workers", 1)
    forebay("plan", site.plant, "--train", "2020-01-01..2023-12-31", *small, "--out", site.plan)
    (tmp_path / "faults.toml").write_text(TRIP)
    wire, auto = Wire(broker, "pumped-storage"), ("--mode", "auto", "--clock", "plant")
    service = serve(site, *auto)
    run = ("--broker", broker.url, "--period", "2024-06-03..2024-06-03", "--lock-step")
    plant = start("simulate", site.plant, *run, "--faults", tmp_path / "faults.toml")
    wire.wait_for(
        "setpoint/upper", lambda one: one["time"] > "2024-06-03T09" and one["release_m3s"] < 0
    )
    service.stop(signal.SIGKILL)  # within the pumps' least time
    service = serve(site, *auto)
    assert plant.wait() == 0, plant.output
    eventually(
        lambda: wire.on("setpoint/upper")[-1]["time"] >= "2024-06-03T23:45", "the last setpoint"
    )
    wire.close()

    sent = list({seconds(one["time"]): one for one in wire.on("setpoint/upper")}.values())[:96]
    assert len(sent) == 96
    flows = {name: np.array([one["units"][name]["flow_m3s"] for one in sent]) for name in TICKS}
    for name in ("g1", "g2"):
        q = flows[name]
        assert ((q == -40) | (q == 0) | ((q >= 18) & (q <= 24)) | ((q >= 30) & (q <= 50))).all()
        assert {one["units"][name]["state"] for one in sent} == {"stopped", "generating", "pumping"}
    assert ((flows["g3"] == 0) | (flows["g3"] >= 5)).all()
    assert not ((np.min(list(flows.values()), 0) < 0) & (np.max(list(flows.values()), 0) > 0)).any()

    states = {name: np.sign(q).astype(int) for name, q in flows.items()}
    assert states["g1"][28] == 1 and not states["g1"][29:33].any()  # it trips, and then rests
    cut_short = 29 - list(states["g1"][28::-1]).index(0)  # as only a trip may
    states["g1"][cut_short:29] = 0
    assert all(keeps_least_times(states[name], *TICKS[name]) for name in TICKS), states

    committed = [one["commitment"] for one in wire.on("schedule/upper")]
    after_the_trip = next(
        one for one in committed if one["times"][0].startswith("2024-06-03T07:15")
    )
    assert set(after_the_trip["units"]["g1"]["state"]) == {"stopped"}
    assert "units" not in wire.on("setpoint/lower")[0]
    service.stop()
    assert (
        "The two agree." in forebay("replay", "--state", tmp_path / "state", sent[29]["seq"]).stdout
    )
