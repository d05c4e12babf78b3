"""A loaded plant file: the plant, its starting storages, and its series, read on demand."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import isnan
from pathlib import Path

import numpy as np

from adapters import units
from adapters.config.reservoir_shape import ReservoirShape
from adapters.config.schema import PlantSpec, SeriesSpec
from adapters.config.scope import Meaning, Scope
from adapters.config.settings import zone
from adapters.mqtt.payloads import SignalSetting
from adapters.series import SeriesSource, read_series
from adapters.series.intervals import describe_gap
from adapters.series.zones import fixed_zone
from basin.arrays import Floats
from basin.errors import InputError
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from basin.plant.wording import first_few
from basin.time.calendar import DAY, Calendar, Period
from basin.time.series import Record, Series

_START_MARGIN = 0.05
"""A record may stray this share of the usable volume beyond the bounds, as real ones do."""


@dataclass(frozen=True)
class Reading:
    series: Series
    meaning: Meaning
    notes: tuple[str, ...]
    unit: str | None


_NO_INFLOW = "no-inflow"
_DRY = Reading(Series(np.array([-4e9, 8e9]), np.zeros(1)), "flow", (), "m3/s")


@dataclass(frozen=True)
class UsedSeries:
    source: SeriesSource
    meanings: tuple[Meaning, ...]
    """What it may hold. A reservoir's `start` may be a level or a volume: the unit decides."""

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
        # The reader has no dimension for money per m³, so it reads the numbers as they stand.
        read = read_series(replace(self.source, unit="$/MWh"), calendar, "price")
        values = read.series.values * units.money_per_m3(f"1 {self.source.unit}")
        return Reading(Series(read.series.time_grid, values), meaning, read.notes, self.source.unit)


def used_series(scope: Scope, spec: PlantSpec, *, refuse_unused: bool) -> dict[str, UsedSeries]:
    """Check each series' settings, without opening its file."""
    found = {}
    for name, given in spec.series.items():
        here = scope / "series" / name
        source = _source(here, given)
        if name in scope.uses:
            found[name] = UsedSeries(source, _narrowed(here / "unit", given.unit, scope.uses[name]))
        elif refuse_unused:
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
        options["max_gap_s"] = (scope / "max_gap").duration(spec.max_gap, "not negative")
    return SeriesSource(scope.folder / spec.file, **options)


def _narrowed(scope: Scope, unit: str | None, meanings: tuple[Meaning, ...]) -> tuple[Meaning, ...]:
    if unit is None:
        if "worth" in meanings:
            scope.refuse('is missing. A worth of water needs one, such as "$/m3".')
        return meanings
    stated = units.dimension_of(unit)
    meaning = stated if stated in meanings else meanings[0]
    scope.factor(unit, meaning)  # reports a unit that does not fit
    return (meaning,)


@dataclass(frozen=True, eq=False)
class PlantFile:
    path: Path
    folder: Path  # where its files are looked up
    plant: Plant
    description: str
    synthetic: bool
    _series: Mapping[str, UsedSeries]
    _starts: Mapping[str, float | str]
    signals: Mapping[str, SignalSetting]
    retention_s: float  # of the journal
    sends_receipts: bool
    _cache: dict[str, Reading] = field(default_factory=dict, init=False, repr=False)

    @property
    def sources(self) -> Mapping[str, SeriesSource]:
        return {name: used.source for name, used in self._series.items()}

    def record(self) -> Record:
        """Every series that the plant uses. Each is read once, when first needed."""
        names = dict.fromkeys((*self._series, *self.plant.rivers))
        return {name: read.series for name, read in self._read(names).items()}

    def with_a_river(self) -> "PlantFile":
        """A closed loop gets one that is always dry, as the inflow model needs at least one."""
        if self.plant.rivers:
            return self
        first, *others = self.plant.nodes
        nodes = (replace(first, inflows=((_NO_INFLOW, 1.0),)), *others)
        site = replace(self, plant=replace(self.plant, nodes=nodes))
        site._cache[_NO_INFLOW] = _DRY
        return site

    def notes(self) -> tuple[str, ...]:
        """What the reader did or assumed, for the user to see."""
        notes = (note for read in self._read(self._series).values() for note in read.notes)
        return tuple(dict.fromkeys(notes))

    def reading(self, series: str) -> Reading:
        return self._read([series])[series]

    def reread(self, series: str) -> Series:
        """As its file stands now."""
        return self._series[series].read(self.plant.calendar).series

    def unit_of(self, series: str) -> str | None:
        """The unit that a series is written in, by its setting or else its header."""
        return self.reading(series).unit

    def require(self, period: Period, names: Iterable[str]) -> None:
        """Refuse a period in which any of these series lacks a value."""
        problems = [
            self._gap_message(name, read.series, gaps, period)
            for name, read in self._read(names).items()
            if (gaps := read.series.gaps(period))
        ]
        if problems:
            raise InputError("\n".join(problems))

    def require_levels(self, command: str) -> None:
        """Refuse a plant with a reservoir that has no level."""
        if names := [r.name for r in self.plant.reservoirs if not r.has_level]:
            raise InputError(
                f"{self.path}: reservoirs.{names[0]} has no level, and `forebay {command}` goes by "
                "measured levels. Give it a curve, or bounds under level as well as storage."
            )

    def start(self, time: float) -> Floats:
        """The storages in m³ at which a run from `time` begins."""
        return np.array([self._start(reservoir, time) for reservoir in self.plant.reservoirs])

    def recorded_storages(self) -> dict[str, Series]:
        """Of the reservoirs whose `start` is a series."""
        found = {}
        for reservoir in self.plant.reservoirs:
            if isinstance(name := self._starts[reservoir.name], str):
                read, convert = self.reading(name), np.vectorize(reservoir.storage)
                values = read.series.values
                if read.meaning == "level":
                    values = np.where(np.isnan(values), np.nan, convert(np.nan_to_num(values)))
                found[reservoir.name] = replace(read.series, values=values)
        return found

    def _start(self, reservoir: Reservoir, time: float) -> float:
        start = self._starts[reservoir.name]  # a storage, or the name of a series
        if not isinstance(start, str):
            return start
        read = self.reading(start)
        value, calendar = read.series.at(time), self.plant.calendar
        where = f"{self._about(start)}, which sets the start of {reservoir.name},"
        if isnan(value):
            raise InputError(
                f"{where} has no value on {calendar.date_of(time)}. {self._cover(read.series)} "
                "Begin on another day, or give start as a level."
            )
        storage = reservoir.storage(value) if read.meaning == "level" else value
        shape = ReservoirShape(
            reservoir.curve, reservoir.empty_m3, reservoir.full_m3, reservoir.has_level
        )
        if not shape.holds(storage, _START_MARGIN):
            shown = f"{value:g} m" if read.meaning == "level" else f"{value / 1e6:g} hm3"
            raise InputError(
                f"{where} is {shown} on {calendar.date_of(time)}, outside the reservoir "
                f"({shape.describe()}). Check its unit and datum."
            )
        return float(np.clip(storage, shape.empty_m3, shape.full_m3))

    def _read(self, names: Iterable[str]) -> dict[str, Reading]:
        found, problems = {}, []
        for name in names:
            try:
                found[name] = self._cache.get(name) or self._series[name].read(self.plant.calendar)
            except InputError as error:
                problems.append(f"{self.path}: series.{name}: {error}")
        self._cache.update(found)
        if problems:
            raise InputError("\n".join(problems))
        return found

    def _gap_message(self, name: str, series: Series, gaps: list[Period], period: Period) -> str:
        shown = first_few(gaps, 3, lambda gap: describe_gap(gap, self.plant.calendar))
        inside = series.time_grid[0] < gaps[0].start and gaps[-1].end < series.time_grid[-1]
        cure = "Choose a period that it covers, or add the values to the file."
        if inside and max(gap.end - gap.start for gap in gaps) <= 31 * DAY:
            cure += f" To interpolate over it, raise series.{name}.max_gap."
        return (
            f"{self._about(name)} has no values for {shown}, within "
            f"{self.plant.calendar.describe(period)}. {self._cover(series)} {cure}"
        )

    def _cover(self, series: Series) -> str:
        whole = Period(float(series.time_grid[0]), float(series.time_grid[-1]))
        cuts = [whole.start, *(t for g in series.gaps(whole) for t in (g.start, g.end)), whole.end]
        runs = [Period(a, b) for a, b in zip(cuts[::2], cuts[1::2], strict=True) if b > a]
        if not runs:
            return "It has no values at all."
        describe = self.plant.calendar.describe
        if len(runs) <= 3:
            return f"It covers {' and '.join(map(describe, runs))}."
        longest = max(runs, key=lambda run: run.end - run.start)
        return f"It covers {describe(whole)} with gaps; its longest run is {describe(longest)}."

    def _about(self, name: str) -> str:
        return f"{self.path}: series.{name} ({self._series[name].source.path})"
