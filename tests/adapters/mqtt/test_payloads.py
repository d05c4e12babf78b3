import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.mqtt.payloads import (
    Malformed,
    SignalSetting,
    parse_clock,
    parse_forecast,
    parse_json,
    sample_in,
)


def parse_sample(payload, setting):
    return sample_in(parse_json(payload), setting)


SETTINGS = (
    SignalSetting(),
    SignalSetting("dam", ()),
    SignalSetting("dam", ("members", "0", "1"), ("start",), ("value", "0"), 1e300),
)
PARSERS = (parse_clock, parse_forecast, *(lambda p, s=s: parse_sample(p, s) for s in SETTINGS))

scalars = st.one_of(
    st.none(), st.booleans(), st.integers(), st.just(10**400), st.floats(), st.text(max_size=8)
)
times = st.builds(
    lambda moment, offset: moment.isoformat() + offset,
    st.datetimes(),
    st.sampled_from(["", "Z", "+23:59", "-23:59", "+99:00"]),
)
anything = scalars | st.lists(scalars, max_size=2) | st.dictionaries(st.just("0"), scalars)
documents = st.fixed_dictionaries(
    dict.fromkeys(("time", "start", "issued_at"), times | st.floats(0, 2e9) | anything)
    | dict.fromkeys(("value", "quality"), anything)
    | {
        "step_s": st.just(3600) | anything,
        "members": st.lists(st.lists(anything, max_size=3), max_size=3) | anything,
    }
)


def parse_all(payload):
    for parse in PARSERS:
        with suppress(Malformed):
            parse(payload)


@settings(max_examples=50)
@given(documents, st.integers(0, 300), st.binary(max_size=3))
def test_only_malformed_escapes_from_documents_whole_or_damaged(document, at, damage):
    payload = json.dumps(document).encode()
    for variant in (payload, payload[:at], payload[:at] + damage + payload[at + 1 :]):
        parse_all(variant)


@given(anything)
def test_only_malformed_escapes_from_one_bad_field_in_a_sound_document(value):
    sound = {"time": 1e9, "start": 1e9, "issued_at": 1e9, "value": 1, "step_s": 60}
    sound |= {"quality": "good", "members": [[1, value]]}
    for key in sound:
        parse_all(json.dumps(sound | {key: value}).encode())


@given(st.binary(max_size=40) | anything.map(lambda value: json.dumps(value).encode()))
def test_only_malformed_escapes_from_any_bytes(payload):
    parse_all(payload)


def test_a_number_of_many_digits_is_only_malformed():
    parse_all(b'{"time": 1e9, "value": 1, "quality": %s}' % (b"9" * 5000))


@pytest.mark.parametrize(("parse", "most"), [(parse_clock, 65_536), (parse_forecast, 4_194_304)])
def test_size_is_limited(parse, most):
    sound = b'{"time": 1e9, "issued_at": 1e9, "start": 1e9, "step_s": 60, "members": [[1]]}'
    assert parse(sound.ljust(most))
    with pytest.raises(Malformed, match=f"the limit is {most:,}"):
        parse(sound.ljust(most + 1))


@pytest.mark.parametrize("parse", PARSERS)
@pytest.mark.parametrize("opening", [b"[", b'{"a":'])
@pytest.mark.parametrize("levels", [202, 10_000])
def test_depth_is_limited(parse, opening, levels):
    with pytest.raises(Malformed, match="limit of 200 levels"):
        parse(opening * levels + b"1")


def test_the_stated_depth_is_allowed():
    assert parse_clock(b'{"time": 1e9, "a": %s1%s}' % (b"[" * 199, b"]" * 199)) == 1e9


def test_a_forecast_with_too_many_members_is_refused():
    with pytest.raises(Malformed, match="1,000 members"):
        parse_forecast(json.dumps({"step_s": 60, "members": [[1]] * 1001}).encode())


@pytest.mark.parametrize("time", ["2001-09-09T03:46:40+02:00", 1_000_000_000, 1e12])
def test_times_are_iso_or_seconds_or_milliseconds(time):
    assert parse_clock(json.dumps({"time": time}).encode()) == 1e9


def test_a_named_field_is_not_filled_by_guessing():
    with pytest.raises(Malformed, match="no field 'level'"):
        parse_sample(b"12", SignalSetting("dam", ("level",)))
    with pytest.raises(Malformed, match="no field 'ts'"):
        parse_sample(b'{"value": 12}', SignalSetting("dam", time_field=("ts",)))
