"""From a column of text to local clock times, in any of the usual spellings.

Patterns are matched on shapes, which are cells with every digit replaced by 0.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from adapters.series.table import RawColumn, Table, blocks, quoted, rows_by_code
from basin.arrays import Flags, Floats, Ints
from basin.time.calendar import DAY, HOUR

_MONTH_NAMES = (
    "jan january januar janv janvier ene enero gen",
    "feb february februar févr février febrero fev",
    "mar march mär märz mrz mars marzo",
    "apr april avr avril abr abril",
    "may mai mayo mag",
    "jun june juni juin junio giu",
    "jul july juli juil juillet julio lug",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set",
    "oct october okt oktober octobre octubre ott out",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre des",
)
MONTHS = {name: at for at, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}

# CST, IST and BST are left out: each names several zones.
ZONE_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "aest": 10, "aedt": 11, "jst": 9},
}

_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>0000|00)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?)?"
    r" *(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r" *(?P<zone>[a-z]{1,4})? *"
    r"(?:(?P<sign>[-+−])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?(?:\[[\w/+-]+\])?"
)
_DAYS = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    rf"(?P<former>00?)(?P<mark>[-/.]) ?(?P<latter>00?)[-/.] ?{_YEAR}",
    rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_PATTERNS = [
    re.compile(rf"\s*'?{pattern}\s*", re.IGNORECASE | re.ASCII)
    for pattern in (
        *(rf"{_WEEKDAY}{day}(?:(?:[t_:]|,? +){_CLOCK}{_ZONE})?" for day in _DAYS),
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)(?:(?:[t_]| *)(?=00|0:){_CLOCK}{_ZONE})?",
        r"(?P<year>0000)[-/m]?(?P<month>00)",
        r"(?P<year>0000)[-/](?P<month>0)",
        r"(?P<month>00?)[-/](?P<year>0000)",
        r"(?P<month>00)\.(?P<year>0000)",
        rf"{_NAME}[-/ ]*{_YEAR}",
        rf"(?P<year>0000)[-/ ]{_NAME}",
    )
]
_CLOCK_ALONE = re.compile(rf"(?=00?[:h]00){_CLOCK}{_ZONE}", re.IGNORECASE)

_Fields: TypeAlias = dict[str, Ints]
_NUMERIC = "year month day former latter hour minute second zone_hour zone_minute fraction"
_OF_A_TIME = "year month day half hour minute second fraction sign zone_hour zone_minute"


@lru_cache(maxsize=4096)
def match_shape(shape: str) -> re.Match[str] | None:
    """Where each field of a stamp stands."""
    if len(shape) > 80:
        return None
    spaced = re.sub(r"\s", " ", shape)
    return next((match for pattern in _PATTERNS if (match := pattern.fullmatch(spaced))), None)


def is_stamp(cell: str) -> bool:
    return match_shape(_shape(cell)) is not None


def is_interval(cell: str) -> bool:
    """As in `31.10.2021 02:00 (CET) - 31.10.2021 03:00`."""
    start, _, end = cell.replace("(", "").replace(")", "").partition(" - ")
    return bool(end) and has_clock(start) and has_clock(end)


def has_clock(cell: str) -> bool:
    match = match_shape(_shape(cell))
    return match is not None and match.groupdict().get("hour") is not None


def is_clock(cell: str) -> bool:
    return _CLOCK_ALONE.fullmatch(_shape(cell.strip())) is not None


def _shape(cell: str) -> str:
    return re.sub("[1-9]", "0", cell)


@dataclass(frozen=True, eq=False)
class Stamps:
    column: RawColumn
    wall: Floats
    """Seconds since 1970 on the file's own clock."""
    offset_s: Floats
    """That clock's offset from UTC. NaN where the stamp does not say."""
    has_clock: Flags
    notes: tuple[str, ...] = ()
    closes_days: bool = False
    unknown_zone: int | None = None
    """The first row whose zone is a name that does not settle its offset."""


def parse_stamps(table: Table, column: RawColumn, day_first: bool | None) -> Stamps:
    if (seconds := _unix_seconds(column)) is not None:
        return Stamps(column, seconds, np.zeros(len(seconds)), np.ones(len(seconds), dtype=bool))
    field = _fields(table, column)
    if day_first is None and table.timing:
        day_first = table.timing.day_first
    notes = []
    if field["short_year"].any():
        notes.append(_add_century(table, column, field, day_first))
    if field["either_way"].any():
        _order_day_and_month(table, column, field, day_first)

    wall, offset = np.empty(len(column.cells)), np.empty(len(column.cells))
    closes_days = False
    for block in blocks(len(wall)):
        some = {name: field[name][block] for name in _OF_A_TIME.split()}
        midnight, clock, offset[block], valid = _times(some)
        if not valid.all():
            row = block.start + int(valid.argmin())
            cure = ", or check `day_first`" if field["either_way"][row] else ""
            raise table.error(
                row, f"there is no such time as {quoted(column.cells[row])}. Correct it{cure}."
            )
        wall[block] = midnight + clock
        closes_days |= bool((clock == DAY).any())
    offset[field["zoned"] == 0] = np.nan
    unknown_zone = int(field["unknown_zone"].argmax()) if field["unknown_zone"].any() else None
    has_clock = field["has_clock"] > 0
    return Stamps(column, wall, offset, has_clock, tuple(notes), closes_days, unknown_zone)


def _times(field: _Fields) -> tuple[Floats, Floats, Ints, Flags]:
    """In seconds: the day's start, the time of day and the offset. Then whether they exist."""
    month = ((field["year"] - 1970) * 12 + field["month"] - 1).astype("M8[M]")
    first, after = (start.astype("M8[D]").astype(np.int64) for start in (month, month + 1))
    hour = np.where(field["half"] > 0, field["hour"] % 12 + 12 * (field["half"] - 1), field["hour"])
    clock = hour * HOUR + field["minute"] * 60 + field["second"] + field["fraction"] / 1e9
    offset = field["sign"] * (field["zone_hour"] * 60 + field["zone_minute"]) * 60
    valid = (
        _within(field["year"], 1000, 9000)
        & _within(field["month"], 1, 12)
        & (field["day"] >= 1)
        & (field["day"] <= after - first)
        & (np.maximum(field["minute"], field["second"] - 1) < 60)
        & ((field["half"] == 0) | (field["hour"] <= 12))
        & (clock <= DAY)
        & (np.abs(offset) <= 14 * HOUR)
    )
    return (first + field["day"] - 1) * DAY, clock, offset, valid


def _within(values: Ints, low: int, high: int) -> Flags:
    return (values >= low) & (values <= high)


def _unix_seconds(column: RawColumn) -> Floats | None:
    """Ten digits that begin with 19 or 20 are a year, month, day and hour instead."""
    shapes = column.shapes[1]
    if not re.match(r"1[0-8]", column.cells[0]):
        return None
    if all(re.fullmatch(r"0{10}(\.0+)?", shape) for shape in shapes):
        return column.cells.astype(float)
    return column.cells.astype(float) / 1000 if shapes == ["0" * 13] else None


def _fields(table: Table, column: RawColumn) -> _Fields:
    """Cells of one shape have each field in the same place, so its digits are read at once."""
    codes, shapes = column.shapes
    field: _Fields = defaultdict(lambda: np.zeros(len(codes), dtype=np.int64))
    for shape, rows in zip(shapes, rows_by_code(codes), strict=True):
        match = match_shape(shape)
        cell = column.cells[rows[0]]
        if match is None:
            problem = f"{quoted(cell)} is not a date" if cell.strip() else "the date is missing"
            raise table.error(
                rows[0], f"{problem}. Expected one like 2024-03-31 or 2024-03-31 14:00."
            )
        found = {name: text.lower() for name, text in match.groupdict().items() if text}
        if found.get("zone", "z") not in ZONE_HOURS:
            del found["zone"]
            field["unknown_zone"][rows] = "sign" not in found
        for some in (rows[block] for block in blocks(len(rows))):
            text = "".join(column.cells[some].tolist()).encode("ascii", errors="replace")
            digits = np.frombuffer(text, dtype=np.uint8).reshape(len(some), -1) - ord("0")
            for name in found.keys() & _NUMERIC.split():
                start, end = match.span(name)
                places = 10 ** np.arange(end - start - 1, -1, -1)
                scale = 10 ** (9 - end + start) if name == "fraction" else 1
                field[name][some] = digits[:, start:end] @ places * scale
        for name, value in _implied(found).items():
            if value:
                field[name][rows] = value
    return field


def _implied(found: dict[str, str]) -> dict[str, int]:
    """The fields that a shape settles by itself. Zero means that it does not."""
    zone_hours = 0 if "sign" in found else ZONE_HOURS[found.get("zone", "z")]
    short_year = len(found["year"]) == 2
    return {
        "month": MONTHS.get(found.get("name", ""), 0),
        "day": not found.keys() & {"day", "former"},
        "either_way": "former" in found,
        "short_year": short_year,
        "maybe_year_first": short_year and found.get("mark") == "-",
        "has_clock": "hour" in found,
        "half": {"a": 1, "p": 2}.get(found.get("half", ""), 0),
        "zoned": bool(found.keys() & {"zone", "sign"}),
        "sign": 1 if found.get("sign", "+") == "+" else -1,
        "zone_hour": zone_hours,
    }


def _add_century(table: Table, column: RawColumn, field: _Fields, day_first: bool | None) -> str:
    if day_first is None and field["maybe_year_first"].any():
        row = int(field["maybe_year_first"].argmax())
        raise table.error(
            row,
            f"{quoted(column.cells[row])} could begin with the day, the month or the year. "
            "Write the year in full or, if it comes last, set `day_first`.",
        )
    latest = date.today().year + 1
    short = field["short_year"] > 0
    years = field["year"][short] = latest - (latest - field["year"][short]) % 100
    return f"{table.path}: years of two digits were read as {years.min()} to {years.max()}."


def _order_day_and_month(
    table: Table, column: RawColumn, field: _Fields, day_first: bool | None
) -> None:
    former, latter = field["former"], field["latter"]
    if day_first is None:
        by_day, by_month = np.count_nonzero(former > 12), np.count_nonzero(latter > 12)
        if not by_day and not by_month and (former != latter).any():
            row = int(np.argmax(former != latter))
            raise table.error(
                row,
                f"{quoted(column.cells[row])} could have the day or the month first. "
                "Set `day_first` to true or false.",
            )
        day_first = bool(by_day >= by_month)
    field["day"] += former if day_first else latter
    field["month"] += latter if day_first else former
