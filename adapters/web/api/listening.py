"""Where the API listens, and with which certificate."""

import errno
import re
import socket
import ssl
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from basin.errors import InputError

LOOPBACK, USUAL_PORT = "127.0.0.1", 8650
_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


@dataclass(frozen=True)
class Tls:
    certificate: Path
    key: Path
    pem: str  # the service's own certificate, without its chain


@dataclass(frozen=True)
class Listening:
    host: str = LOOPBACK
    port: int | None = None  # None: the usual one, or else any that is free
    tls: Tls | None = None
    names: tuple[str, ...] = ()  # further host names by which browsers know the service

    def bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        port = USUAL_PORT if self.port is None else self.port
        try:
            return socket.create_server((self.host, port), family=family)
        except OSError as error:
            taken = error.errno == errno.EADDRINUSE
            if taken and self.port is None:
                return socket.create_server((self.host, 0), family=family)
            cause = "the port is taken" if taken else error.strerror
            raise InputError(
                f"Cannot listen on {self.host}:{port}: {cause}. Give --listen another address."
            ) from error

    def url(self, bound: socket.socket) -> str:
        """The address that works from this machine."""
        host, port = bound.getsockname()[:2]
        if ip_address(host).is_unspecified:
            host = "::1" if ":" in host else LOOPBACK
        host = f"[{host}]" if ":" in host else host
        return f"{'https' if self.tls else 'http'}://{host}:{port}"


def listening_at(
    listen: str | None,
    certificate: Path | None = None,
    key: Path | None = None,
    names: list[str] | None = None,
) -> Listening:
    tls, known = _tls(certificate, key), tuple(name.lower() for name in names or ())
    if listen is None:
        return Listening(tls=tls, names=known)
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):([0-9]{1,5})", listen, re.ASCII)
    if not match or int(match[3]) > 65535:
        raise InputError(f"--listen is '{listen}'. Give HOST:PORT, as in {LOOPBACK}:{USUAL_PORT}.")
    return Listening((match[1] or match[2]).lower(), int(match[3]), tls, known)


def _tls(certificate: Path | None, key: Path | None) -> Tls | None:
    if not (certificate or key):
        return None
    if not (certificate and key):
        raise InputError("Give --tls-cert and --tls-key together.")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, lambda: b"")
        return Tls(certificate, key, _CERTIFICATE.findall(certificate.read_text("latin-1"))[0])
    except (OSError, IndexError) as error:
        raise InputError(
            f"--tls-cert {certificate} and --tls-key {key} cannot be used: {error}. "
            "Give a PEM certificate and its key, with no passphrase."
        ) from error
