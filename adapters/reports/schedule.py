"""A journalled schedule, as CSV or PI-XML."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from adapters.reports.pi_xml import Signal, pi_xml
from adapters.storage.files import replacing, writable_file
from adapters.storage.journal import DAMAGE, Entry
from adapters.storage.journal_export import reading
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError
from basin.physics.terms import reading_index
from basin.plant.goals import Place
from basin.plant.plant import Plant
from controller.scheduling.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Journalled:
    """The schedule that a decision followed."""

    entry: Entry
    plant: Plant
    schedule: Schedule
    forecasts: tuple[str, ...]  # the series of which the service had one

    def describe(self) -> str:
        first, last = (self.plant.calendar.iso(t // 1) for t in self.schedule.time_grid[[0, -1]])
        return (
            f"Schedule of {self.plant.site} at decision {self.entry.seq}, by "
            f"{self.schedule.source}, from {first} to {last}. "
            f"Forecasts: {', '.join(self.forecasts) or 'none'}."
        )


def export(folder: StateFolder, seq: int | None, out: Path) -> Journalled:
    writers: dict[str, Callable[[Journalled], str]] = {".csv": _as_csv, ".xml": _as_pi}
    if (write := writers.get(out.suffix.lower())) is None:
        raise InputError(f"--out is {out}. End its name with .csv, or with .xml for PI-XML.")
    found = _find(folder, seq)
    writable_file(out, "--out")
    with replacing(out) as scratch:
        scratch.write_bytes(write(found).encode())
    return found


def _find(folder: StateFolder, seq: int | None) -> Journalled:
    try:
        with reading(folder) as journal:
            if (latest := journal.latest()) is None:
                raise InputError(
                    f"The journal in {folder.path} has no decision yet. "
                    "The service decides once it has heard a level."
                )
            entry, inputs, memory = latest
            if seq is not None and seq != entry.seq:
                if (recalled := journal.recall(seq)) is None:
                    raise InputError(
                        f"The journal has no decision {seq}. The latest is {entry.seq}. "
                        "`forebay journal` lists them."
                    )
                # What a decision leaves behind is stored as an input of the next.
                (entry, inputs), following = recalled, journal.recall(seq + 1)
                memory = following[1]["memory"] if following else None
    except DAMAGE as error:
        raise InputError(f"{folder.journal} cannot be read: {error}.") from error
    schedule = (memory and memory.schedule) or _worked_out_again(folder, entry.seq or 0)
    return Journalled(entry, inputs["plant"], schedule, tuple(sorted(inputs["snapshot"].forecasts)))


def _worked_out_again(folder: StateFolder, seq: int) -> Schedule:
    """For the last decision before a restart."""
    from adapters.reports.replay import replay  # it loads the solver

    done = replay(folder, seq)
    if not done.agrees or done.decision.memory.schedule is None:
        raise InputError(f"The schedule of decision {seq} cannot be recovered. Try another --seq.")
    return done.decision.memory.schedule


def _signals(found: Journalled) -> Iterator[Signal]:
    plant, schedule = found.plant, found.schedule
    for i, reservoir in enumerate(plant.reservoirs):
        release, power = (
            schedule.readings[:, reading_index(plant, place)]
            for place in (Place("flow", reservoir.name), Place("power", reservoir.name))
        )
        yield Signal(reservoir.name, "release", "m3/s", release)
        yield Signal(reservoir.name, "level", "m", reservoir.curve(schedule.storage[:, i]))
        yield Signal(reservoir.name, "power", "MW", power)
        for o, outlet in enumerate(reservoir.outlets, plant.outlets_of(reservoir).start):
            yield Signal(f"{reservoir.name}.{outlet.name}", "flow", "m3/s", schedule.flows[:, o])


def _as_csv(found: Journalled) -> str:
    """The last row has only the levels at which the schedule ends."""
    signals, text = list(_signals(found)), io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    names = (f"{s.location}.{s.parameter}_{s.unit.replace('/', '').lower()}" for s in signals)
    table.writerow(["time", *names])
    for row, time in enumerate(found.schedule.time_grid):
        cells = (f"{s.values[row] + 0.0:.10g}" if row < len(s.values) else "" for s in signals)
        table.writerow([found.plant.calendar.iso(time // 1), *cells])
    return text.getvalue()


def _as_pi(found: Journalled) -> str:
    time_grid, calendar = found.schedule.time_grid, found.plant.calendar
    return pi_xml(
        _signals(found), time_grid, calendar, found.describe(), issued=float(time_grid[0])
    )
