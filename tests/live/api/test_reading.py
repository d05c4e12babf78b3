"""Status, alarms, journal and metrics."""

import csv
import io
from datetime import UTC, datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.live.rig import ROOT, seconds


def test_the_status_tells_what_was_read_and_answered(room, olga):
    stamp = datetime.fromtimestamp(room.now, UTC).isoformat()
    forecast = {"issued_at": stamp, "start": stamp, "step_s": 86400, "members": [[80, 80]]}
    room.wire.send("forecast/river", forecast)
    heard = room.tick(river=-1e9)
    status = olga.get("/api/status").json()

    assert (status["site"], status["mode"], status["ready"]) == ("test", "advisory", True)
    assert (status["seq"], seconds(status["time"])) == (heard.body["seq"], room.now)
    assert [(f["series"], f["age_s"]) for f in status["forecasts"]] == [("river", 6 * 3600)]
    (issue,) = status["forecasts"]
    assert (issue["member_count"], seconds(issue["end"])) == (1, seconds(stamp) + 2 * 86400)
    assert (status["format"], status["plans"]["train"]) == (1, "2015-01-01..2019-12-31")
    river = next(signal for signal in status["signals"] if signal["name"] == "river")
    assert (river["value"], river["age_s"], river["fault"]) == (80, 6 * 3600, "out of range")
    (lake,) = status["reservoirs"]
    assert lake["level_m"] == pytest.approx(115, abs=0.01)
    assert lake["answer"]["release_m3s"] == heard.body["release_m3s"]


def test_an_alarm_leaves_the_list_once_cleared_and_acknowledged(room, olga):
    def listed():
        alarms = olga.get("/api/status").json()["alarms"]
        return [(a["active"], a["acknowledged_by"]) for a in alarms if a["name"] == name]

    name = "signal.lake/level"
    room.tick(lake_level=900.0)
    assert listed() == [(True, None)]
    olga.post("/api/acknowledgements", json={"alarm": name})
    assert listed() == [(True, "olga")]
    room.tick()
    assert listed() == []


def test_the_journal_is_searched_in_pages(running, olga):
    for n in range(5):
        olga.put("/api/mode", json={"mode": "manual", "reason": f"100%_paged {n}"})
    query, pages = {"search": "0%_PAGED", "limit": 2}, []
    while True:
        page = olga.get("/api/journal", params=query).json()
        pages.append([entry["summary"][-1] for entry in page["entries"]])
        if page["before"] is None:
            break
        query["before"] = page["before"]
    assert pages == [["4", "3"], ["2", "1"], ["0"]]


def test_a_decision_opens_on_its_inputs(room, olga):
    sent = room.tick(lake_level=115.02).body
    decision = olga.get(f"/api/decisions/{sent['seq']}").json()
    assert decision["inputs"]["readings"]["lake/level"] == {"time": sent["time"], "value": 115.02}
    assert decision["details"]["messages"]["advice/lake"] == sent
    assert olga.get("/api/decisions/999999").status_code == 404
    assert olga.get(f"/api/decisions/{2**64}").status_code == 422


def test_a_formula_stays_text_in_the_export(running, olga):
    reasons = [f'{start}1,"cell"\n<b>' for start in "=+-@"]
    for reason in reasons:
        olga.put("/api/mode", json={"mode": "manual", "reason": reason})
    export = olga.get("/api/journal.csv", params={"search": '"cell"', "kind": "command"})
    rows = csv.DictReader(io.StringIO(export.text, newline=""))
    assert [row["reason"] for row in rows] == [f"'{reason}" for reason in reasons]


def test_probes_and_metrics(room, stranger):
    def scrape():
        families = text_string_to_metric_families(stranger.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    assert stranger.get("/healthz").json() == stranger.get("/readyz").json() == {"status": "ok"}
    before = scrape()
    room.tick(lake_release=-500.0)
    after = scrape()
    for counted in (
        ("forebay_ticks_total",),
        ("forebay_decision_seconds_count",),
        ("forebay_answers_total", "lake", "mpc"),
        ("forebay_signal_faults_total", "out of range", "lake/release"),
    ):
        assert after[counted] == before.get(counted, 0) + 1
    assert after["forebay_level_meters", "lake"] == pytest.approx(115, abs=0.01)
    assert after["forebay_broker_connected",] == after["forebay_alarm", "signal.lake/release"] == 1


def test_every_route_is_typed_and_documented(stranger):
    page = (ROOT / "docs/api.md").read_text()
    for path, methods in stranger.get("/openapi.json").json()["paths"].items():
        for method, described in methods.items():
            assert f"`{method.upper()} {path}`" in page
            for body in described["responses"].get("200", {}).get("content", {}).values():
                assert body["schema"]
    assert stranger.get("/docs").status_code == 404
