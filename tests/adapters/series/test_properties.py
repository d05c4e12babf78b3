"""Any record survives any layout, and damage to a file yields nothing but a message."""

import gzip
import io
import os
import random
import re
import zipfile
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.series import SeriesSource, read_columns, read_forecasts, read_series
from adapters.series.survey import survey
from basin.errors import InputError
from basin.time.calendar import Calendar
from tests.adapters.series import samples

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "80"))
HOUR = timedelta(hours=1)


def shown(rows, zone):
    return [(time.astimezone(ZoneInfo(zone)), value) for time, value in rows]


def as_rdb(rows):
    lines = (f"1\t{t:%Y-%m-%d %H:%M\t%Z}\t{v}\n" for t, v in shown(rows, "America/Chicago"))
    return "site_no\tdatetime\ttz_cd\t1_30208\n15s\t20d\t6s\t14n\n" + "".join(lines)


def as_cdec(rows):
    local = shown(rows, "America/Los_Angeles")
    lines = (f"A,H,20,FLOW,{t:%Y%m%d %H%M},,{v}, ,CMS" for t, v in local)
    return "\n".join([samples.CDEC.split("\n")[0], *lines])


def as_cnrfc(rows):
    return "GMT,AAAC1\n,QINE\n" + "".join(f"{t:%Y-%m-%d %H:%M:%S},{v}\n" for t, v in rows)


def as_entsoe(rows):
    local = shown(rows, "Europe/Paris")
    lines = (f'"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}","{v}"\n' for t, v in local)
    return '"MTU (CET/CEST)","Flow [m3/s]"\n' + "".join(lines)


def as_pi_xml(rows):
    local = shown(rows, "Etc/GMT+7")
    events = (f'<event date="{t + HOUR:%F}" time="{t + HOUR:%T}" value="{v}"/>' for t, v in local)
    series = f"<series><header><type>mean</type></header>{''.join(events)}</series>"
    return samples.pi_xml(series, zone="<timeZone>-7</timeZone>")


def as_workbook(rows):
    return samples.workbook(A=[["UTC", "q"], *([t.replace(tzinfo=None), v] for t, v in rows)])


def as_european_csv(rows):
    numbers = str.maketrans(".,", ",.")
    lines = (f"{t:%d %b %Y;%H:%M%z};{f'{v:,.4f}'.translate(numbers)}\n" for t, v in rows[::-1])
    return "Gauge 7\n\n DATE ; Time ;Q\n;;m³/s\n" + "".join(lines)


@pytest.mark.parametrize(
    "layout", [as_rdb, as_cdec, as_cnrfc, as_entsoe, as_pi_xml, as_workbook, as_european_csv]
)
@settings(max_examples=20)
@given(
    day=st.sampled_from([(2, 28), (3, 9), (3, 30), (10, 26), (11, 2), (12, 31)]),
    thousandths=st.lists(st.integers(0, 9_999_999), min_size=30, max_size=30),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_a_record_is_read_back(read, layout, day, thousandths, encoding, line_end, pack):
    start = datetime(2024, *day, 12, tzinfo=UTC)
    rows = [(start + at * HOUR, value / 1000) for at, value in enumerate(thousandths)]
    content = layout(rows)
    if isinstance(content, str):
        content = content.replace("\n", line_end).encode(encoding)
    series = read(pack(content), zone="Asia/Kolkata", unit="m3/s").series
    assert series.time_grid[:-1].tolist() == [time.timestamp() for time, _ in rows]
    assert series.values.tolist() == [value for _, value in rows]


SPLINTERS = [
    *(each.encode() for each in '\n\t,;"#<>-:/( 0é٣\x00'),
    *(b"", b"&#10;", b"&#13;", b" - ", b"1e999", b"1e308", b"9" * 30, b"9999", b"NaN", b"\xff"),
]
SEEDS = {
    "rdb": samples.RDB,
    "grdc": samples.GRDC,
    "cdec": samples.CDEC,
    "cnrfc": samples.CNRFC,
    "entsoe": samples.ENTSOE,
    "pi": '<?xml version="1.0" encoding="ISO-8859-1"?>'
    + samples.pi_xml(
        samples.pi_series([1, 2], kind="accumulative", unit="m3", more=samples.member(0)),
        samples.pi_series([3], more=samples.member(1)),
    ),
}


def damaged(data, rng):
    pieces = re.findall(rb"\w+|\W", data)
    for _ in range(rng.randint(1, 3)):
        at, span = rng.randrange(len(pieces)), rng.choice([0, 1, 1, 1, 5, 40])
        pieces[at : at + span] = [rng.choice(rng.choice([SPLINTERS, pieces]))]
    return b"".join(pieces)


def read_every_way(path):
    with suppress(InputError):
        for entry in survey(SeriesSource(path))[0][:2]:
            read_series(SeriesSource(path, entry.name), Calendar("Europe/Oslo"), "flow")
    with suppress(InputError):
        read_forecasts(path, Calendar(), unit=None)
    with suppress(InputError):
        [column.values for column in read_columns(path)]


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_text_gives_a_result_or_a_message(write, kind):
    rng = random.Random(kind)
    for _ in range(ROUNDS):
        read_every_way(write(damaged(SEEDS[kind].encode(), rng)))


def test_damaged_containers_give_a_result_or_a_message(write):
    rng = random.Random(0)
    book = samples.workbook(A=[["date", "q_m3s"], [date(2024, 1, 1), 1.5], [date(2024, 1, 2), 2]])
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(ROUNDS // 4):
        data, victim = io.BytesIO(), rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 9])
        with zipfile.ZipFile(data, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, damaged(part, rng) if name == victim else part)
        packed = gzip.compress(samples.RDB.encode(), mtime=0)
        for content in (data.getvalue(), damaged(book, rng), damaged(packed, rng)):
            read_every_way(write(content))
