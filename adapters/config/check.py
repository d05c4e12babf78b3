"""The checks behind `forebay check`: errors, doubts about plausibility, and the reader's notes.

Every check runs that the state of the files allows. Each series is read by itself, so that one
fault does not hide another.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from adapters.config import PlantFile
from adapters.config.document import read_document, validate
from adapters.config.loader import draft
from adapters.config.schema import SeriesSpec
from adapters.config.scope import Scope
from adapters.series import SeriesSource
from adapters.series.survey import survey
from basin.errors import InputError
from basin.plant.plausibility import coverage
from basin.plant.plausibility.hydraulics import hydraulic_doubts, natural_flows
from basin.plant.plausibility.limits import limit_doubts, setting_doubts, withdrawal_doubts
from basin.time.series import Record, Series


@dataclass(frozen=True)
class Records:
    record: dict[str, Series] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_records(
    path: Path, site: PlantFile | None, scope: Scope, document: Mapping[str, Any]
) -> Records:
    found, tables = Records(), document.get("series")
    tables = tables if isinstance(tables, dict) else {}
    for name in dict.fromkeys([*tables, *(site.sources if site else ())]):
        if _has_bad_setting(scope / "series" / name):
            continue
        if site and name in site.sources:
            try:
                reading = site.reading(name)
            except InputError as error:
                found.errors.append(str(error))
            else:
                found.record[name] = reading.series
                found.notes.extend(reading.notes)
        elif isinstance(tables[name], dict):
            try:
                _try_unused(scope.folder, tables[name])
            except InputError as error:
                found.errors.append(f"{path}: series.{name}: {error}")
    return found


def _has_bad_setting(scope: Scope) -> bool:
    """Reading the file would only report that setting a second time."""
    setting = re.escape(scope.key) + r"\.(file|unit|timezone|encoding|max_gap)\b"
    return any(re.match(setting, problem) for problem in scope.problems)


def _try_unused(folder: Path, table: dict[str, Any]) -> None:
    """The series' dimension is unknown, but its file, dates and column can still be checked."""
    if (spec := validate(table, Scope(folder), SeriesSpec)) is None:
        return
    settings = {"column", "timezone", "day_first", "decimal", "encoding", "sheet"}
    survey(SeriesSource(folder / spec.file, **spec.model_dump(include=settings)))


@dataclass(frozen=True, eq=False)
class Findings:
    site: PlantFile | None  # None if there is an error
    record: Record
    errors: tuple[str, ...]
    doubts: tuple[str, ...]
    notes: tuple[str, ...]  # what the reader mended or assumed


def examine(path: Path, data: Path | None = None) -> Findings:
    site, scope = draft(path, data)
    errors = str(scope.error(path)).splitlines()
    records = read_records(path, site, scope, read_document(path))
    errors += records.errors
    doubts: list[str] = []
    if site:
        plant, record = site.plant, records.record
        errors += (f"{path}: {error}" for error in coverage.errors(plant, record))
        # What could not be read stands as NaN, about which no doubt arises.
        with np.errstate(all="ignore"):
            flows = natural_flows(plant, record)
            doubts += hydraulic_doubts(plant, flows)
            doubts += limit_doubts(plant, flows)
        doubts += [
            *setting_doubts(plant),
            *withdrawal_doubts(plant),
            *coverage.doubts(plant, record),
        ]
        if not errors:
            doubts += start_doubts(site, record)
    return Findings(
        None if errors else site,
        records.record,
        tuple(errors),
        tuple(dict.fromkeys(doubts)),
        tuple(dict.fromkeys(records.notes)),
    )


def start_doubts(site: PlantFile, record: Record) -> Iterator[str]:
    """A `start` that names a series is read only when a run begins, so one such day is tried."""
    if (dates := coverage.suggested_dates(site.plant, record)) and dates[1]:
        try:
            site.start(dates[1].start)
        except InputError as error:
            yield str(error).removeprefix(f"{site.path}: ")
