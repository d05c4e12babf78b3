"""The journal for those who only read it: opened without disturbing the service, and as CSV."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from itertools import islice
from sqlite3 import Error

from adapters.storage.journal import Entry, Journal
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError

COLUMNS = ("id", "written", "time", "kind", "seq", "author", "reason", "summary", "details")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_ROWS_A_CHUNK = 200


class Unreadable(InputError):
    """The journal is absent or damaged."""


@contextmanager
def reading(folder: StateFolder) -> Iterator[Journal]:
    if not folder.journal.is_file():
        raise Unreadable(f"There is no journal in {folder.path}. Is that the state folder?")
    try:
        with closing(Journal(folder.journal, read_only=True)) as journal:
            yield journal
    except Error as error:
        raise Unreadable(f"{folder.journal} cannot be read: {error}.") from error


def csv_chunks(entries: Iterable[Entry]) -> Iterator[str]:
    rows = map(_row, entries)
    chunk: list[tuple[object, ...]] = [COLUMNS]
    while chunk:
        text = io.StringIO()
        csv.writer(text).writerows(chunk)
        yield text.getvalue()
        chunk = list(islice(rows, _ROWS_A_CHUNK))


def utc(time: float) -> str:
    return datetime.fromtimestamp(round(time, 3), UTC).isoformat()


def _row(entry: Entry) -> tuple[object, ...]:
    texts = (
        entry.author,
        str(entry.details.get("reason", "")),
        entry.summary,
        json.dumps(entry.details, ensure_ascii=False),
    )
    time = "" if entry.time is None else utc(entry.time)
    return (entry.id, utc(entry.written), time, entry.kind, entry.seq, *map(_as_text, texts))


def _as_text(cell: str) -> str:
    """A spreadsheet would run such a cell as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA) or cell.lstrip().startswith(_FORMULA) else cell
