"""Objects to plain JSON trees and back, as `formats` declares. Nothing read can run as code."""

import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from adapters.storage.files import replacing
from adapters.storage.formats import RECORDS, Record

T = TypeVar("T")
Keep = Callable[[NDArray[Any]], Any]
"""Stores an array, and returns what stands for it in the tree."""
Fetch = Callable[[Any], NDArray[Any]]

_BY_KIND = {record.kind: record for record in RECORDS}
_BY_TARGET = {record.target: record for record in RECORDS}


def encode(thing: object, keep: Keep, share: Callable[[object], str | None] | None = None) -> Any:
    """`share` may store any part elsewhere, and return its digest."""
    if thing is None or type(thing) in (float, str, bool, int):
        return thing
    if share and (digest := share(thing)):
        return {"shared": digest}
    if isinstance(thing, np.ndarray):
        return {"array": keep(thing)}
    if isinstance(thing, np.generic):
        return thing.item()
    if record := _record_of(thing):
        parts = {key: encode(part, keep, share) for key, part in _parts(record, thing)}
        return {"kind": record.kind, "fields": parts}
    if isinstance(thing, Mapping):
        return {"table": {key: encode(value, keep, share) for key, value in thing.items()}}
    if isinstance(thing, tuple | list):
        return [encode(item, keep, share) for item in thing]
    return thing


def decode(tree: Any, fetch: Fetch, shared: Callable[[str], Any] | None = None) -> Any:
    if isinstance(tree, list):
        return tuple(decode(item, fetch, shared) for item in tree)
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return fetch(tree["array"])
    if shared and "shared" in tree:
        return shared(tree["shared"])
    if "table" in tree:
        return {key: decode(value, fetch, shared) for key, value in tree["table"].items()}
    parts = {key: decode(part, fetch, shared) for key, part in tree["fields"].items()}
    return _built(_BY_KIND[tree["kind"]], parts)


def flattened(thing: Any) -> Any:
    """Records as JSON objects that do not name their kind, for files that people may read."""
    if record := _record_of(thing):
        return {key: flattened(part) for key, part in _parts(record, thing)}
    return {k: flattened(v) for k, v in thing.items()} if isinstance(thing, Mapping) else thing


def unflattened(kind: type[T], document: Mapping[str, Any]) -> T:
    parts = {key: tuple(v) if isinstance(v, list) else v for key, v in document.items()}
    built: T = _built(_BY_TARGET[f"{kind.__module__}.{kind.__name__}"], parts)
    return built


def write_archive(path: Path, name: str, header: Mapping[str, Any], **things: object) -> None:
    """A zip of NumPy arrays, and of a JSON document called `name` that refers to them."""
    with (
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):

        def keep(array: NDArray[Any]) -> str:
            member_name = f"arrays/{len(archive.namelist())}.npy"
            with archive.open(member_name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
            return member_name

        document = {**header, **{key: encode(thing, keep) for key, thing in things.items()}}
        archive.writestr(zipfile.ZipInfo(name), json.dumps(document, indent=1))


def read_archive(path: Path, name: str, key: str, check: Callable[[Any], None]) -> Any:
    """What the document holds under `key`, once `check` has accepted its header."""
    with zipfile.ZipFile(path) as archive:

        def fetch(member_name: str) -> NDArray[Any]:
            with archive.open(member_name) as member:
                array = np.load(member, allow_pickle=False)
                member.read()  # the checksum is only verified at the end
            return np.array(array, order="C")

        check(document := json.loads(archive.read(name)))
        return decode(document[key], fetch)


def _record_of(thing: object) -> Record | None:
    return _BY_TARGET.get(f"{type(thing).__module__}.{type(thing).__name__}")


@cache
def _fields(record: Record) -> tuple[tuple[str, str], ...]:
    """Each key, with the name of the field that it is read into."""
    return tuple((pair.split("=")[0], pair.split("=")[-1]) for pair in record.keys.split())


def _parts(record: Record, thing: object) -> Iterator[tuple[str, Any]]:
    """Each key that is written, with its value. A dataclass keeps its defaults on the class."""
    for key, name in _fields(record):
        if key not in record.added or getattr(thing, name) != getattr(type(thing), name):
            yield key, getattr(thing, name)


def _built(record: Record, parts: Mapping[str, Any]) -> Any:
    names = dict(_fields(record))
    return _target(record)(**{names[key]: part for key, part in parts.items()})


@cache
def _target(record: Record) -> Any:
    return resolve_name(":".join(record.target.rsplit(".", 1)))
