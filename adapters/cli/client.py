"""The command line's HTTP client for the service: only the standard library, for a quick start."""

import json
import os
import pwd
import ssl
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from adapters.storage.state_folder import AUTHOR_HEADER, Contact, StateFolder, read_contact
from basin.errors import InputError

_PATIENCE_S = 60.0
_NO_CHECK_TIME = 0x200000
"""An OpenSSL flag. A certificate that has expired must not stop an operator from taking over."""


class Refusal(InputError):
    def __init__(self, message: str, limits: list[str]) -> None:
        super().__init__(message)
        self.limits = limits


def call(state: Path, method: str, path: str, body: object = None) -> Any:
    """Raises `Refusal` if the service says no, and `ConnectionError` if it does not answer."""
    absent = ConnectionError(f"The service is not running on the state folder {state}.")
    if not (contact := read_contact(StateFolder(state))):
        raise absent
    headers = {
        "Authorization": f"Bearer {contact.token}",
        AUTHOR_HEADER: quote(system_user(), errors="replace"),
        "Content-Type": "application/json",
    }
    connection = _connection(contact)
    try:
        connection.connect()
    except ssl.SSLError as error:
        raise ConnectionError(f"{contact.url} is not trusted: {error}") from error
    except OSError as error:
        raise absent from error
    try:
        connection.request(method, path, None if body is None else json.dumps(body), headers)
        response = connection.getresponse()
        answer = json.loads(response.read())
        if response.status == 401:  # another service has the port now
            raise absent
        if response.status == 200:
            return answer
        raise Refusal(answer["message"], answer["limits"])
    except (OSError, HTTPException, ValueError, KeyError, TypeError) as error:
        if error is absent:
            raise
        raise ConnectionError(
            f"The service at {contact.url} gave no proper answer ({error}). A command may have "
            "taken effect all the same: see `forebay status`."
        ) from error
    finally:
        connection.close()


def segment(name: str) -> str:
    if not name or "/" in name:
        raise InputError(f"'{name}' is not the name of a reservoir or an outlet.")
    return quote(name, safe="", errors="replace")


def system_user() -> str:
    try:
        name = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # as in some containers
        name = f"uid {os.getuid()}"
    caller = os.environ.get("SUDO_USER", name)
    return name if caller == name else f"{name} (sudo by {caller})"


def _connection(contact: Contact) -> HTTPConnection:
    address = urlsplit(contact.url).netloc
    if not contact.certificate:
        return HTTPConnection(address, timeout=_PATIENCE_S)
    # Only the service's own certificate is trusted, so the names in it do not matter.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME
    context.load_verify_locations(cadata=contact.certificate)
    return HTTPSConnection(address, timeout=_PATIENCE_S, context=context)
