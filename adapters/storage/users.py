"""Who may sign in. Passwords are kept as scrypt hashes, and tokens as SHA-256 digests."""

import fcntl
import hashlib
import hmac
import json
import os
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from adapters.storage.codec import flattened, unflattened
from adapters.storage.files import replacing
from adapters.storage.formats import USERS_FORMAT
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError

SHORTEST_PASSWORD, LONGEST_PASSWORD, LONGEST_NAME = 8, 1024, 64
Role: TypeAlias = Literal["viewer", "operator"]

_COST = "16384:8:5"
"""scrypt's N, r and p. They take 16 MB, which a small computer beside a plant can spare."""
_NOBODY = f"scrypt:{_COST}:{'0' * 32}:"


@dataclass(frozen=True)
class User:
    name: str
    role: Role
    password: str  # scrypt:N:r:p:salt:hash
    token: str = ""  # the digest of a lasting bearer token

    @property
    def stamp(self) -> str:
        """Changes whenever the user is added anew, and so ends their sessions."""
        return digest(self.password)


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Users:
    """The file is read each time, so that a change reaches a running service at once."""

    def __init__(self, folder: StateFolder) -> None:
        self._folder, self._path = folder, folder.path / "users.json"

    def all(self) -> dict[str, User]:
        try:
            document = json.loads(self._path.read_bytes())
            if document["format"] > USERS_FORMAT:
                raise InputError(f"{self._path} was written by a later Forebay. Upgrade this one.")
            return {given["name"]: unflattened(User, given) for given in document["users"]}
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self._path} is damaged. Restore it, or delete it and add the users again."
            ) from error

    def add(self, name: str, role: Role, password: str) -> bool:
        """True if it replaces a user of that name."""
        check_name(name)
        if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
            raise InputError(
                f"A password has from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters."
            )
        user = User(name, role, _hashed(password, f"scrypt:{_COST}:{secrets.token_hex(16)}:"))
        self._folder.create()
        with self._editing() as users:
            existed, users[name] = name in users, user
        return existed

    def remove(self, name: str) -> None:
        self._require(name)
        with self._editing() as users:
            users.pop(name, None)

    def new_token(self, name: str) -> str:
        """It replaces the user's earlier one."""
        self._require(name)
        token = secrets.token_urlsafe(32)
        with self._editing() as users:
            users[name] = replace(users[name], token=digest(token))
        return token

    def _require(self, name: str) -> None:
        if name not in (users := self.all()):
            choices = f"Choose from {', '.join(users)}." if users else "It has none."
            raise InputError(f"There is no user '{name}' in {self._folder.path}. {choices}")

    @contextmanager
    def _editing(self) -> Iterator[dict[str, User]]:
        owner = self._folder.path.stat()
        with os.fdopen(
            os.open(self._folder.path / "users.lock", os.O_RDONLY | os.O_CREAT, 0o644)
        ) as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            users = self.all()
            yield users
            document = {"format": USERS_FORMAT, "users": [*map(flattened, users.values())]}
            with replacing(self._path, 0o600) as scratch:
                scratch.write_text(json.dumps(document, indent=1) + "\n")
                with suppress(PermissionError):  # written by root, the service must still read it
                    os.chown(scratch, owner.st_uid, owner.st_gid)


def check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w.@'-]*( [\w.@'-]+)*", name) or len(name) > LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot be a user's name. Use up to {LONGEST_NAME} letters, digits, spaces "
            "and . @ ' - _, beginning with a letter or a digit."
        )


def knows_password(user: User | None, password: str) -> bool:
    """It takes as long for a user who does not exist."""
    stored = user.password if user else _NOBODY
    return hmac.compare_digest(_hashed(password, stored), stored)


def _hashed(password: str, like: str) -> str:
    recipe = like.rpartition(":")[0]
    _, n, r, p, salt = recipe.split(":")
    secret = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(
        secret, salt=bytes.fromhex(salt), n=int(n), r=int(r), p=int(p), maxmem=2**28, dklen=32
    )
    return f"{recipe}:{key.hex()}"
