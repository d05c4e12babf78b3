"""Command-line options that are read against a plant: periods, weights, ticks and forecasts."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, replace
from datetime import date
from pathlib import Path

import numpy as np

from adapters.config import PlantFile, dates
from adapters.series import Issued, read_forecasts
from adapters.units import quantity
from basin.errors import InputError
from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Archive, ChosenForecast, Perfect, Synthetic, issue_step
from basin.plant.plant import Gains, Plant
from basin.time.calendar import DAY, HOUR, Calendar, Period, Step
from basin.time.series import interval_means
from controller.inner_loop.pid import default_gains

_YEARS = (1000, 9000)

_DEFAULT_HORIZON_S = 15 * DAY


def parse_period(text: str, calendar: Calendar, option: str) -> Period:
    if ":" in text and ".." in text:
        return _between_times(text, calendar, option)
    try:
        first, last = (date.fromisoformat(part.strip()) for part in text.split(".."))
    except ValueError as error:
        raise InputError(
            f"{option} is '{text}'. Give two dates, both included, as in 1962-01-01..1969-12-31."
        ) from error
    if last < first:
        raise InputError(
            f"{option} ends on {last}, before it starts on {first}. Were they swapped?"
        )
    if not (_YEARS[0] <= first.year and last.year <= _YEARS[1]):
        raise InputError(f"{option} is '{text}'. Give years from {_YEARS[0]} to {_YEARS[1]}.")
    return calendar.period(first, last)


def on_the_clocks(period: Period, text: str, calendar: Calendar) -> Period:
    """Where `text` gave dates, their midnights in summer time too, as a market counts its days."""
    if ":" in text:
        return period
    days = (calendar.date_of(edge + HOUR) for edge in (period.start, period.end))
    return Period(*(dates.moment(f"{day}T00:00", calendar) for day in days))


def _between_times(text: str, calendar: Calendar, option: str) -> Period:
    try:
        period = dates.period(text, calendar)
    except InputError as error:
        raise InputError(f"{option}: {error}") from error
    if not all(_YEARS[0] <= int(end.strip()[:4]) <= _YEARS[1] for end in text.split("..")):
        raise InputError(f"{option} is '{text}'. Give years from {_YEARS[0]} to {_YEARS[1]}.")
    return period


def parse_weight(text: str) -> float | None:
    """None unless it is a finite number that is not negative."""
    try:
        return weight if 0 <= (weight := float(text)) < np.inf else None
    except ValueError:
        return None


def parse_weights(texts: Sequence[str], plant: Plant) -> Plant:
    """The plant with the weights of each `--weight OBJECTIVE=W`."""
    weights: dict[str, float] = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.partition("="))
        if (weight := parse_weight(number)) is None:
            raise InputError(
                f"--weight is '{text}'. Give an objective and a number that is not negative, "
                f"as in {plant.objectives[-1].name}=0.5."
            )
        if name in weights:
            raise InputError(f"--weight is given twice for '{name}'. Keep one.")
        weights[name] = weight
    try:
        weighted = plant.weighted(weights)
    except InputError as error:
        raise InputError(f"--weight: {error}") from error
    if not any(objective.weight for objective in weighted.objectives):
        raise InputError("--weight leaves every weight at zero. Give one objective some weight.")
    return weighted


def parse_duration(text: str, option: str) -> float:
    try:
        seconds = quantity(text, "duration")
    except InputError as error:
        raise InputError(f"{option}: {error}") from error
    if not seconds > 0:
        raise InputError(f"{option} is '{text}'. Give a time above zero, as in 6h.")
    return seconds


def with_tick(plant: Plant, text: str) -> Plant:
    """The plant at another tick. Its own gains keep their ratio to the default gains."""
    whole_step = isinstance(plant.step, str) and re.fullmatch(f"(1 *)?{plant.step}", text.strip())
    tick = plant.step if whole_step else round(parse_duration(text, "--tick"), 6)
    if not isinstance(tick, str):
        longest = min(plant.step_s, DAY)
        if tick < 1 or tick % 1 or longest % tick:
            raise InputError(
                f"--tick is '{text}'. Give whole seconds that divide {spell_step(longest)}, "
                f"or the step itself, {spell_step(plant.step)}."
            )
    changed = replace(plant, tick=tick)
    factor = default_gains(changed).proportional / default_gains(plant).proportional
    loops = {
        name: replace(loop, gains=loop.gains and Gains(*(factor * g for g in astuple(loop.gains))))
        for name, loop in plant.loops.items()
    }
    return replace(changed, loops=loops)


def spell_step(step: Step) -> str:
    """As it would be typed."""
    if isinstance(step, str):
        return f"1 {step}"
    units = (("d", DAY), ("h", HOUR), ("min", 60.0))
    name, seconds = next(((n, s) for n, s in units if step % s == 0), ("s", 1.0))
    return f"{step / seconds:g} {name}"


def choose_forecast(
    text: str, horizon: str | None, site: PlantFile, period: Period, seed: int
) -> ChosenForecast:
    plant = site.plant
    horizon_s = parse_duration(horizon, "--horizon") if horizon else None
    seconds = min(horizon_s or _DEFAULT_HORIZON_S, 3660 * DAY)
    reach = f"{seconds / DAY:g} days" if seconds >= 2 * DAY else f"{seconds / HOUR:g} hours"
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
    inflows = {name: one.column for name, one in site.sources.items() if name in plant.rivers}
    issues = read_forecasts(
        path, plant.calendar, unit=None, default_unit=default_unit, inflows=inflows
    )
    taken = f", taken to be in {default_unit} like the record" if issues[0].assumed_unit else ""
    archive = _archive(path, issues, plant, period, horizon_s)
    return ChosenForecast(f"as issued, from {path.name}{cut}{taken}", archive)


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
        start, step_s = float(issued.time_grid[0]), min(float(np.diff(issued.time_grid).min()), DAY)
        end = min(float(issued.time_grid[-1]), issued.usable_from + (horizon_s or np.inf))
        time_grid = start + step_s * np.arange(max(int((end - start) / step_s + 1e-9), 1) + 1)
        members = interval_means(issued.time_grid, issued.members, time_grid)
        issues[name].append(Forecast(issued.usable_from, start, step_s, members))
    if not any(
        f.issued_at < period.end and f.end > period.start for some in issues.values() for f in some
    ):
        raise InputError(
            f"No forecast in {path} is for {calendar.describe(period)}. "
            "Change --period or --forecast."
        )
    return Archive({name: sorted(some, key=lambda f: f.issued_at) for name, some in issues.items()})
