"""The forecaster that --forecast and --horizon ask for."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapters.choices.options import parse_duration
from adapters.plantfile import PlantFile
from adapters.reading import Issued, read_forecasts
from basin.calendar import DAY, HOUR, Period
from basin.errors import InputError
from basin.forecast import Forecast
from basin.forecasters import Archive, Forecaster, Perfect, Synthetic, issue_step
from basin.plant import Plant
from basin.series import interval_means

_HORIZON_S = 15 * DAY


@dataclass(frozen=True)
class ChosenForecast:
    label: str  # for every output
    forecaster: Forecaster | None


def choose_forecast(
    text: str, horizon: str | None, site: PlantFile, period: Period, seed: int
) -> ChosenForecast:
    plant = site.plant
    horizon_s = parse_duration(horizon, "--horizon") if horizon else None
    seconds = min(horizon_s or _HORIZON_S, 3660 * DAY)
    reach = f"{seconds / DAY:g} days" if seconds >= 2 * DAY else f"{seconds / HOUR:g} hours"
    if text == "none":
        return ChosenForecast("none", None)
    if text == "perfect":
        perfect = Perfect(plant, site.record(), plant.rivers, seconds, issue_step(plant))
        return ChosenForecast(f"perfect, {reach} of the true inflows", perfect)
    if text.startswith("skill:"):
        first, last = _precisions(text)
        skill = f"{first:g}" if first == last else f"{first:g} falling to {last:g}"
        synthetic = Synthetic(plant, site.record(), period, seconds, (first, last), seed)
        return ChosenForecast(f"synthetic, {reach} at R² {skill} in log flow", synthetic)
    path = next((p for p in (Path(text), site.folder / text) if p.is_file()), None)
    if path is None:
        raise InputError(
            f"--forecast is '{text}', and there is no such file. "
            "Give none, perfect, skill:0.95, or a file of issued forecasts."
        )
    return _as_issued(path, site, period, horizon_s, f", cut to {reach}" if horizon_s else "")


def _as_issued(
    path: Path, site: PlantFile, period: Period, horizon_s: float | None, cut: str
) -> ChosenForecast:
    plant = site.plant
    units = {site.unit_of(river) for river in plant.rivers}
    default_unit = units.pop() if len(units) == 1 else None
    inflows = {river: site.sources[river].column for river in plant.rivers}
    issues = read_forecasts(
        path, plant.calendar, unit=None, default_unit=default_unit, inflows=inflows
    )
    taken = f", taken to be in {default_unit} like the record" if issues[0].assumed_unit else ""
    archive = _archive(path, issues, plant, period, horizon_s)
    return ChosenForecast(f"as issued, from {path.name}{cut}{taken}", archive)


def _precisions(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"skill:(\d*\.?\d+)(?:\.\.(\d*\.?\d+))?", text)
    first, last = (float(found[1]), float(found[2] or found[1])) if found else (0.0, 0.0)
    if not 0 < last <= first <= 1:
        raise InputError(
            f"--forecast is '{text}'. Give an R² above 0 and up to 1, as in skill:0.95, "
            "or one that falls with lead, as in skill:0.95..0.5."
        )
    return first, last


def _archive(
    path: Path, read: Sequence[Issued], plant: Plant, period: Period, horizon_s: float | None
) -> Archive:
    rivers, calendar = plant.rivers, plant.calendar
    issues: dict[str, list[Forecast]] = defaultdict(list)
    for issued in read:
        name = issued.series or (rivers[0] if len(rivers) == 1 else None)
        if name not in rivers:
            raise InputError(
                f"{path} needs a column `series` that names one of {', '.join(rivers)} in each row."
            )
        start, step_s = float(issued.edges[0]), min(float(np.diff(issued.edges).min()), DAY)
        end = min(float(issued.edges[-1]), issued.usable_from + (horizon_s or np.inf))
        edges = start + step_s * np.arange(max(int((end - start) / step_s + 1e-9), 1) + 1)
        members = interval_means(issued.edges, issued.members, edges)
        issues[name].append(Forecast(issued.usable_from, start, step_s, members))
    if not any(
        f.issued_at < period.end and f.end > period.start for some in issues.values() for f in some
    ):
        raise InputError(
            f"No forecast in {path} is for {calendar.describe(period)}. "
            "Change --period or --forecast."
        )
    return Archive({name: sorted(some, key=lambda f: f.issued_at) for name, some in issues.items()})
