"""Workbooks, compressed files and the limit on size."""

import gzip
import io
import zipfile
from datetime import date, time, timedelta

import pytest

from adapters.config import load
from adapters.series import decoding
from basin.errors import InputError
from tests.adapters.series.samples import RDB, workbook

TEXT = b"date,q_m3s\n2024-01-01,1\n2024-01-02,2\n"
FLOWS = [
    ["Gauge 7"],
    [],
    ["Date", "Q (m3/s)"],
    [date(2024, 1, 1), 1.234],
    [date(2024, 1, 2), 2.345],
]
CURVE = [["level_m", "storage_hm3"], [100, 0], [110, 50]]
PLANT = """
format = 1
site = "dam"
timezone = "UTC"
step = "1 d"
series.river = {{ file = "{book}", sheet = "flows" }}
series.gauge = {{ file = "{rdb}", column = "01000002" }}
objectives.flood = {{ kind = "excess", at = "lake.level", above = "109 m", weight = 1 }}
[reservoirs.lake]
curve = {{ file = "{book}", sheet = "Curve" }}
level = {{ empty = "100 m", full = "110 m", start = "105 m" }}
inflow = ["river", "gauge"]
outlets.gate = {{ capacity = "10 m3/s" }}
"""


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_packed_files_are_known_by_content(read, pack):
    assert read(pack(TEXT)).series.values.tolist() == [1, 2]
    with pytest.raises(InputError, match="damaged"):
        read(pack(TEXT)[:-9])


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        lambda data: gzip.compress(data) + gzip.compress(b"\n"),
        lambda data: zipped({"[Content_Types].xml": "", "sheet.xml": data}),
    ],
)
def test_the_limit_is_on_the_unpacked_size(read, monkeypatch, pack):
    monkeypatch.setattr(decoding, "LARGEST_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(pack(TEXT * 100))


def test_the_only_sheet_with_a_table_is_read(read):
    found = read(workbook(About=[["Made by"], ["Updated", date(2024, 5, 1)]], Flows=FLOWS))
    assert found.series.values.tolist() == [1.234, 2.345]
    assert '"Flows"' in found.notes[0]


@pytest.mark.parametrize(("sheet", "message"), [(None, "Set `sheet`"), ("flow", "no sheet")])
def test_a_sheet_is_not_guessed(read, sheet, message):
    with pytest.raises(InputError, match=f'{message}.*"Flows", "Curve"'):
        read(workbook(Flows=FLOWS, Curve=CURVE), sheet=sheet)


def test_cells_of_time_include_24_00(read):
    rows = [[date(2024, 1, 1), clock, 5] for clock in (time(22), time(23), timedelta(hours=24))]
    time_grid = read(workbook(Log=[["date", "time", "q_m3s"], *rows])).series.time_grid
    assert (time_grid % 86400 / 3600).tolist() == [22, 23, 0, 1]


def test_entities_in_a_workbook_are_not_expanded(read):
    with zipfile.ZipFile(io.BytesIO(workbook(Flows=FLOWS))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"].replace(b"1.234", b"&q;")
    parts["xl/worksheets/sheet1.xml"] = b'<!DOCTYPE worksheet [<!ENTITY q "5">]>' + sheet
    with pytest.raises(InputError, match="damaged"):
        read(zipped(parts))


def test_a_plant_uses_sheets_and_an_agency_file(write):
    book, rdb = write(workbook(Flows=FLOWS, Curve=CURVE)), write(gzip.compress(RDB.encode()))
    site = load(write(PLANT.format(book=book.name, rdb=rdb.name)))
    assert site.record()["river"].values.tolist() == [1.234, 2.345]
    assert site.record()["gauge"].values.tolist() == [7.5, 8.5]
