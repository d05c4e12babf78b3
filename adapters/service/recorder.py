"""The journal as the service uses it: one that fails raises an alarm, and control goes on."""

import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from adapters.storage.journal import DAMAGE, Journal, Kind
from adapters.storage.state_folder import StateFolder
from controller.snapshot import Alarm

log = logging.getLogger(__name__)
T = TypeVar("T")

_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_NOTICE_S = 24 * 3600.0


class Recorder:
    def __init__(self, folder: StateFolder) -> None:
        self._path, self._lock = folder.journal, threading.RLock()
        self._journal: Journal | None = None
        self._trouble: str | None = None
        self._set_aside: tuple[str, float] | None = None

    @property
    def alarms(self) -> list[Alarm]:
        alarms = []
        if self._trouble:
            message = (
                f"The journal cannot be written: {self._trouble}. Control goes on, unrecorded."
            )
            alarms.append(Alarm("journal", "critical", message))
        if self._set_aside and time.monotonic() < self._set_aside[1] + _NOTICE_S:
            message = (
                "The journal was corrupt. "
                f"It is kept as {self._set_aside[0]}, and a new one was begun."
            )
            alarms.append(Alarm("journal.corrupt", "critical", message))
        return alarms

    def note(
        self,
        kind: Kind,
        now: float | None,
        summary: str,
        details: Mapping[str, Any] | None = None,
        author: str = "",
    ) -> None:
        self.attempt(
            lambda journal: journal.note(kind, now, summary, details or {}, author), proves=False
        )

    def attempt(self, action: Callable[[Journal], T], proves: bool = True) -> T | None:
        """A success clears the alarm only if it `proves` that a whole decision can be written."""
        with self._lock:
            if not os.path.lexists(self._path):  # or SQLite would write on to a deleted file
                self.close()
            for _ in range(2):
                try:
                    self._journal = self._journal or Journal(self._path)
                    result = action(self._journal)
                except DAMAGE as error:
                    if not self._trouble:
                        log.error("the journal failed: %s", error)
                    self._trouble = str(error)
                    if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _CORRUPT:
                        return None
                    self._begin_anew()
                else:
                    self._trouble = None if proves else self._trouble
                    return result
            return None

    def close(self) -> None:
        with self._lock, suppress(sqlite3.Error):
            journal, self._journal = self._journal, None
            if journal:
                journal.close()

    def _begin_anew(self) -> None:
        """Nothing is deleted: what is left of the old journal may yet be recovered."""
        self.close()
        name = f"journal.corrupt-{time.time_ns()}.sqlite"
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                self._path.with_name(self._path.name + suffix).rename(
                    self._path.with_name(name + suffix)
                )
        self._set_aside = name, time.monotonic()
