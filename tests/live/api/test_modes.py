"""Modes and overrides, judged by what arrives on MQTT."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.live.rig import seconds

HOUR = 3600


def set_mode(client, mode, **more):
    return client.put("/api/mode", json={"mode": mode, "reason": "drill", **more})


def override(client, release=120, hours=24, **more):
    body = {"release_m3s": release, "duration_s": hours * HOUR, "reason": "rafting", **more}
    return client.put("/api/overrides/lake", json=body)


def preview(client, release, hours=24):
    body = {"release_m3s": release, "duration_s": hours * HOUR}
    return client.post("/api/overrides/lake/preview", json=body)


def status(client):
    return client.get("/api/status").json()


def gist(heard):
    return heard.topic.partition("/")[0], heard.body["source"]


def go_blind(room):
    return [room.tick(hours=24, lake_level=None) for _ in range(4)][-1]


@pytest.mark.parametrize(
    ("mode", "kind"), [("advisory", "advice"), ("manual", "advice"), ("auto", "setpoint")]
)
def test_with_no_override_only_auto_commands(room, olga, mode, kind):
    assert set_mode(olga, mode).status_code == 200
    assert gist(room.tick()) == (kind, "mpc")


@pytest.mark.parametrize(("mode", "afterwards"), [("manual", "advice"), ("auto", "setpoint")])
def test_an_override_is_the_setpoint_until_it_expires(room, olga, mode, afterwards):
    set_mode(olga, mode)
    given = override(olga, 200, hours=12).json()["override"]
    assert seconds(given["until"]) == room.now + 12 * HOUR

    heard = room.tick()
    assert gist(heard) == ("setpoint", "override")
    assert heard.body["outlets"] == {"turbines": 150, "gates": 50}
    assert "olga's override: rafting" in heard.body["reason"]
    assert status(olga)["reservoirs"][0]["override"]["left_s"] == 6 * HOUR
    assert gist(room.tick()) == (afterwards, "mpc")
    assert status(olga)["reservoirs"][0]["override"] is None


def test_advisory_ends_overrides_and_refuses_new_ones(room, olga):
    set_mode(olga, "auto")
    override(olga)
    assert "ends the override of lake" in set_mode(olga, "advisory").json()["message"]
    assert override(olga).status_code == 422
    set_mode(olga, "manual")
    assert gist(room.tick()) == ("advice", "mpc")


def test_blind_in_auto_it_only_advises_but_an_override_stands(room, olga):
    set_mode(olga, "auto")
    assert gist(go_blind(room)) == ("advice", "hold")
    assert override(olga, 2).json()["limits"] == ["fish"]
    assert override(olga, 60).status_code == 200
    heard = room.tick(lake_level=None)
    assert (*gist(heard), heard.body["release_m3s"]) == ("setpoint", "override", 60)


def test_entering_auto_starts_from_what_the_plant_releases(room, olga):
    advised = room.tick(lake_release=33.0).body["release_m3s"]
    assert abs(advised - 33) > 10
    set_mode(olga, "auto")
    assert room.tick(lake_release=33.0).body["release_m3s"] == pytest.approx(33)


def test_one_outlet_is_set_and_the_rest_left_to_forebay(room, olga):
    set_mode(olga, "auto")
    assert override(olga, 25, outlet="gates").status_code == 200
    assert room.tick().body["outlets"]["gates"] == pytest.approx(25)


def test_a_broken_limit_must_be_confirmed_and_the_journal_says_so(room, olga):
    set_mode(olga, "manual")
    refused = override(olga, 2)
    assert (refused.status_code, refused.json()["code"]) == (409, "unconfirmed")
    assert refused.json()["limits"] == ["fish"]
    assert gist(room.tick())[0] == "advice"

    assert override(olga, 2, confirm=["fish"]).status_code == 200
    assert room.tick().body["release_m3s"] == pytest.approx(2)
    entry = olga.get("/api/journal?kind=command&limit=1").json()["entries"][0]
    assert (entry["author"], entry["details"]["override"]["confirmed"]) == ("olga", ["fish"])


def test_refusals_change_nothing(room, olga):
    revision = set_mode(olga, "auto").json()["revision"]
    for refused, said in [
        (override(olga, 1151, confirm=["fish"]), "0 to 1,150 m³/s"),
        (override(olga, -1), "0 to 1,150 m³/s"),
        (override(olga, 151, outlet="turbines"), "0 to 150 m³/s"),
        (override(olga, outlet="siphon"), "Choose from turbines, gates"),
        (override(olga, confirm=["fsh"]), "no limit 'fsh'"),
        (override(olga, hours=-1), "lasts"),
        (override(olga, hours=1e300), "31 days"),
        (override(olga, reason="  "), "Give a reason"),
        (override(olga, True), "release_m3s"),
        (override(olga, until="noon"), "until"),
        (set_mode(olga, "off"), "'advisory', 'manual' or 'auto'"),
    ]:
        assert refused.status_code == 422
        assert said in refused.json()["message"]
    assert status(olga)["revision"] == revision


def test_a_preview_follows_the_water_balance_and_changes_nothing(room, staff):
    before = status(staff["vera"])
    outcome = preview(staff["vera"], 650).json()
    assert status(staff["vera"]) == before

    ours, planned = outcome["overridden"], outcome["planned"]
    assert (outcome["max_m3s"], outcome["limits"], len(outcome["times"])) == (1150, [], 5)
    assert ours["flow_m3s"]["lake"] == pytest.approx([650] * 4)
    extra_m3 = sum(650 - flow for flow in planned["flow_m3s"]["lake"]) * 6 * HOUR
    lower_m = planned["level_m"]["lake"][-1] - ours["level_m"]["lake"][-1]
    assert lower_m == pytest.approx(extra_m3 / 20e6)
    assert outcome["cost_unit"] == "MWh"
    assert outcome["cost"] > 0.05 * (650 - 300) ** 2 / 2


@pytest.mark.parametrize("hours", [0.01, 7, 31 * 24])
def test_a_preview_names_the_limits_it_would_break(room, olga, hours):
    broken = {limit["name"]: limit for limit in preview(olga, 4, hours).json()["limits"]}
    assert (broken["fish"]["rank"], broken["fish"]["unit"]) == ("licence", "m3/s")
    assert broken["fish"]["amount"] == pytest.approx(6)


def test_the_flood_table_outranks_the_rest(room, olga):
    room.tick(hours=96, lake_level=119.5)
    assert [limit["rank"] for limit in preview(olga, 4, 6).json()["limits"]] == [
        "safety",
        "licence",
    ]


def test_of_two_operators_at_once_the_later_is_told(room, staff):
    seen = set_mode(staff["olga"], "auto").json()["revision"]
    wishes = {"olga": 50, "omar": 140}
    with ThreadPoolExecutor(2) as pool:
        answers = pool.map(lambda who: override(staff[who], wishes[who], revision=seen), wishes)
        first, later = sorted(answers, key=lambda answer: answer.status_code)

    winner = first.json()["override"]["author"]
    assert (later.status_code, later.json()["code"]) == (409, "outdated")
    assert winner in later.json()["message"]
    assert staff["omar"].delete(f"/api/overrides/lake?revision={seen}").status_code == 409
    assert room.tick().body["release_m3s"] == wishes[winner]


def test_gates_stay_shut_until_an_operator_consents(room, olga):
    high = {"lake_level": 119.5, "river": 300.0, "lake_release": 140.0}
    room.tick(hours=96, **high)
    set_mode(olga, "auto")
    assert room.tick(**high).body["outlets"]["gates"] == 0
    assert status(olga)["consents"][0]["requested"]
    assert olga.put("/api/consents/lake/gates", json={}).status_code == 200
    assert room.tick(**high).body["outlets"]["gates"] > 100
    olga.delete("/api/consents/lake/gates")
    assert status(olga)["consents"][0]["given_until"] is None


def test_an_operator_can_take_over_before_the_first_decision(room, olga, monkeypatch):
    monkeypatch.setattr(room.service.cycle, "present", None)
    set_mode(olga, "manual")
    assert override(olga, 2).json()["limits"] == ["fish"]
    assert override(olga, 60).status_code == 200
    assert room.tick().body["release_m3s"] == pytest.approx(60)


def test_the_cost_ends_where_the_schedule_does(room, olga):
    long = preview(olga, 140, hours=20 * 24).json()
    hours = (seconds(long["planned_until"]) - room.now) / HOUR
    assert 0 < hours <= 3 * 24
    assert long["cost"] == pytest.approx(preview(olga, 140, hours).json()["cost"])
