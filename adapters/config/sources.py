"""Where each series is to be read from, and as what."""

import codecs
from dataclasses import dataclass, replace
from functools import partial

from adapters import units
from adapters.config.schema.plant import PlantSpec, SeriesSpec
from adapters.config.scope import Meaning, Scope
from adapters.config.settings import zone
from adapters.config.volume_value import money_per_m3
from adapters.series import SeriesSource, read_series
from adapters.series.zones import fixed_zone
from basin.errors import InputError
from basin.time.calendar import Calendar
from basin.time.series import Series


@dataclass(frozen=True)
class Reading:
    series: Series
    meaning: Meaning
    notes: tuple[str, ...]
    unit: str | None


@dataclass(frozen=True)
class UsedSeries:
    source: SeriesSource
    meanings: tuple[Meaning, ...]
    """What it may be read as. Only a start leaves a choice, which the file's unit then settles."""

    def read(self, calendar: Calendar) -> Reading:
        errors = []
        for meaning in self.meanings:
            try:
                return self._read_as(meaning, calendar)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _read_as(self, meaning: Meaning, calendar: Calendar) -> Reading:
        if meaning != "worth":
            read = read_series(self.source, calendar, meaning)
            return Reading(read.series, meaning, read.notes, read.unit)
        # The reader knows no worth of water, so it is asked for the numbers as they stand.
        read = read_series(replace(self.source, unit="$/MWh"), calendar, "price")
        values = read.series.values * money_per_m3(f"1 {self.source.unit}")
        return Reading(Series(read.series.time_grid, values), meaning, read.notes, self.source.unit)


def used_series(scope: Scope, spec: PlantSpec, *, refuse_idle: bool) -> dict[str, UsedSeries]:
    """Check each series' settings, without opening its file."""
    found = {}
    for name, given in spec.series.items():
        here = scope / "series" / name
        source = _source(here, given)
        if name in scope.uses:
            found[name] = UsedSeries(source, _narrowed(here / "unit", given.unit, scope.uses[name]))
        elif refuse_idle:
            here.refuse("is used by nothing. Name it as an inflow, price or limit, or remove it.")
    return found


def _source(scope: Scope, spec: SeriesSpec) -> SeriesSource:
    options = spec.model_dump(exclude={"file", "max_gap", "synthetic"}, exclude_none=True)
    if spec.timezone is not None and not fixed_zone(spec.timezone):
        zone(scope / "timezone", spec.timezone)
    if spec.encoding is not None:
        try:
            codecs.lookup(spec.encoding)
        except (LookupError, ValueError):
            (scope / "encoding").refuse(f'is "{spec.encoding}", not an encoding such as "cp1252".')
    if spec.missing is not None:
        options["missing"] = tuple(spec.missing)
    if spec.max_gap is not None:
        longest = (scope / "max_gap").quantity(spec.max_gap, "duration", "not negative")
        options["max_gap_s"] = longest
    return SeriesSource(scope.folder / spec.file, **options)


def _narrowed(scope: Scope, unit: str | None, meanings: tuple[Meaning, ...]) -> tuple[Meaning, ...]:
    if unit is None:
        if "worth" in meanings:
            scope.refuse('is missing. A worth of water needs one, such as "$/m3".')
        return meanings
    stated = units.dimension_of(unit)
    meaning = stated if stated in meanings else meanings[0]
    if meaning == "worth":
        scope.attempt(partial(money_per_m3, f"1 {unit}"), 1.0)
    else:
        scope.attempt(partial(units.factor, unit, meaning), 1.0)
    return (meaning,)
