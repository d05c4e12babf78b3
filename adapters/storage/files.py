"""Write files so that none is ever seen half written."""

import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from basin.errors import InputError


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yield a scratch file beside `path`, which takes its place once the block ends well."""
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        os.close(os.open(scratch, os.O_CREAT | os.O_EXCL | os.O_WRONLY, mode))
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_all(folder: Path, texts: Mapping[str, str]) -> None:
    """Write several files. None replaces an old one until all are complete."""
    with ExitStack() as stack:
        for name, text in texts.items():
            stack.enter_context(replacing(folder / name)).write_bytes(text.encode())


def writable_file(path: Path, option: str) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file is to go. Give {option} another name.")
    writable_folder(path.parent, option)


def writable_folder(folder: Path, option: str) -> None:
    """Make an output folder now, so that a long run does not fail at its end."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, not a folder. Give {option} another place.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to: {error.strerror}. Give {option} another place."
        ) from error
