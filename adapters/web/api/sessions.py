"""Who is signed in. Sessions outlast a restart, so that an open console recovers by itself."""

import json
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from adapters.storage.codec import flattened, unflattened
from adapters.storage.files import replacing
from adapters.storage.formats import SESSIONS_FORMAT
from adapters.storage.users import digest

LIFE_S = 24 * 3600
_MOST_A_USER = 32


@dataclass(frozen=True)
class Session:
    name: str
    stamp: str | None  # the user's; None for an operator who has no account, and came by a link
    until: float


class Sessions:
    """Only digests of the tokens are kept. So a look-up's timing says nothing of a token."""

    def __init__(self, path: Path, clock: Callable[[], float] = time.time) -> None:
        self._path, self._clock, self._lock = path, clock, threading.Lock()
        self._open: dict[str, Session] = {}
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            document = json.loads(path.read_bytes())
            if document["format"] == SESSIONS_FORMAT:
                self._open = {
                    k: unflattened(Session, s) for k, s in document["open"].items() if s["stamp"]
                }

    def begin(self, name: str, stamp: str | None) -> str:
        token, now = secrets.token_urlsafe(32), self._clock()
        with self._lock:
            surplus = [k for k, s in self._open.items() if s.name == name][: 1 - _MOST_A_USER]
            kept = {k: s for k, s in self._open.items() if s.until > now and k not in surplus}
            self._save({**kept, digest(token): Session(name, stamp, now + LIFE_S)})
        return token

    def find(self, token: str) -> Session | None:
        session = self._open.get(digest(token))
        return session if session and self._clock() < session.until else None

    def end(self, token: str) -> None:
        with self._lock:
            self._save({k: s for k, s in self._open.items() if k != digest(token)})

    def _save(self, sessions: dict[str, Session]) -> None:
        self._open = sessions
        document = {"format": SESSIONS_FORMAT, "open": flattened(sessions)}
        try:
            with replacing(self._path, 0o600) as scratch:
                scratch.write_text(json.dumps(document))
        except OSError:  # a full disk must neither bar a sign-in nor revive an ended session
            with suppress(OSError):
                self._path.unlink()
