"""The declarations agree with the classes. tests/release1 holds them to what was released."""

from dataclasses import dataclass, fields, is_dataclass

import pytest

from adapters.storage import codec
from adapters.storage.formats import RECORDS, Record
from basin.plant.fingerprint import KEYS
from basin.plant.plant import Planning

UNDIGESTED = {"weight", "stored", "outages", "consent", "notice_s", "guide", "flood_table"}
UNDIGESTED |= {
    "recorded",
    "start_release_m3s",
    "rank",
    "has_level",
    "wear",
    "least_on_s",
    "least_off_s",
}
UNDIGESTED |= {"smallest_move_m3s", "least_between_moves_s"}
KEPT_BY_THE_PLAN = {"Solution": {"guide"}}


def field_names(kind):
    return {field.name for field in fields(kind)} if is_dataclass(kind) else set(kind._fields)


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.kind)
def test_a_record_stores_every_field_of_its_class(record):
    target = codec._target(record)
    declared = {name for _, name in codec._fields(record)}
    if isinstance(target, type):
        assert declared == field_names(target) - KEPT_BY_THE_PLAN.get(record.kind, set())
    else:
        assert declared == set(target.__annotations__) - {"return"}


@pytest.mark.parametrize("kind", KEYS, ids=lambda kind: kind.__name__)
def test_the_fingerprint_digests_every_field_that_it_does_not_leave_out_on_purpose(kind):
    labels = {"unit"} if kind.__name__ == "Objective" else set()
    assert {key.split("=")[-1] for key in KEYS[kind].split()} == field_names(
        kind
    ) - UNDIGESTED - labels


@dataclass(frozen=True)
class Gauge:
    stage_m: float


def gauge_from_feet(feet: float) -> Gauge:
    return Gauge(feet * 0.3048)


def test_an_old_kind_is_read_through_its_migration_and_written_as_the_new_kind(monkeypatch):
    old = Record("Staff", f"{__name__}.gauge_from_feet", "ft=feet")
    new = Record("Staff.2", f"{__name__}.Gauge", "m=stage_m")
    monkeypatch.setattr(codec, "_BY_KIND", {record.kind: record for record in (old, new)})
    monkeypatch.setitem(codec._BY_TARGET, new.target, new)
    gauge = codec.decode({"kind": "Staff", "fields": {"ft": 10.0}}, fetch=None)
    assert codec.encode(gauge, keep=None) == {"kind": "Staff.2", "fields": {"m": 3.048}}


def test_an_added_key_is_written_only_when_it_differs_from_its_default():
    released = {"seasonal": "quarterly", "weekly_s": 86400.0, "learn": False}
    always = released | {"weekly_layer": "always"}
    for planning, keys in ((Planning(), released), (Planning(weekly_layer="always"), always)):
        assert codec.encode(planning, keep=None) == {"kind": "Planning", "fields": keys}
        assert codec.flattened(planning) == keys
        assert codec.decode({"kind": "Planning", "fields": keys}, fetch=None) == planning
