"""The state folder: its files, its lock, and how the command line finds its service."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from adapters.storage.formats import CONTACT_FORMAT
from basin.errors import InputError

AUTHOR_HEADER = "Forebay-Author"
"""With the folder's token, the name to sign with, percent-encoded."""
_BYTES = 16 * 1024


@dataclass(frozen=True)
class StateFolder:
    path: Path

    @property
    def orders(self) -> Path:
        return self.path / "orders"

    @property
    def journal(self) -> Path:
        return self.path / "journal.sqlite"

    @property
    def plans(self) -> Path:
        """Each plan that a journalled decision was made on, by its digest."""
        return self.path / "plans"

    def create(self) -> None:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--state {self.path} cannot be made: {error.strerror}.") from error

    @contextmanager
    def owned(self) -> Iterator[None]:
        """Lock the folder itself, so that no file need be made. The lock dies with the process."""
        self.create()
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise InputError(
                    f"Another service is already running on the state folder {self.path}. "
                    "A plant has one commander: stop that one first."
                ) from error
            yield
        finally:
            os.close(descriptor)


@dataclass(frozen=True)
class Contact:
    url: str
    token: str = field(repr=False)  # an operator's, until the service stops
    certificate: str | None = None  # the service's own, as PEM


def read_contact(folder: StateFolder) -> Contact | None:
    try:
        document = json.loads((folder.path / "api.json").read_bytes())
        return Contact(document["url"], document["token"], document["certificate"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def write_contact(folder: StateFolder, contact: Contact | None) -> None:
    """None says that the service has stopped. The size is fixed, so a full disk cannot refuse."""
    given = contact and {
        "url": contact.url,
        "token": contact.token,
        "certificate": contact.certificate,
    }
    text = json.dumps({"format": CONTACT_FORMAT, **(given or {})}).encode()
    with os.fdopen(os.open(folder.path / "api.json", os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
        os.fchmod(file.fileno(), 0o600)
        file.write(text.ljust(_BYTES - 1) + b"\n")
        file.truncate()
