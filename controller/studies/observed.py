"""A record made of what the service saw: flows, prices, storages and the forecasts that came."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import scipy

from basin.arrays import Flags, Floats
from basin.errors import InputError
from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Archive
from basin.physics.model import Model
from basin.plant.network import Node, Reservoir
from basin.plant.plant import Plant
from basin.time.calendar import DAY, Period
from basin.time.series import Record, Series, interval_means
from controller.estimation.drivers import published
from controller.estimation.estimator import Estimate
from controller.snapshot import Snapshot
from controller.studies.backtest import as_recorded

_LONGEST_GAP_STEPS = 3
"""Or a day, if that is longer. A gap up to this long is interpolated."""


@dataclass(frozen=True, eq=False)
class Observation:
    """One decision: the plant as it was then described, what it knew, and what it made of that."""

    plant: Plant
    snapshot: Snapshot
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class Observed:
    plant: Plant  # with the names of its recorded flows
    period: Period
    record: Record
    storages: Mapping[str, Series]
    forecasts: Archive
    notes: tuple[str, ...]

    @property
    def start(self) -> Floats:
        each = ((r, self.storages[r.name].values[0]) for r in self.plant.reservoirs)
        return np.array([np.clip(stored, r.empty_m3, r.full_m3) for r, stored in each])


def observed(plant: Plant, seen: Iterable[Observation], within: Period | None) -> Observed:
    """Over the longest stretch of whole steps in which all that is needed was known."""
    log = _Log(plant, seen)
    if len(log.times) < 2 or len(steps := log.whole_steps(within)) < 2:
        where = f" in {plant.calendar.describe(within)}" if within else ""
        raise InputError(
            f"The journal holds no whole step{where}: {log.describe()}. "
            "Let the service advise for longer."
        )
    ticks = plant.calendar.time_grid(Period(steps[0], steps[-1]), plant.tick)
    needed = [*plant.rivers, *plant.drivers, *(f"{r.name}/release" for r in plant.reservoirs)]
    raw = {name: log.means(name, ticks) for name in needed}
    raw |= {f"{r.name}/level": log.storage(r, ticks)[:-1] for r in plant.reservoirs}
    longest = round(max(_LONGEST_GAP_STEPS * plant.step_s, DAY) / plant.tick_s)
    values = {name: _bridged(own, longest) for name, own in raw.items()}
    period = _longest_stretch(plant, ticks, steps, values)
    first, end = np.searchsorted(ticks, [period.start, period.end])
    ticks, steps = ticks[first : end + 1], steps[(steps >= period.start) & (steps <= period.end)]

    record = {name: Series(ticks, values[name][first:end]) for name in needed}
    record |= {
        f"{n}/flow": Series(ticks, log.means(f"{n}/flow", ticks)) for n in plant.outlet_names
    }
    stamps = np.append(steps, steps[-1] + plant.step_s)
    storages = {
        r.name: Series(
            stamps, _bridged(log.storage(r, ticks), len(ticks))[ticks.searchsorted(steps)]
        )
        for r in plant.reservoirs
    }
    notes = [*log.notes(period, within), *_gap_notes(raw, slice(first, end))]
    planning = replace(plant.planning, seasonal="never", learn=False)  # it has no training years
    plant = replace(plant, nodes=tuple(map(_with_records, plant.nodes)), planning=planning)
    found = Observed(plant, period, record, storages, Archive(log.forecasts), tuple(notes))
    return _balanced(found, [name for name in plant.rivers if log.is_deduced(name)])


class _Log:
    """By signal, its value at each decision. A flow is the mean since the decision before."""

    def __init__(self, plant: Plant, seen: Iterable[Observation]) -> None:
        self._plant, times, rows = plant, list[float](), list[list[float]]()
        self.forecasts: dict[str, list[Forecast]] = defaultdict(list)
        self._latest: dict[str, float] = {}
        names: list[str] = []
        for one in seen:
            if one.plant.site != plant.site:
                raise InputError(
                    f"The journal is of the site '{one.plant.site}', not '{plant.site}'."
                )
            while times and times[-1] >= one.snapshot.time:  # the clock was set back
                times.pop()
                rows.pop()
            row = dict(self._signals(one))
            times.append(one.snapshot.time)
            rows.append(list(row.values()))
            names = list(row)
            self._keep_forecasts(one.snapshot)
        self.times = np.array(times)
        self._columns = dict(zip(names, np.transpose(rows), strict=True))
        usual_s = max(float(np.median(np.diff(times))) if times[1:] else 0.0, plant.tick_s)
        self._away = np.diff(self.times) > 1.5 * min(usual_s, plant.step_s)

    def describe(self) -> str:
        if not len(self.times):
            return "it has no decision"
        first, last = (self._plant.calendar.local(time) for time in self.times[[0, -1]])
        return f"its decisions run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"

    def whole_steps(self, within: Period | None) -> Floats:
        start, end = float(self.times[0]), float(self.times[-1])
        if within:
            start, end = max(start, within.start), min(end, within.end)
        if end <= start:
            return np.empty(0)
        steps = self._plant.calendar.time_grid(Period(start, end), self._plant.step)
        return np.asarray(steps[(steps >= start - 1e-3) & (steps <= end + 1e-3)])

    def means(self, name: str, time_grid: Floats) -> Floats:
        column = self._columns[name]
        values = np.where(
            self._away, nan, column[:-1] if name in self._plant.drivers else column[1:]
        )
        known = interval_means(self.times, np.isfinite(values) * 1.0, time_grid)
        sums = interval_means(self.times, np.nan_to_num(values), time_grid)
        return np.asarray(sums / np.where(known >= 0.5, known, nan))

    def storage(self, reservoir: Reservoir, times: Floats) -> Floats:
        stored = np.interp(times, self.times, self._columns[f"{reservoir.name}/level"])
        gaps = np.clip(self.times.searchsorted(times, "right") - 1, 0, len(self._away) - 1)
        return np.where(self._away[gaps] & ~np.isin(times, self.times), nan, stored)

    def is_deduced(self, river: str) -> bool:
        return bool(self._columns[f"{river}/gauged"].mean() < 0.5)

    def notes(self, period: Period, within: Period | None) -> Iterator[str]:
        steps, describe = self.whole_steps(within), self._plant.calendar.describe_exactly
        if (whole := Period(float(steps[0]), float(steps[-1]))) != period:
            yield (
                f"The journal covers {describe(whole)} with long gaps, so only its longest "
                "unbroken part is compared. Choose another with --period."
            )
        inside = (self.times >= period.start) & (self.times < period.end)
        for name in self._plant.drivers:
            if share := self._columns[f"{name}/on file"][inside].mean():
                yield f"At {share:.0%} of the decisions, {name} came from its file, unpublished."
        if share := self._columns["/commanded"][inside].mean():
            yield (
                f"Forebay was in command at {share:.0%} of these decisions, so `recorded` is "
                "partly its own doing, and not only the operators'."
            )

    def _signals(self, one: Observation) -> Iterator[tuple[str, float]]:
        """By the names of today's plant file, which may have been edited since."""
        plant, then, snapshot, estimate = self._plant, one.plant, one.snapshot, one.estimate
        rivers = dict(zip(then.rivers, estimate.rivers.tolist(), strict=True))
        for name in plant.rivers:
            yield name, rivers.get(name, nan)
            yield f"{name}/gauged", float(name in snapshot.readings)
        for name in plant.drivers:
            value = published(plant, snapshot, name)[0]
            yield f"{name}/on file", float(value != value)
            yield name, value if value == value else (snapshot.on_file or {}).get(name, nan)
        flows = np.array([snapshot.value(f"{name}/flow") for name in plant.outlet_names])
        yield from zip((f"{name}/flow" for name in plant.outlet_names), flows.tolist(), strict=True)
        levels = {
            r.name: r.level(estimate.storage[i])
            for i, r in enumerate(then.reservoirs)
            if not estimate.is_blind(then, i)
        }
        for r in plant.reservoirs:
            yield f"{r.name}/level", r.storage(levels[r.name]) if r.name in levels else nan
            metered = float(flows[plant.outlets_of(r)].sum())
            yield f"{r.name}/release", snapshot.value(f"{r.name}/release", metered)
        yield "/commanded", float(snapshot.mode == "auto")

    def _keep_forecasts(self, snapshot: Snapshot) -> None:
        """Each may be used from when it came, and not from when it says that it was issued."""
        for name, forecast in snapshot.forecasts.items():
            own = self.forecasts[name]
            is_same = own and self._latest[name] == forecast.issued_at
            if is_same and np.array_equal(own[-1].members, forecast.members, equal_nan=True):
                continue
            while own and own[-1].issued_at >= snapshot.time:
                own.pop()
            own.append(replace(forecast, issued_at=snapshot.time))
            self._latest[name] = forecast.issued_at


def _bridged(values: Floats, longest: int) -> Floats:
    """With gaps of up to `longest` interpolated. At either end, the nearest value holds."""
    if not len(known := np.flatnonzero(np.isfinite(values))):
        return values
    filled = np.interp(np.arange(len(values)), known, values[known])
    for first, end in _runs(np.isnan(values)):
        filled[first:end] = filled[first:end] if end - first <= longest else nan
    return np.asarray(filled)


def _runs(flags: Flags) -> list[tuple[int, int]]:
    turns = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]])))
    return [(first, end) for first, end in turns.reshape(-1, 2).tolist()]


def _longest_stretch(
    plant: Plant, ticks: Floats, steps: Floats, values: Mapping[str, Floats]
) -> Period:
    whole = {name: np.isfinite(interval_means(ticks, own, steps)) for name, own in values.items()}
    if runs := _runs(np.all(list(whole.values()), axis=0)):
        first, end = max(runs, key=lambda run: run[1] - run[0])
        return Period(float(steps[first]), float(steps[end]))
    names = [name for name, known in whole.items() if not known.any()] or list(whole)
    raise InputError(
        f"In no whole step of the journal were all of these known: {', '.join(names)}. "
        "A comparison needs each reservoir's level and release, and the prices. "
        "Have the plant publish them."
    )


def _gap_notes(raw: Mapping[str, Floats], inside: slice) -> Iterator[str]:
    shares = {name: np.isnan(values[inside]).mean() for name, values in raw.items()}
    if gaps := [f"{name} for {share:.1%}" for name, share in shares.items() if share > 1e-3]:
        yield f"These were not known for some of the time, and are interpolated: {', '.join(gaps)}."


def _with_records(node: Node) -> Node:
    if not isinstance(node, Reservoir):
        return node
    outlets = (replace(one, recorded=f"{node.name}/{one.name}/flow") for one in node.outlets)
    return replace(node, outlets=tuple(outlets), recorded=f"{node.name}/release")


def _balanced(found: Observed, deduced: list[str]) -> Observed:
    """The filter's estimate of an ungauged river lags, so the water balance corrects it."""
    if not deduced:
        return found
    plant, model = found.plant, Model.memoryless(found.plant)
    gains = model.net.gains[model.reservoir_nodes][:, [plant.rivers.index(n) for n in deduced]]
    measured = np.column_stack([found.storages[r.name].values for r in plant.reservoirs])
    for _ in range(2):  # the first run may have met a bound that the record did not
        trace = as_recorded(plant, found.record, found.period, found.start)
        seconds = np.diff(trace.time_grid)[:, None]
        missing = np.diff(measured - trace.storage, axis=0) / seconds
        missing = scipy.ndimage.uniform_filter1d(missing, max(round(DAY / plant.step_s), 1), axis=0)
        record = dict(found.record)
        for name, more in zip(deduced, np.linalg.pinv(gains) @ missing.T, strict=True):
            ticks, flows = record[name].time_grid, record[name].values
            record[name] = Series(ticks, flows + interval_means(trace.time_grid, more, ticks))
        found = replace(found, record=record)
    note = f"{', '.join(deduced)} had no gauge, and is deduced from the levels and the releases."
    return replace(found, notes=(*found.notes, note))
