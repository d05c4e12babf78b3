"""Authentication: from a password, a link or a token to a name and a role.

Sessions outlast a restart, so that an open console recovers by itself. Failed sign-ins are
throttled by name and by address.
"""

import hmac
import json
import logging
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from pydantic import BaseModel

from adapters.storage.codec import flattened, unflattened
from adapters.storage.files import replacing
from adapters.storage.formats import SESSIONS_FORMAT
from adapters.storage.state_folder import StateFolder
from adapters.storage.users import Role, User, Users, digest, knows_password
from adapters.web.api.refusals import Refused
from basin.errors import InputError

_FIRST_WAIT_S, _LONGEST_WAIT_S, _FORGET_S = 15.0, 300.0, 3600.0

LIFE_S = 24 * 3600
_MOST_A_USER = 32

log = logging.getLogger(__name__)

FREE_BY_NAME, FREE_BY_ADDRESS = 5, 20
_LINK_LIFE_S = 3600.0


class Throttle:
    """After `free` failures, each further one doubles the wait. It keeps `size` keys at most."""

    def __init__(
        self, free: int, size: int = 4096, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._free, self._size, self._clock = free, size, clock
        self._failures: dict[str, tuple[int, float]] = {}

    def __len__(self) -> int:
        return len(self._failures)

    def wait_s(self, key: str) -> float:
        count, last = self._failures.get(key, (0, 0.0))
        if count < self._free:
            return 0.0
        wait = min(_FIRST_WAIT_S * 2.0 ** min(count - self._free, 10), _LONGEST_WAIT_S)
        return max(last + wait - self._clock(), 0.0)

    def fail(self, key: str) -> None:
        now = self._clock()
        count, last = self._failures.pop(key, (0, now))
        if len(self._failures) >= self._size:
            # Dropping the oldest instead would let a stream of new keys free a throttled one.
            del self._failures[min(self._failures, key=self._failures.__getitem__)]
        self._failures[key] = (count if now - last < _FORGET_S else 0) + 1, now

    def take_back(self, key: str) -> None:
        count, last = self._failures.pop(key, (0, 0.0))
        if count > 1:
            self._failures[key] = count - 1, last

    def forget(self, key: str) -> None:
        self._failures.pop(key, None)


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


class Identity(BaseModel):
    name: str
    role: Role


class Access:
    """Checks credentials against the users, the sessions and the sign-in links."""

    def __init__(self, folder: StateFolder) -> None:
        self._users, self.sessions = Users(folder), Sessions(folder.path / "sessions.json")
        self.folder_token = secrets.token_urlsafe(32)
        self._by_name, self._by_address = Throttle(FREE_BY_NAME), Throttle(FREE_BY_ADDRESS)
        self._links: dict[str, tuple[str, float]] = {}
        self._lock, self._last_error = threading.Lock(), ""

    def admit_attempt(self, name: str, address: str) -> None:
        """An attempt counts as failed until it succeeds, so parallel guesses gain nothing."""
        with self._lock:
            if wait := ceil(max(self._by_name.wait_s(name), self._by_address.wait_s(address))):
                message = f"Too many failed sign-ins. Try again in {wait} s."
                raise Refused(429, "throttled", message, {"Retry-After": str(wait)})
            self._by_name.fail(name)
            self._by_address.fail(address)

    def sign_in(self, name: str, password: str, address: str) -> tuple[Identity, str]:
        user = self._read_users().get(name)
        if not knows_password(user, password) or user is None:
            # An unknown name is not logged: it may be a password typed into the wrong field.
            log.warning("a sign-in as %s from %s failed", name if user else "a stranger", address)
            raise Refused(401, "unauthorized", "The name or the password is wrong.")
        with self._lock:
            self._by_name.forget(name)
            self._by_address.take_back(address)
        log.info("%s signed in from %s", name, address)
        return Identity(name=name, role=user.role), self.sessions.begin(name, user.stamp)

    def new_link_code(self, name: str) -> str:
        code = secrets.token_urlsafe(24)
        self._links[digest(code)] = name, time.monotonic() + _LINK_LIFE_S
        return code

    def redeem(self, code: str) -> str | None:
        """A session's token, for the first to bring the code. An account keeps its own role."""
        name, until = self._links.pop(digest(code), ("", 0.0))
        if time.monotonic() >= until:
            return None
        user = self._read_users().get(name)
        return self.sessions.begin(name, user.stamp if user else None)

    def identify(self, token: str, author: str) -> Identity | None:
        """`author` is trusted only with the state folder's own token, as the command line sends."""
        given = digest(token)
        if hmac.compare_digest(given, digest(self.folder_token)):
            return Identity(name=author, role="operator")
        session = self.sessions.find(token)
        if session and session.stamp is None:
            return Identity(name=session.name, role="operator")
        for user in self._read_users().values():
            if hmac.compare_digest(given, user.token) or (session and session.stamp == user.stamp):
                return Identity(name=user.name, role=user.role)
        return None

    def _read_users(self) -> dict[str, User]:
        try:
            users, self._last_error = self._users.all(), ""
        except (InputError, OSError) as error:
            if str(error) != self._last_error:
                log.error("nobody can sign in: %s", error)
            users, self._last_error = {}, str(error)
        return users
