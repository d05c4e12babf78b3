"""The journal: every decision, command and alarm, in SQLite.

A decision's inputs are stored with it. Those that change far less often than each tick are
stored once for each chapter of decisions, and go when their chapter does.
"""

import base64
import hashlib
import json
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from adapters.storage.codec import decode, encode
from adapters.storage.formats import JOURNAL_FORMAT
from basin.errors import InputError
from basin.hydrology.forecast import Forecast
from basin.plant.plant import Plant
from controller.estimation.estimator import Estimate
from controller.forecasting.skill import Skill
from controller.scheduling.schedule import Schedule
from controller.snapshot import Snapshot
from planners.weekly import WeekAhead

Kind: TypeAlias = Literal["decision", "command", "alarm", "service"]

_CHAPTER = 1000
_SLOW_TO_CHANGE = (Plant, Schedule, Forecast, Skill, WeekAhead)
_SCHEMA = """
CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    written REAL NOT NULL,  -- by the wall clock
    time REAL,              -- by the service's clock
    kind TEXT NOT NULL,
    seq INTEGER UNIQUE,
    author TEXT NOT NULL,
    summary TEXT NOT NULL,
    details TEXT NOT NULL,  -- JSON
    inputs BLOB
);
CREATE INDEX entries_by_kind ON entries (kind, id);
CREATE TABLE parts (chapter INTEGER, digest TEXT, content BLOB, PRIMARY KEY (chapter, digest));
CREATE TABLE latest (one INTEGER PRIMARY KEY, seq INTEGER NOT NULL, memory BLOB NOT NULL);
"""
_MIGRATIONS = (
    _SCHEMA,
    "CREATE TABLE command_path (one INTEGER PRIMARY KEY, content BLOB NOT NULL);",
)
"""Each takes a journal from the format of its position to the next."""
_COLUMNS = "id, written, time, kind, seq, author, summary, details"
_MENTIONS = "instr(lower(summary || ' ' || author || ' #' || ifnull(seq, '')), lower(?))"
DAMAGE = (sqlite3.Error, zlib.error, OSError, KeyError, TypeError, ValueError)
"""What reading or writing a journal may raise."""


@dataclass(frozen=True)
class Entry:
    id: int
    written: float
    time: float | None
    kind: Kind
    seq: int | None
    author: str
    summary: str
    details: Mapping[str, Any]


class Journal:
    """One connection, which any thread may use. Readers open their own, and never block it."""

    def __init__(self, path: Path, read_only: bool = False) -> None:
        self._lock = threading.Lock()
        self._kept: dict[tuple[int, int], tuple[object, str]] = {}
        address = f"{path.resolve().as_uri()}?mode={'ro' if read_only else 'rwc'}"
        self._db = sqlite3.connect(
            address, uri=True, timeout=0.25, check_same_thread=False, isolation_level=None
        )
        try:
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > JOURNAL_FORMAT:
                raise InputError(
                    f"{path} is of format {version}, from a later Forebay. Upgrade this one."
                )
            if not read_only:
                self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            if version < JOURNAL_FORMAT and not read_only:
                steps = "".join(_MIGRATIONS[version:])
                self._db.executescript(
                    f"BEGIN; {steps} PRAGMA user_version = {JOURNAL_FORMAT}; COMMIT;"
                )
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def note(
        self,
        kind: Kind,
        now: float | None,
        summary: str,
        details: Mapping[str, Any],
        author: str = "",
    ) -> None:
        """A command is flushed to the disk. The rest outlives the process, if not a power cut."""
        with self._lock:
            self._db.execute(f"PRAGMA synchronous = {'FULL' if kind == 'command' else 'NORMAL'}")
            try:
                self._insert(kind, now, None, author, summary, details, None)
            finally:
                self._db.execute("PRAGMA synchronous = NORMAL")

    def decision(
        self,
        seq: int,
        now: float,
        summary: str,
        details: Mapping[str, Any],
        inputs: Mapping[str, object],
        memory: object,
    ) -> None:
        """`inputs` repeat this decision. `memory` is what the next one starts from."""
        with self._transaction():
            earlier, self._kept = self._kept, {}
            packed = [self._pack(seq // _CHAPTER, thing, earlier) for thing in (inputs, memory)]
            self._insert("decision", now, seq, "", summary, details, packed[0])
            self._db.execute("REPLACE INTO latest VALUES (1, ?, ?)", (seq, packed[1]))

    def latest(self) -> tuple[Entry, Mapping[str, Any], Any] | None:
        """The last decision, its inputs, and the memory that it left."""
        row = self._rows("SELECT seq, memory FROM latest")
        found = self.recall(row[0][0]) if row else None
        return (*found, self._unpack(*row[0])) if found else None

    def keep_command_path(self, record: object) -> None:
        content = json.dumps(encode(record, _spell), separators=(",", ":"))
        self._rows("REPLACE INTO command_path VALUES (1, ?)", content)

    def command_path(self) -> Any:
        """What was last kept, or None."""
        rows = self._rows("SELECT content FROM command_path")
        return decode(json.loads(rows[0][0]), _array) if rows else None

    def highest_seq(self) -> int:
        return int(self._rows("SELECT ifnull(max(seq), 0) FROM entries")[0][0])

    def recall(self, seq: int) -> tuple[Entry, Mapping[str, Any]] | None:
        rows = self._rows(f"SELECT inputs, {_COLUMNS} FROM entries WHERE seq = ?", seq)
        return (_entry(rows[0][1:]), self._unpack(seq, rows[0][0])) if rows else None

    def observations(self) -> Iterator[tuple[Plant, Snapshot, Estimate]]:
        """Each decision's plant, snapshot and estimate, the oldest first. An estimate is stored
        with the decision after it, so one is missing where a tick failed."""
        shared = lru_cache(maxsize=64)(self._part)
        last, before = 0, None
        query = "SELECT id, seq, inputs FROM entries WHERE kind = 'decision' AND id > ? ORDER BY id"
        while rows := self._rows(f"{query} LIMIT 500", last):
            for last, seq, content in rows:  # noqa: B007
                tree, part = (
                    json.loads(zlib.decompress(content))["table"],
                    partial(shared, seq // _CHAPTER),
                )
                estimate = decode(tree["memory"]["fields"]["estimate"], _array, part)
                if before and estimate and _is_of(before, estimate):
                    yield *before, estimate
                before = decode(tree["plant"], _array, part), decode(tree["snapshot"], _array, part)
        if before and (latest := self.latest()) and _is_of(before, latest[2].estimate):
            yield *before, latest[2].estimate

    def search(
        self, text: str = "", kind: Kind | None = None, before: int | None = None, limit: int = 100
    ) -> list[Entry]:
        """The newest entries first. `before` is an entry's id, to page on from."""
        clauses = {
            "id < ?": before,
            "kind = ?": kind,
            _MENTIONS: text or None,
        }
        given = {clause: value for clause, value in clauses.items() if value is not None}
        query = (
            f"SELECT {_COLUMNS} FROM entries WHERE {' AND '.join(given) or 1} ORDER BY id DESC "
            "LIMIT ?"
        )
        return [_entry(row) for row in self._rows(query, *given.values(), limit)]

    def entries(self, text: str = "", kind: Kind | None = None) -> Iterator[Entry]:
        """All that `search` would find, the oldest first."""
        last = 0
        while rows := self._rows(
            f"SELECT {_COLUMNS} FROM entries WHERE id > ? AND {_MENTIONS} AND kind = "
            "ifnull(?, kind) ORDER BY id LIMIT 1000",
            last,
            text,
            kind,
        ):
            yield from map(_entry, rows)
            last = rows[-1][0]

    def prune(self, written_before: float, most: int = 2000) -> int:
        """Delete some of the oldest entries, few enough not to hold up a tick. Return how many."""
        with self._transaction():
            oldest = "SELECT id FROM (SELECT id, written, seq FROM entries ORDER BY id LIMIT ?)"
            unneeded = "written < ? AND ifnull(seq, -1) NOT IN (SELECT seq FROM latest)"
            gone = self._db.execute(
                f"DELETE FROM entries WHERE id IN ({oldest} WHERE {unneeded})",
                (most, written_before),
            )
            self._db.execute(
                "DELETE FROM parts WHERE chapter < (SELECT min(seq) FROM entries) / ?", (_CHAPTER,)
            )
        return gone.rowcount

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock:
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                self._db.execute("COMMIT")
            except BaseException:
                self._kept = {}
                self._db.rollback()
                raise

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def _insert(
        self,
        kind: Kind,
        now: float | None,
        seq: int | None,
        author: str,
        summary: str,
        details: Mapping[str, Any],
        inputs: bytes | None,
    ) -> None:
        row = (time.time(), now, kind, seq, author, summary, json.dumps(details), inputs)
        self._db.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def _pack(
        self, chapter: int, thing: object, earlier: Mapping[tuple[int, int], tuple[object, str]]
    ) -> bytes:
        def share(part: object) -> str | None:
            if not isinstance(part, _SLOW_TO_CHANGE):
                return None
            key = chapter, id(part)
            if (known := self._kept.get(key) or earlier.get(key)) is None:
                content = _squeeze(encode(part, _spell))
                known = part, hashlib.sha256(content).hexdigest()[:24]
                self._db.execute(
                    "INSERT OR IGNORE INTO parts VALUES (?, ?, ?)", (chapter, known[1], content)
                )
            self._kept[key] = known  # holding the part keeps its id from being used again
            return known[1]

        return _squeeze(encode(thing, _spell, share))

    def _unpack(self, seq: int, content: bytes) -> Any:
        return decode(
            json.loads(zlib.decompress(content)), _array, partial(self._part, seq // _CHAPTER)
        )

    def _part(self, chapter: int, digest: str) -> Any:
        query = "SELECT content FROM parts WHERE chapter = ? AND digest = ?"
        ((content,),) = self._rows(query, chapter, digest)
        return self._unpack(chapter * _CHAPTER, content)


def _is_of(decision: tuple[Plant, Snapshot], estimate: Estimate) -> bool:
    """Across an edit of the plant file, an estimate is carried over to other reservoirs."""
    plant, snapshot = decision
    sizes = len(estimate.storage), len(estimate.rivers)
    return estimate.time == snapshot.time and sizes == (len(plant.reservoirs), len(plant.rivers))


def _squeeze(tree: Any) -> bytes:
    return zlib.compress(json.dumps(tree, separators=(",", ":")).encode(), 1)


def _spell(array: NDArray[Any]) -> list[Any]:
    return [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]


def _array(spelt: list[Any]) -> NDArray[Any]:
    return np.frombuffer(base64.b64decode(spelt[2]), spelt[0]).reshape(spelt[1]).copy()


def _entry(row: Any) -> Entry:
    return Entry(*row[:-1], details=json.loads(row[-1]))  # type: ignore[misc]
