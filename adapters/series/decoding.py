"""From a file to text: unpacking within a limit on size, code pages and line ends."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from basin.errors import InputError

LARGEST_BYTES = 500_000_000
ZIP = b"PK\x03\x04"
_CHUNK_BYTES = 1 << 20
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one locked with a password",
    b"\x1f\x8b": "compressed twice",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"%PDF": "a PDF document",
}


def read_unpacked(path: Path) -> bytes:
    """A workbook stays zipped, but its unpacked size has been checked."""
    check_size(path.stat().st_size, path)
    with path.open("rb") as file:
        data = b"".join(_chunks(file, path))
    try:
        if data.startswith(b"\x1f\x8b"):
            # The size in a gzip's trailer may be false, so a first pass counts and keeps nothing.
            for _ in _chunks(gzip.GzipFile(fileobj=io.BytesIO(data)), path):
                pass
            data = gzip.decompress(data)
        return _unzipped(data, path) if data.startswith(ZIP) else data
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path}: this compressed file or workbook is damaged, cut short or locked. "
            "Fetch or save it again."
        ) from None


def check_size(size: int, path: Path) -> None:
    if size > LARGEST_BYTES:
        raise InputError(
            f"{path}: this file is over the limit of {LARGEST_BYTES / 1e6:,.0f} MB, uncompressed. "
            "Export fewer columns or a longer interval."
        )


def _chunks(stream: io.BufferedIOBase, path: Path) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        check_size(size, path)
        yield chunk


def _unzipped(data: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [
            each
            for each in archive.infolist()
            if not each.filename.endswith("/") and not each.filename.startswith("__MACOSX")
        ]
        check_size(sum(each.file_size for each in archive.infolist()), path)
        if any(
            each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members
        ):
            raise InputError(f"{path}: this archive is packed in an unusual way. Unpack it first.")
        if "[Content_Types].xml" in archive.namelist():
            return data
        if len(members) != 1:
            raise InputError(
                f"{path}: this is an archive of {len(members)} files, not an xlsx workbook. "
                "Unpack it, or save the table as xlsx or CSV."
            )
        with archive.open(members[0]) as stream:
            return b"".join(iter(lambda: stream.read(_CHUNK_BYTES), b""))


def decode(data: bytes, path: Path, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its code page had to be assumed."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this file is {kind}. Save the table as CSV or xlsx.")
    known = _marked(data) or encoding or _unmarked_utf16(data) or _declared(data)
    notes: tuple[str, ...] = ()
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f'{path}: `encoding` is "{encoding}", which is not known. '
            'Expected one such as "utf-8", "cp1252" or "shift_jis".'
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise InputError(
                f"{path}, line {line}: this is not {known} text. "
                "Set `encoding` to the file's own, or save it again as UTF-8."
            ) from None
        # Digits are the same in every code page, so a wrong guess can only garble a name.
        text = data.decode("cp1252", errors="replace")
        notes = (
            f"{path}, line {line}: not UTF-8, so read as Windows-1252. "
            "If names look wrong, set `encoding`.",
        )
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{path}, line {line}: this is not text. Save the table as CSV, or set `encoding`."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes


def unicode_encoding(data: bytes) -> str:
    """For a file that has to be Unicode."""
    return _marked(data) or _unmarked_utf16(data) or "utf-8"


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _declared(data: bytes) -> str | None:
    """An XML file's code page. Editors often save a file anew and leave a claim of Unicode."""
    found = re.match(rb"""\s*<\?xml[^>]{0,80}encoding=["'](?!(?i:utf))([\w-]{1,40})""", data)
    return found[1].decode() if found else None


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) * 4 <= min(len(data), 2000):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
