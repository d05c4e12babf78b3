"""From the bytes of a file to a TOML document of a format that this version knows."""

import re
import tomllib
from pathlib import Path
from typing import Any

from adapters.config.schema.plant import FORMAT
from adapters.series.decoding import unicode_encoding
from basin.errors import InputError


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.{_hint(text, error)}") from None
    version = document.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"{path}: format is {version}, but this Forebay reads only format {FORMAT}. "
            "Install a newer Forebay."
        )
    return document


def read_text(path: Path) -> str:
    """A Unicode file's text, with plain line ends."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name the file in it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}.") from None
    try:
        text = raw.decode(unicode_encoding(raw)).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text)


def _hint(text: str, error: Exception) -> str:
    """The line at fault, and the cure for the slips that people make most."""
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    cures = {
        r"[“”‘’]": 'Use straight quotes (").',
        r"\u00a0": "Replace its non-breaking space with a plain one.",
        r'"[^"]*\\': "Write a path with / in place of \\.",
        r"=\s*[-+]?[\d.]+ *[A-Za-z%$]": 'Put a quantity in quotes, as in "215 m3/s".',
    }
    cure = next((cure for sign, cure in cures.items() if re.search(sign, line)), "")
    return f" The line is `{line[:120]}`. {cure}".rstrip()
