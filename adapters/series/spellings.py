"""The spellings of a date and time. Patterns match shapes, in which every digit is 0."""

import re
from functools import lru_cache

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
