"""Days of the year, seasons and periods, as people write them."""

import re
from datetime import date, datetime
from zoneinfo import ZoneInfo

from basin.errors import InputError
from basin.time.calendar import DAY, MONTH_STARTS, YEAR_DAYS, Calendar, Period, Season, stage_days

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)


def day_of_year(text: str) -> int:
    """The day of "May 1" or "1 May", with 1 January as 0."""
    found = re.fullmatch(r"([a-z]+) *(\d\d?)|(\d\d?) *([a-z]+)", text.strip().lower())
    month = _month(found[1] or found[4]) if found else None
    if not found or month is None:
        raise InputError(f"'{text.strip()}' is not a day of the year. Write it as \"May 1\".")
    day, days = int(found[2] or found[3]), _days_of(month)
    if (month, day) == (1, 29):
        return days.last
    if not 1 <= day <= days.last - days.first + 1:
        raise InputError(f"{_MONTHS[month].title()} has no day {day}.")
    return days.first + day - 1


def season(text: str) -> Season:
    """A range of days, months or weeks, both ends included; or a single one of them."""
    ends = [end.strip().lower() for end in text.split("..")]
    read = _week if ends[0].startswith("week") else _day_or_month
    spans = [read(end) for end in ends]
    if len(spans) > 2 or spans[0] is None or spans[-1] is None:
        raise InputError(
            f"'{text}' is not a season. Write it as \"May 1 .. Oct 31\", "
            'or as "weeks 18 .. 43" with weeks from 1 to 52.'
        )
    return Season(spans[0].first, spans[-1].last)


def period(text: str, calendar: Calendar) -> Period:
    """From a date or a time to another. A last date is included."""
    ends = [end.strip() for end in text.split("..", 1)]
    try:
        start, end = _moment(ends[0], calendar, 0), _moment(ends[-1], calendar, DAY)
    except (ValueError, OverflowError):
        raise InputError(
            f"'{text}' is not a period. Write it as \"2026-03-02..2026-03-13\", "
            'or as "2026-03-02 08:00..2026-03-02 16:00".'
        ) from None
    if end <= start:
        raise InputError(f"'{text}' does not end after it starts. Were they swapped?")
    return Period(start, end)


def moment(text: str, calendar: Calendar) -> float:
    """A date's start, or a time. With no offset it is in the plant's zone."""
    try:
        return _moment(text.strip(), calendar, 0)
    except (ValueError, OverflowError):
        raise InputError(f"'{text}' is not a time. Write it as \"2026-03-02 08:00\".") from None


def _moment(text: str, calendar: Calendar, into_day_s: float) -> float:
    if len(text) <= len("2026-03-02"):
        return calendar.midnight(date.fromisoformat(text)) + into_day_s
    written = datetime.fromisoformat(text)
    return written.replace(tzinfo=written.tzinfo or ZoneInfo(calendar.zone)).timestamp()


def _month(word: str) -> int | None:
    return next((i for i, name in enumerate(_MONTHS) if word[2:] and name.startswith(word)), None)


def _days_of(month: int) -> Season:
    return Season(MONTH_STARTS[month], (*MONTH_STARTS, YEAR_DAYS)[month + 1] - 1)


def _day_or_month(text: str) -> Season | None:
    if (month := _month(text)) is not None:
        return _days_of(month)
    if not re.fullmatch(r"[a-z]+ *\d+|\d+ *[a-z]+", text):
        return None
    day = day_of_year(text.title())
    return Season(day, day)


def _week(text: str) -> Season | None:
    found = re.fullmatch(r"(?:weeks? *)?(\d\d?)", text)
    if not found or not 1 <= (week := int(found[1])) <= 52:
        return None
    time_grid = stage_days("week")
    return Season(int(time_grid[week - 1]), int(time_grid[week]) - 1)
