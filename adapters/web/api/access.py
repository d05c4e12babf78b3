"""From a password, a link or a token to a name and a role."""

import hmac
import logging
import secrets
import threading
import time
from math import ceil

from pydantic import BaseModel

from adapters.storage.state_folder import StateFolder
from adapters.storage.users import Role, User, Users, digest, knows_password
from adapters.web.api.refusals import Refused
from adapters.web.api.sessions import Sessions
from adapters.web.api.throttle import Throttle
from basin.errors import InputError

log = logging.getLogger(__name__)

FREE_BY_NAME, FREE_BY_ADDRESS = 5, 20
_LINK_LIFE_S = 3600.0


class Identity(BaseModel):
    name: str
    role: Role


class Access:
    def __init__(self, folder: StateFolder) -> None:
        self._users, self.sessions = Users(folder), Sessions(folder.path / "sessions.json")
        self.folder_token = secrets.token_urlsafe(32)
        self._by_name, self._by_address = Throttle(FREE_BY_NAME), Throttle(FREE_BY_ADDRESS)
        self._links: dict[str, tuple[str, float]] = {}
        self._lock, self._trouble = threading.Lock(), ""

    def admit_attempt(self, name: str, address: str) -> None:
        """An attempt counts as failed until it succeeds, so that many at once gain nothing."""
        with self._lock:
            if wait := ceil(max(self._by_name.wait_s(name), self._by_address.wait_s(address))):
                message = f"Too many failed sign-ins. Try again in {wait} s."
                raise Refused(429, "throttled", message, {"Retry-After": str(wait)})
            self._by_name.fail(name)
            self._by_address.fail(address)

    def sign_in(self, name: str, password: str, address: str) -> tuple[Identity, str]:
        user = self._known().get(name)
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
        user = self._known().get(name)
        return self.sessions.begin(name, user.stamp if user else None)

    def identify(self, token: str, author: str) -> Identity | None:
        """`author` is believed only of one who can read the state folder."""
        given = digest(token)
        if hmac.compare_digest(given, digest(self.folder_token)):
            return Identity(name=author, role="operator")
        session = self.sessions.find(token)
        if session and session.stamp is None:
            return Identity(name=session.name, role="operator")
        for user in self._known().values():
            if hmac.compare_digest(given, user.token) or (session and session.stamp == user.stamp):
                return Identity(name=user.name, role=user.role)
        return None

    def _known(self) -> dict[str, User]:
        try:
            users, self._trouble = self._users.all(), ""
        except (InputError, OSError) as error:
            if str(error) != self._trouble:
                log.error("nobody can sign in: %s", error)
            users, self._trouble = {}, str(error)
        return users
