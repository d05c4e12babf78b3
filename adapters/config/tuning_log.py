"""A plant's log, for `forebay tune`, as evenly spaced samples no closer than a tick.

The columns of level, release and inflow are recognised by their units and names.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from adapters import units
from adapters.config import PlantFile
from adapters.series import Column, SeriesSource, pick, read_series, read_timed
from adapters.series.columns import listing
from adapters.series.intervals import StampsAt
from adapters.series.names import split_unit
from basin.arrays import Flags, Floats
from basin.errors import InputError
from basin.plant.network import Reservoir
from basin.time.calendar import Period
from controller.inner_loop.vrft import FEWEST_SAMPLES
from controller.studies.experiment import Samples

_SAME = 0.05
"""Intervals that differ by less than this share are alike, as months are."""

DIMENSIONS: dict[str, units.Dimension] = {
    "level": "level",
    "storage": "volume",
    "release": "flow",
    "inflow": "flow",
}
_WORDS = {
    "level": {"level", "elev", "elevation", "stage", "forebay", "headwater", "pool", "lvl"},
    "storage": {"storage", "stor", "volume", "content", "contents"},
    "release": {"release", "outflow", "out", "qout", "discharge"},
    "inflow": {"inflow", "in", "qin"},
}
_OTHER_THINGS = {"tailwater", "tailrace", "tail", "downstream", "setpoint", "series", "limits"}


def read_log(
    path: Path, site: PlantFile, reservoir: Reservoir, columns: Sequence[str], stamps: StampsAt
) -> Samples:
    plant, calendar = site.plant, site.plant.calendar
    others = [node.name for node in plant.nodes if node is not reservoir]
    roles = _assign_roles(path, read_timed(path, calendar).columns, reservoir.name, others, columns)
    read = {}
    for role, column in roles.items():
        at = stamps if DIMENSIONS[role] == "flow" else "start"
        source = SeriesSource(path, column.name, stamps=at)
        read[role] = read_series(source, calendar, DIMENSIONS[role])
    notes = [note for each in read.values() for note in each.notes]

    state = (read.get("level") or read["storage"]).series
    time_grid, stored, interval_s = state.time_grid[:-1], state.values, state.interval_s
    if "level" in read:
        stored = np.array([reservoir.storage(level) for level in stored.tolist()])
    _check_datum(path, reservoir, stored)
    if abs(interval_s / plant.tick_s - 1) < _SAME:
        interval_s = plant.tick_s
    elif interval_s < plant.tick_s:
        ticks = np.arange(time_grid[0], time_grid[-1] + 1e-3, plant.tick_s)
        time_grid, stored, interval_s = ticks, np.interp(ticks, time_grid, stored), plant.tick_s
    if len(time_grid) <= FEWEST_SAMPLES:
        raise _too_short(path, len(time_grid) - 1)

    if "inflow" in read:
        inflow = read["inflow"].series.means(time_grid)
    else:
        inflow = _own_inflow(path, site, reservoir, time_grid)
        notes += [f"{path} has no inflow, so the plant's own series are used.", *site.notes()]
    net = (read["release"].series.means(time_grid) - inflow) * np.diff(time_grid) / interval_s
    first, last = _longest_run(np.isfinite(net + np.diff(stored)))
    if last - first < FEWEST_SAMPLES:
        raise _too_short(path, last - first)
    used = calendar.describe(Period(time_grid[first], time_grid[last]))
    if last - first < len(net):
        notes.append(f"{path} has gaps, so only its longest whole stretch is used.")
    names = ", ".join(f'{role} from "{column.name}"' for role, column in roles.items())
    return Samples(
        net[first:last],
        stored[first : last + 1],
        interval_s,
        f"{path.name}, {used}",
        tuple(dict.fromkeys([f"took {names}.", *notes])),
    )


def _own_inflow(path: Path, site: PlantFile, reservoir: Reservoir, time_grid: Floats) -> Floats:
    for node in site.plant.nodes:
        if reservoir.name in (node.spill.to, *(outlet.reach.to for outlet in node.outlets)):
            raise InputError(
                f"{path} has no inflow, and the plant's series leave out what "
                f"{reservoir.name} gets "
                f"from {node.name}. Add a column of all its inflow, or name it with --column."
            )
    inflow = np.zeros(len(time_grid) - 1)
    for name, factor in reservoir.inflows:
        inflow += factor * site.record()[name].means(time_grid)
    if np.isnan(inflow).all():
        dates = site.plant.calendar.describe(Period(time_grid[0], time_grid[-1]))
        raise InputError(
            f"{path} has no inflow, and the plant's own series do not cover {dates}. "
            "Add a column of inflow, or name it with --column inflow=NAME."
        )
    return inflow


def _check_datum(path: Path, reservoir: Reservoir, stored: Floats) -> None:
    usual = float(np.nanmedian(stored))
    margin = reservoir.usable_m3 / 2
    if not reservoir.empty_m3 - margin < usual < reservoir.full_m3 + margin:
        raise InputError(
            f"{path}: the lake is mostly at {reservoir.level(usual):,.2f} m, and "
            f"{reservoir.name} lies between {reservoir.level(reservoir.empty_m3):,.2f} and "
            f"{reservoir.level(reservoir.full_m3):,.2f} m. "
            "Check the column, its unit and its datum."
        )


def _longest_run(known: Flags) -> tuple[int, int]:
    runs = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2).tolist()
    first, last = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
    return first, last


def _too_short(path: Path, count: int) -> InputError:
    return InputError(
        f"{path}: tuning needs {FEWEST_SAMPLES} intervals of a tick or more with no gap in level, "
        f"release or inflow, and the log has {count}. Log for longer."
    )


def _assign_roles(
    path: Path,
    columns: Sequence[Column],
    reservoir: str,
    others: Sequence[str],
    given: Sequence[str],
) -> dict[str, Column]:
    """One of level and storage, the release, and the inflow if it is there.

    `given` holds the user's ROLE=NAME, and `others` names the plant's other places.
    """
    found = dict(_given(text, columns, path) for text in given)
    if {"level", "storage"} <= found.keys():
        raise InputError("--column names both a level and a storage. Keep one.")
    for role in DIMENSIONS:
        settled = found.keys() & ({"level", "storage"} if role in ("level", "storage") else {role})
        fitting = [] if settled else _candidates(columns, role, reservoir, others)
        if len(fitting) > 1:
            raise InputError(
                f"{path}: the {role} of {reservoir} could be any of {listing(fitting)}. "
                f"Choose with --column {role}=NAME."
            )
        if fitting:
            found[role] = fitting[0]
    for role, roles in (("level", ("level", "storage")), ("release", ("release",))):
        if not found.keys() & roles:
            raise InputError(
                f"{path}: found no {' or '.join(roles)} of {reservoir} among {listing(columns)}. "
                f"Name it with --column {role}=NAME."
            )
    for role, column in found.items():
        if not column.unit or units.dimension_of(column.unit) != DIMENSIONS[role]:
            example = f"{role} ({units.EXAMPLES[DIMENSIONS[role]][0]})"
            raise InputError(
                f'{path}, column "{column.name}": the header gives no unit of '
                f'{DIMENSIONS[role]}. Add one, as in "{example}".'
            )
    return found


def _given(text: str, columns: Sequence[Column], path: Path) -> tuple[str, Column]:
    role, _, name = (part.strip() for part in text.partition("="))
    if role not in DIMENSIONS or not name:
        raise InputError(
            f"--column is '{text}'. Give ROLE=NAME, with a role of {', '.join(DIMENSIONS)}."
        )
    return role, pick(columns, name, path)


def _candidates(
    columns: Sequence[Column], role: str, reservoir: str, others: Sequence[str]
) -> list[Column]:
    if exact := [c for c in columns if split_unit(c.name)[0] in (f"{reservoir}.{role}", role)]:
        return exact
    own, fitting = _words(reservoir), []
    for column in columns:
        words = _words(split_unit(column.name)[0])
        elsewhere = any(words >= _words(name) and not own >= _words(name) for name in others)
        dimension = units.dimension_of(column.unit) if column.unit else DIMENSIONS[role]
        if dimension == DIMENSIONS[role] and words & _WORDS[role] and not elsewhere:
            fitting += [] if (words - own) & _OTHER_THINGS else [(column, words >= own)]
    return [column for column, named in fitting if named] or [column for column, _ in fitting]


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
