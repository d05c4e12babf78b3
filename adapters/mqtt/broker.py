"""Where the broker is, and how to prove who we are. Secrets never appear on a command line."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from basin.errors import InputError

PASSWORD_VARIABLE = "FOREBAY_MQTT_PASSWORD"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def broker_at(
    url: str,
    password_file: Path | None = None,
    ca: Path | None = None,
    cert: Path | None = None,
    key: Path | None = None,
) -> Broker:
    """`url` is mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS."""
    try:
        parts = urlsplit(url)
        port, host = parts.port, parts.hostname
    except ValueError:
        host = None
    if not host or parts.scheme not in ("mqtt", "mqtts") or port == 0:
        raise InputError("--broker must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.")
    if parts.password:
        raise InputError(
            "--broker holds a password, which other users of this machine could see. "
            f"Use --mqtt-password-file, or set {PASSWORD_VARIABLE}."
        )
    if parts.scheme == "mqtt" and (ca or cert or key):
        raise InputError("Certificates are only used with TLS. Give --broker as mqtts://HOST:PORT.")
    user = unquote(parts.username) if parts.username else None
    if password_file and not user:
        raise InputError(
            "--mqtt-password-file needs a user: give --broker as mqtts://USER@HOST:PORT."
        )
    password = _read(password_file) if password_file else os.environ.get(PASSWORD_VARIABLE)
    tls = _context(ca, cert, key) if parts.scheme == "mqtts" else None
    return Broker(host, port or (8883 if tls else 1883), tls, user, password)


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise InputError(f"--mqtt-password-file {path} cannot be read as text.") from error


def _context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    if key and not cert:
        raise InputError("--mqtt-key needs its certificate. Give --mqtt-cert too.")
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password=lambda: b"")
    except OSError as error:
        files = ", ".join(str(path) for path in (ca, cert, key) if path)
        raise InputError(
            f"The TLS files ({files}) cannot be loaded: {error}. They must be PEM."
        ) from error
    return context
