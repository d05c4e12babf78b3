"""From a TOML file to a document that fits its schema, with errors in the file's own terms."""

import json
import re
import tomllib
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from adapters.config.schema import FORMAT
from adapters.config.schema.values import LIST, TABLE, TEXT, Section
from adapters.config.scope import Scope
from adapters.series.decoding import unicode_encoding
from basin.errors import InputError, nearest, suggest

S = TypeVar("S", bound=Section)

_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number, with no quotes",
    "int_type": "a whole number",
    "list_type": "a list in [ ]",
    "model_type": "a table",
    "string_type": "text in quotes",
}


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


def validate(document: dict[str, Any], scope: Scope, schema: type[S]) -> S | None:
    """The document as a `schema`, or None if its shape is too wrong to build from."""
    corrected = _corrected(document, schema, scope)
    try:
        return schema.model_validate(corrected)
    except ValidationError as failure:
        errors = failure.errors()
    for error in errors:
        place = scope
        for part in error["loc"]:
            place = place if part in (TEXT, LIST, TABLE, "[key]") else place / part
        place.refuse(_complaint(error))
        _patch(corrected, error, place)
    try:
        return schema.model_validate(corrected | {"format": FORMAT})
    except ValidationError:
        return None


def _patch(document: dict[str, Any], error: ErrorDetails, place: Scope) -> None:
    """Fill a missing key or drop a bad setting, so that the rest can still be checked."""
    *parents, key = error["loc"]
    if {TEXT, LIST, TABLE, "[key]"} & set(error["loc"]) or isinstance(key, int):
        return
    table: Any = document
    for parent in parents:
        table = table[parent]
    if error["type"] == "missing":
        table[key] = "?"
        place.missing.add(place.key)
    elif re.match(r"literal|bool|int|float|finite|greater|less", error["type"]):
        del table[key]


def _corrected(value: Any, annotation: Any, scope: Scope) -> Any:
    """Report unknown keys, and read on as if each were the nearest known one."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if isinstance(value, str) and "\0" in value:
        scope.refuse("holds a null character. Remove it.")
        return value.replace("\0", "")
    if origin is Annotated:
        return _corrected(value, arguments[0], scope)
    if origin in (Union, UnionType):
        for member in arguments:
            value = _corrected(value, member, scope)
    elif origin is list and isinstance(value, list):
        return [_corrected(item, arguments[0], scope / i) for i, item in enumerate(value)]
    elif origin is dict and isinstance(value, dict):
        return {key: _corrected(item, arguments[1], scope / key) for key, item in value.items()}
    elif isinstance(annotation, type) and issubclass(annotation, Section):
        return _corrected_section(value, annotation, scope) if isinstance(value, dict) else value
    return value


def _corrected_section(
    table: dict[str, Any], section: type[Section], scope: Scope
) -> dict[str, Any]:
    fields, corrected = section.model_fields, {}
    for key, value in table.items():
        if key not in fields:
            (scope / key).refuse(f"is not a known key. {_advice(key, section, scope)}")
        known = nearest(key, fields)
        if known and (known == key or known not in table):
            corrected[known] = _corrected(value, fields[known].annotation, scope / known)
    return corrected


def _advice(key: str, section: type[Section], scope: Scope) -> str:
    if key in scope.top_keys:
        return "It belongs at the top of the file, above the first [heading]."
    return suggest(key, section.model_fields)


def _complaint(error: ErrorDetails) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if error["loc"] == ("format",):
        return f"must be {FORMAT}. Begin the file with `format = {FORMAT}`."
    if kind == "missing":
        return "is missing."
    if kind in ("too_short", "too_long", "string_too_short"):
        if not error["input"]:
            return "is empty."
        return f"must have {context.get('min_length', context.get('max_length'))} entries."
    given = _shown(error["input"])
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return f"is {given}. {suggest(str(error['input']), choices)}"
    expected = _EXPECTED.get(kind, error["msg"].removeprefix("Input should be "))
    return f"is {given}, but must be {expected}."


def _shown(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
