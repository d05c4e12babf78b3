"""The options that say what a run is told of the future: inflow forecasts, and prices."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.config import PlantFile
from adapters.config.options import parse_duration, spell_duration
from adapters.series import Issued, read_forecasts
from adapters.units import Dimension, currency
from basin.errors import InputError
from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import (
    Archive,
    ChosenForecast,
    Market,
    Perfect,
    Synthetic,
    issue_step,
)
from basin.plant.plant import outlook_name
from basin.time.calendar import DAY, Period
from basin.time.series import interval_means

_DEFAULT_HORIZON_S = 15 * DAY
_LONGEST_S = 3660 * DAY
_SYMBOLS = {"€": "EUR", "$": "USD", "£": "GBP"}
_KEPT_BEFORE = 31
"""The intervals before its issue that a forecast keeps. An older gap is not to end it."""


def choose_forecast(
    text: str, horizon: str | None, site: PlantFile, period: Period, seed: int
) -> ChosenForecast:
    plant = site.plant
    horizon_s = parse_duration(horizon, "--horizon") if horizon else None
    seconds = min(horizon_s or _DEFAULT_HORIZON_S, _LONGEST_S)
    reach = spell_duration(seconds)
    if text == "none":
        return ChosenForecast("none", None)
    if text == "perfect":
        perfect = Perfect(plant, site.record(), plant.rivers, seconds, issue_step(plant))
        return ChosenForecast(f"perfect, {reach} of the true inflows", perfect)
    if text.startswith("skill:"):
        first, last = _skills(text)
        skill = f"{first:g}" if first == last else f"{first:g} falling to {last:g}"
        synthetic = Synthetic(plant, site.record(), period, seconds, (first, last), seed)
        return ChosenForecast(f"synthetic, {reach} at R² {skill} in log flow", synthetic)
    if (path := _found(Path(text), site)) is None:
        raise InputError(
            f"--forecast is '{text}', and there is no such file. "
            "Give none, perfect, skill:0.95, or a file of issued forecasts."
        )
    archive, taken = _as_issued(path, site, period, horizon_s, "flow")
    cut = f", cut to {reach}" if horizon_s else ""
    return ChosenForecast(f"as issued, from {path.name}{cut}{taken}", archive)


def choose_market(
    known: str | None, outlook: Path | None, site: PlantFile, period: Period
) -> Market:
    """From `--prices-known` and `--price-forecast`."""
    plant, market = site.plant, Market()
    if (known or outlook) and not plant.prices:
        raise InputError(
            f"{'--prices-known' if known else '--price-forecast'} has no use: no `revenue` "
            f"objective of {plant.site} takes its price from a series."
        )
    if known:
        seconds = min(parse_duration(known, "--prices-known"), _LONGEST_S)
        market = replace(market, known_s=max(seconds, plant.step_s))  # the present step always is
    if outlook is None:
        return market
    if (path := _found(outlook, site)) is None:
        raise InputError(f"--price-forecast is '{outlook}', and there is no such file.")
    archive, taken = _as_issued(path, site, period, None, "price")
    issues = {outlook_name(name): some for name, some in archive.issues.items()}
    how = "as issued"
    if all(one.issued_at == period.start for some in issues.values() for one in some):
        how = "taken as known from the start, so perfect if it was made in hindsight"
    return replace(market, outlook=Archive(issues), label=f"from {path.name}, {how}{taken}")


def _found(path: Path, site: PlantFile) -> Path | None:
    return next((one for one in (path, site.folder / path) if one.is_file()), None)


def _as_issued(
    path: Path, site: PlantFile, period: Period, horizon_s: float | None, dimension: Dimension
) -> tuple[Archive, str]:
    """The forecasts of the rivers or of the prices, and words on any unit that was assumed."""
    plant, is_price = site.plant, dimension == "price"
    names = plant.prices if is_price else plant.rivers
    units = {site.unit_of(name) for name in names}
    default_unit = units.pop() if len(units) == 1 else None
    issues = read_forecasts(
        path,
        plant.calendar,
        unit=None,
        default_unit=default_unit,
        inflows={name: one.column for name, one in site.sources.items() if name in names},
        dimension=dimension,
        day_first=next((one.day_first for n, one in site.sources.items() if n in names), None),
        issued_at=period.start if is_price else None,
    )
    taken = f", taken to be in {default_unit} like the record" * bool(issues[0].assumed_unit)
    if is_price:
        _refuse_other_currency(path, issues, units | {default_unit})
        blanks = sum(int(np.isnan(one.members).sum()) for one in issues)
        issues = tuple(filter(None, map(_without_blanks, issues)))
        taken += f", with {blanks:,} blank{'s' * (blanks > 1)} bridged or cut off" * bool(blanks)
    archive = _archive(path, issues, names, horizon_s)
    if not any(
        one.issued_at < period.end and one.end > max(period.start, one.issued_at)
        for some in archive.issues.values()
        for one in some
    ):
        raise InputError(
            f"No forecast in {path} is for {plant.calendar.describe(period)}. "
            f"Change --period or --{'price-' * is_price}forecast."
        )
    return archive, taken


def _refuse_other_currency(path: Path, issues: Sequence[Issued], own: Set[str | None]) -> None:
    def named(units: Iterable[str | None]) -> set[str]:
        names = (currency(unit).upper() for unit in units if unit)
        return {_SYMBOLS.get(name, name) for name in names} - {"MONEY"}

    ours, theirs = named(own), named({unit for one in issues for unit in one.units})
    if ours and (other := sorted(theirs - ours)):
        raise InputError(
            f"{path} is in {other[0]}, and the plant's prices are in {', '.join(sorted(ours))}. "
            "Forebay converts no currency: give the outlook in the plant's."
        )


def _without_blanks(issued: Issued) -> Issued | None:
    """Periods that were not quoted are interpolated between those that were."""
    members = issued.members[np.isfinite(issued.members).any(axis=1)]
    if not len(quoted := np.flatnonzero(np.isfinite(members).any(axis=0))):
        return None
    time_grid = issued.time_grid[quoted[0] : quoted[-1] + 2]
    middles, members = (time_grid[:-1] + time_grid[1:]) / 2, members[:, quoted[0] : quoted[-1] + 1]
    each = zip(members, np.isfinite(members), strict=True)
    filled = [np.interp(middles, middles[known], own[known]) for own, known in each]
    return replace(issued, time_grid=time_grid, members=np.array(filled))


def _skills(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"skill:(\d*\.?\d+)(?:\.\.(\d*\.?\d+))?", text)
    first, last = (float(found[1]), float(found[2] or found[1])) if found else (0.0, 0.0)
    if not 0 < last <= first <= 1:
        raise InputError(
            f"--forecast is '{text}'. Give an R² above 0 and up to 1, as in skill:0.95, "
            "or one that falls with lead, as in skill:0.95..0.5."
        )
    return first, last


def _archive(
    path: Path, read: Sequence[Issued], names: Sequence[str], horizon_s: float | None
) -> Archive:
    issues: dict[str, list[Forecast]] = defaultdict(list)
    for issued in read:
        name = issued.series or (names[0] if len(names) == 1 else None)
        if name is None or name not in names:
            raise InputError(
                f"{path} needs a column `series` that names one of {', '.join(names)} in each row."
            )
        start, step_s = float(issued.time_grid[0]), min(float(np.diff(issued.time_grid).min()), DAY)
        start += step_s * max((issued.usable_from - start) // step_s - _KEPT_BEFORE, 0)
        end = min(float(issued.time_grid[-1]), issued.usable_from + (horizon_s or np.inf))
        time_grid = start + step_s * np.arange(max(int((end - start) / step_s + 1e-9), 1) + 1)
        members = interval_means(issued.time_grid, issued.members, time_grid)
        issues[name].append(Forecast(issued.usable_from, start, step_s, members))
    return Archive({name: sorted(some, key=lambda f: f.issued_at) for name, some in issues.items()})
