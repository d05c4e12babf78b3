"""Files as people save them give the clean result, or a message that names the cause."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.series import SeriesSource, pick, read_columns, read_forecasts, read_series
from basin.errors import InputError
from basin.time.calendar import Calendar

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=100)
CLEAN = "date,flow_m3s\n2024-02-28,1200.5\n2024-02-29,7\n2024-03-01,0.25\n"
ROWS = CLEAN.partition("\n")[2]
START = datetime(2024, 2, 28, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        f"Datum,Zufluß [m³/s]\n{ROWS}".encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n,,,\r\n"),
        f"Gauge,1042\nExported,2024-05-01\n\n DATE , Q ( CMS ) \n{ROWS}",
        f"date,flow\n,m3/s\n{ROWS}",
        f"when,flow\nyyyy-mm-dd,(m3/s)\n{ROWS}Total,1207.75\nEnd of report\n",
        f'date,"flow\n(m3/s)"\n{ROWS}',
        f",flow_m3s\n{ROWS}",
        f"# made by a script, v2\n# date,flow_m3s\n{ROWS}# done, 3 rows, no errors\n",
        CLEAN.replace("2024-02-29", "date,flow_m3s\n2024-02-29"),
        CLEAN + "2024-02-29,7\n",
        "sep=;\ndate;flow_m3s\n28.02.2024;1.200,5\n29.02.2024;7\n01.03.2024;0,25\n",
        'date,flow_m3s\n3/1/24,.25\n2/29/24,7\n2/28/24,"1,200.5"\n',
        "year,month,day,flow_m3s\n2024,2,28,1200.5\n2024,Feb,29,7\n2024,3,1,0.25\n",
        "date\ttime\tq_m3s\n20240227\t24:00\t1 200.5\n20240228\t24:00\t7\n20240229\t24:00\t.25\n",
        "site,day,q_m3s\nA,28 Feb 2024,1200.5\nA,29-FEB-2024,7\nA,March 1st 2024,2.5e-1\n",
        "date,q_m3s,peak at\n2024-02-28,1200.5,04:10\n2024-02-29,7,19:00\n2024-03-01,.25,11:45\n",
        "time,q_m3s\n1709078400,1200.5\n1709164800,7\n1709251200,0.25\n",
    ],
)
def test_same_as_clean(read, content):
    series = read(content).series
    assert series.values.tolist() == [1200.5, 7, 0.25]
    assert series.time_grid.tolist() == [START + 86400 * day for day in range(4)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("date,q_m3s\n01/02/2024,1\n02/02/2024,2", {}, 'line 2: "01/02/2024" .* `day_first`'),
        ("date,q_m3s\n13/02/2024,1", {"day_first": False}, "line 2: .* `day_first`"),
        ("date,q_m3s\n24-01-13,1\n24-01-14,1", {}, "or the year"),
        ("date;q_m3s\n2024-01-01;5\n2024-01-02;1.234", {}, 'line 3: "1.234" .* `decimal`'),
        ('date,q_m3s\n2024-01-01,"1,234"', {}, "`decimal`"),
        ("date;q_m3s\n2024-01-01;0.234", {"decimal": ","}, "`decimal`"),
        ("date;q_m3s\n2024-01-01;1,5\n2024-01-02;2,5\n2024-01-03;1.5", {}, "line 4: .* `decimal`"),
        ("date,q_m3s\n2024-01-01,1\n2024-01-02,1,5", {}, "line 3: .* more cells"),
        ("date,q_m3s\n2023-02-28,1\n2023-02-29,1", {}, "line 3: there is no such time"),
        ("date,q_m3s\n2O24-01-01,1\n2024-01-02,1", {}, "line 2: .* not a date"),
        ("date,q_m3s\nsoon,1\n2024-01-02,1", {}, "line 2: .* not a date"),
        ("date,q_m3s\n2024-01-01,1\n,2\n2024-01-03,1", {}, "line 3: the date is missing"),
        ("date,q_m3s\n45000,1\n45001,1", {}, "format it as a date"),
        ('date,q_m3s,x\n2024-01-01,1,"a\nb"\n\n2024-01-02,high,', {}, 'line 5: "high"'),
        ('date,q_m3s\n2024-01-01,1\n2024-01-02,"2\n2024-01-03,3', {}, "line 3: a quotation"),
        ("date,q_m3s\n2024-01-01,1\n2024-01-01,2", {}, "line 3: .* also on line 2"),
        ("date,q\n2024-01-01,1", {}, "no unit. Set `unit`"),
        ("date,q_cfs\n2024-01-01,1", {"unit": "m3/s"}, "says cfs, but `unit`"),
        ("date,z_m\n2024-01-01,1", {}, "unit of level"),
        ("date,a,b\n2024-01-01,1,2", {}, 'set `column` to one of "a", "b"'),
        ("date,inflow,b\n2024-01-01,1,2", {"column": "inflw"}, 'Did you mean "inflow"'),
        ("date,a,a\n2024-01-01,1,2", {"column": "a"}, "several columns"),
        ("date,q_m3s\n2024-01-01,NA", {}, "every value is missing"),
        ("date,q_m3s\n", {}, "no rows"),
        (CLEAN, {"timezone": "Mars/Olympus"}, "`timezone`"),
        (CLEAN, {"encoding": "runes"}, "`encoding`"),
        (b"date,\xe9\n2024-01-01,1", {"encoding": "utf-8"}, "line 1: .* `encoding`"),
        (b"PK\x03\x04", {}, "workbook"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=rf"record\d+\.csv.*{message}"):
        read(content, **options)


def test_settings_settle_what_is_ambiguous(read):
    text = "date;Расход\n01/02/2024;1.234\n02/02/2024;2.000".encode("cp1251")
    options = {"column": "расход", "unit": "m3/s", "encoding": "cp1251"}
    series = read(text, day_first=True, decimal=",", **options).series
    assert series.values.tolist() == [1234, 2000]
    assert series.interval_s == 86400


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=re.escape(str(path))):
            read_columns(path)


def test_a_file_is_parsed_once_until_it_changes(write):
    path = write("a,b\n1,2\n")
    assert read_columns(path)[0].table is read_columns(path)[0].table
    path.write_text("a,b\n10,2\n")
    assert read_columns(path)[0].values.tolist() == [10]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("flow_m3_per_s", "m3/s"),
        ("RES ELE_FEET", "FEET"),
        ("storage_acre_ft", "acre ft"),
        ("storage 10^6 m3", "10^6 m3"),
        ("storage M m3", None),
        ("price_eur_mwh", "eur/mwh"),
        ("net_mwh", "mwh"),
        ("Level (dam)", None),
        ("flow_in", None),
        ("release (min)", None),
    ],
)
def test_units_in_names(write, header, unit):
    assert read_columns(write(f"x,{header}\n1,2\n"))[1].unit == unit


def test_a_curve_with_a_title_units_and_remarks(write):
    path = write("Survey of 2019\nLevel;Storage;Remark\nm;hm³;\n100,5;0;sill\n110;1.250;\n")
    columns = read_columns(path)
    storage = pick(columns, " storage ", path)
    assert (storage.unit, storage.values.tolist()) == ("hm³", [0, 1250])
    assert storage.lines.tolist() == [4, 5]
    assert pick(columns, "level_m", path).values.tolist() == [100.5, 110]
    assert columns[2].text == ("sill", "")


@SEEDED
@given(
    cents=st.lists(st.integers(0, 10**9), min_size=2, max_size=30),
    start=st.dates(datetime(1900, 1, 1).date(), datetime(2090, 1, 1).date()),
    hours=st.sampled_from([1, 6, 24]),
    day=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d", "%B %d %Y"]),
    clock=st.sampled_from([" %H:%M", "T%H:%M:%S.000Z", " %I:%M %p", "|%H:%M"]),
    marks=st.sampled_from([",.,", ";,.", ";, ", "\t.'", "\t,\xa0", ",,."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Río Claro, 1998\n\n"]),
    order=st.sampled_from([1, -1]),
)
def test_round_trip(read, cents, start, hours, day, clock, marks, encoding, end, title, order):
    delimiter, decimal, thousands = marks
    first = datetime(start.year, start.month, start.day, tzinfo=UTC)
    times = [first + timedelta(hours=hours * row) for row in range(len(cents))]
    swap = str.maketrans({".": decimal, ",": thousands})
    numbers = [f"{value / 100:,.2f}".translate(swap) for value in cents]
    rows = [f'{time:{day + clock}}|"{each}"' for time, each in zip(times, numbers, strict=True)]
    header = "Date|Time|Q (m³/s)" if "|" in clock else "Time|Q (m³/s)"
    text = title + "\n".join([header, *rows[::order]]).replace("|", delimiter)
    series = read(text.replace("\n", end).encode(encoding), day_first=day[1] == "d").series
    assert series.values.tolist() == [value / 100 for value in cents]
    assert series.time_grid[:-1].tolist() == [time.timestamp() for time in times]


DAMAGE = [*'\n\t;,".-:# 09é\x00\x0b\x1c\u2028', "", "24:00", "1e999", "date", "Z", "+99", "year"]


@settings(SEEDED, max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 110), st.integers(0, 12), st.sampled_from(DAMAGE))))
def test_a_damaged_file_is_read_or_refused(write, edits):
    text = "issued,time,q_m3s\n" + "".join(
        f"2024-10-26,2024-10-27 0{hour}:00,{hour}.5\n" for hour in (3, 4, 5)
    )
    for at, length, new in edits:
        text = text[:at] + new + text[at + length :]
    path, calendar = write(text), Calendar("Europe/Oslo")
    for attempt in (
        lambda: [read_series(SeriesSource(path, "q"), calendar, "flow").series],
        lambda: read_forecasts(path, calendar, unit="m3/s"),
    ):
        try:
            assert all((np.diff(each.time_grid) > 0).all() for each in attempt())
        except InputError as error:
            assert path.name in str(error)
