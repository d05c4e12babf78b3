"""`forebay check`: print a summary of the plant, then the notes, doubts and errors."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adapters.config import PlantFile
from adapters.config.check import examine
from adapters.config.options import spell_step
from adapters.terminal import print_facts
from basin.errors import InputError
from basin.plant.goals import FromSeries, daily
from basin.plant.machines import drawn, generated
from basin.plant.network import Node, Outlet, Reservoir, RunOfRiver, Withdrawal, net_head
from basin.plant.plausibility.coverage import span, suggested_dates
from basin.plant.plausibility.hydraulics import capacity, levels
from basin.plant.wording import Words
from basin.time.series import Record


def run(path: Path, data: Path | None) -> tuple[str, str | None] | None:
    """Returns the dates to suggest for training and for a backtest, if the record has any."""
    found = examine(path, data)
    if found.site:
        print_facts(facts(found.site, found.record))
        print()
    for note in found.notes:
        print(f"Note: {note}")
    for doubt in found.doubts:
        print(f"Doubt: {doubt}")
    sys.stdout.flush()
    for error in found.errors:
        print(f"Error: {error}", file=sys.stderr)
    verdict = f"{path} has {_count(found.errors, 'error')} and {_count(found.doubts, 'doubt')}."
    if found.site is None:
        raise InputError(verdict)
    print(verdict)
    if not (dates := suggested_dates(found.site.plant, found.record)):
        return None
    (train, period), describe = dates, found.site.plant.calendar.describe
    return describe(train), describe(period) if period else None


def _count(findings: tuple[str, ...], noun: str) -> str:
    return f"{len(findings) or 'no'} {noun}{'s' * (len(findings) != 1)}"


def facts(site: PlantFile, record: Record) -> Iterator[tuple[str, str]]:
    """The plant as it was read, in figures that someone who knows it can check."""
    plant, words = site.plant, Words(site.plant)
    clock = f"a step of {spell_step(plant.step)}, a tick of {spell_step(plant.tick)}"
    yield "Site", f"{plant.site}, in {plant.calendar.zone}, with {clock}"
    for node in plant.nodes:
        at = [words.amount(level, "m") for level in levels(node)]
        if isinstance(node, Reservoir):
            holds = words.amount(node.usable_m3, "m3")
            text = f"{at[0]} to {at[-1]}, with {holds} between"
            yield (
                "Reservoir",
                f"{node.name}: {text if node.has_level else f'{holds}, with no level'}",
            )
        elif isinstance(node, RunOfRiver):
            yield "Run of river", node.name + f": at {at[0]}" * bool(node.level_m)
        else:
            yield "Point", node.name + (f", to {node.spill.to}" if node.spill.to else "")
        yield from (
            ("  Unit" if o.unit else "  Outlet", _outlet(words, node, o)) for o in node.outlets
        )
        yield from (("  Withdrawal", _withdrawal(words, one)) for one in node.withdrawals)
    for name, series in record.items():
        text = f"{name}: {plant.calendar.describe(span(series))}, read in {site.unit_of(name)}"
        if name in plant.rivers:
            mean, most = float(np.nanmean(series.values)), float(np.nanmax(series.values))
            text += f", mean {words.flow(mean)}, at most {words.flow(most)}"
        yield "Series", text
    yield "Objectives", ", ".join(f"{goal.name} × {goal.weight:g}" for goal in plant.objectives)
    yield "Limits", ", ".join(dict.fromkeys(limit.name for limit in plant.limits)) or "none"
    if site.synthetic:
        yield "Data", "synthetic"


def _withdrawal(words: Words, withdrawal: Withdrawal) -> str:
    demand, back = withdrawal.demand, withdrawal.return_flow
    wanted = (
        demand.name
        if isinstance(demand, FromSeries)
        else f"up to {words.flow(daily(demand).max())}"
    )
    returned = f", of which {100 * (1 - back.loss):.3g} % returns to {back.to}" if back.to else ""
    return f"{withdrawal.name}: {wanted}{returned}"


def _outlet(words: Words, node: Node, outlet: Outlet) -> str:
    flows, parts = capacity(node, [outlet]), []
    if outlet.power or not outlet.pump:
        parts.append(f"up to {words.flow(flows.max())}")
    if outlet.power:
        megawatts = generated(outlet.power, flows, net_head(outlet, levels(node), flows))
        parts[0] += f" and {words.amount(megawatts.max(), 'MW')}"
    if pump := outlet.pump:
        megawatts = drawn(
            pump, pump.capacity_m3s, net_head(outlet, levels(node), -pump.capacity_m3s)
        )
        parts.append(
            f"pumps {words.flow(pump.capacity_m3s)} on {words.amount(megawatts.max(), 'MW')}"
        )
    parts += [f"to {outlet.reach.to}"] * bool(outlet.reach.to)
    return f"{outlet.name}: {', '.join(parts)}"
