"""All that release 1 offered is still there, and nothing new is required."""

import json
from functools import reduce
from operator import getitem

import pytest
import typer.main

from adapters.cli import app
from tests.in_process import run_forebay
from tests.live.rig import PATIENCE_S, Mosquitto, Wire, forebay
from tests.release1.comparing import lost_flags, lost_from_schema, lost_keys
from tests.release1.recorded import PLANTS, RESERVOIRS, RIVER, flags, metrics, payloads, recorded


def test_the_commands_keep_their_options_and_arguments():
    assert lost_flags(recorded("flags.json"), flags(typer.main.get_command(app))) == []


def test_the_plant_file_keeps_its_keys():
    schema = json.loads(run_forebay("schema").out)
    assert lost_from_schema(recorded("plant.schema.json"), schema) == []


def test_the_api_keeps_its_routes_and_fields(restart):
    described = restart.api("GET", "/openapi.json", restart.token)
    assert lost_from_schema(recorded("openapi.json"), described) == []


def test_the_metrics_keep_their_names_types_and_labels(restart):
    old, new = recorded("metrics.json"), metrics(restart.metrics)
    assert {name: new.get(name) for name in old} == old


def test_the_payloads_keep_their_keys(restart):
    sent = payloads(restart.wire)
    assert sent["status"]["format"] == 1
    assert lost_keys(recorded("payloads.json"), sent) == []


@pytest.mark.parametrize(
    ("name", "path", "value", "is_loss"),
    [
        ("flags.json", "forebay plan|--seed", None, True),
        ("flags.json", "forebay plan|--seed|default", 1, True),
        ("flags.json", "forebay plan|--seed|required", True, True),
        ("flags.json", "forebay journal|--kind|choices", ["alarm"], True),
        ("flags.json", "forebay plan|--points|max", 5000, False),
        ("openapi.json", "paths|/api/mode|put", None, True),
        ("openapi.json", "paths|/api/journal|get|parameters", [], True),
        ("openapi.json", "paths|/api/new", {}, False),
        ("openapi.json", "components|schemas|Status|properties|mode", None, True),
        ("openapi.json", "components|schemas|Status|required", [], True),
        ("plant.schema.json", "properties|description", None, True),
        ("plant.schema.json", "properties|units|default", "us", True),
        ("plant.schema.json", "properties|site|type", "integer", True),
        ("plant.schema.json", "required", ["new"], True),
        ("plant.schema.json", "properties|new", {"type": "string"}, False),
        ("payloads.json", "setpoint|seq", "1", True),
        ("payloads.json", "alarm|active", None, True),
        ("payloads.json", "alarm|new", 1, False),
    ],
)
def test_the_comparisons_tell_a_loss_from_an_addition(name, path, value, is_loss):
    changed, (*parents, key) = recorded(name), path.split("|")
    parent = reduce(getitem, parents, changed)
    if value is None:
        del parent[key]
    else:
        parent[key] = value
    compare = {"flags.json": lost_flags, "payloads.json": lost_keys}.get(name, lost_from_schema)
    assert bool(compare(recorded(name), changed)) == is_loss


def test_a_fault_file_with_every_key_is_played(mosquitto_program, tmp_path):
    broker = Mosquitto(mosquitto_program, tmp_path)
    broker.start()
    wire = Wire(broker, "river")

    def answer_each_clock(_client, _data, message):
        advice = recorded("payloads.json")["advice"] | json.loads(message.payload)
        for reservoir in RESERVOIRS:
            wire.send(f"advice/{reservoir}", advice)

    try:
        wire.client.message_callback_add(f"{wire.root}clock", answer_each_clock)
        topics = ("clock", "forecast/+", "telemetry/lake/remote", "telemetry/lake/turbines/+")
        wire.client.subscribe([(wire.root + topic, 1) for topic in topics])
        online = recorded("payloads.json")["status"] | {"state": "online"}
        wire.send("status", online, retain=True).wait_for_publish(PATIENCE_S)
        run = ("--broker", broker.url, "--period", "2024-07-10..2024-07-13", "--lock-step")
        forebay(
            "simulate", RIVER, *run, "--forecast", "perfect", "--faults", PLANTS / "faults.toml"
        )
    finally:
        wire.close()
        broker.stop()

    assert {each["value"] for each in wire.on("telemetry/lake/turbines/available")} == {1, 0.5}
    assert {each["value"] for each in wire.on("telemetry/lake/remote")} == {1, 0}
    forecasts = wire.on("forecast/north")
    assert forecasts[0].keys() >= {"issued_at", "start", "step_s", "members"}
    assert wire.on("telemetry/lake/remote")[0].keys() >= {"time", "value", "quality"}
