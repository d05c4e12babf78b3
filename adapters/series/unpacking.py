"""A file's bytes, unpacked and within the limit on size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from basin.errors import InputError

LARGEST_BYTES = 500_000_000
ZIP = b"PK\x03\x04"
_CHUNK_BYTES = 1 << 20
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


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
