"""The present value of each series that sets a price, a demand or a limit, and where it is from.

What the site publishes comes first. For a series that it does not, Forebay assumes today's value in
the site's file, or else the training years' usual one. An alarm says which. The usual value never
loosens a limit that was last published stricter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf, isclose, isnan, nan
from typing import Literal, TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.plant.goals import UNITS, FromSeries, Varying
from basin.plant.plant import Plant
from basin.plant.wording import Words, figure
from basin.prices import USUAL, PriceLevel
from basin.time.seasons import Profile
from controller.snapshot import Alarm, Snapshot

Origin: TypeAlias = Literal["reading", "forecast", "file", "last", "usual"]

SAME = 5e-3
"""Values that differ by less than this share are the same: telemetry is never quite still."""
_ASSUMED = {
    "file": "today's value in the site's file",
    "last": "the last value that was published",
    "usual": "the training years' usual value for the season",
}


@dataclass(frozen=True)
class Use:
    """What a series sets."""

    goal: str
    kind: Literal["price", "demand", "limit"]
    unit: str | None = None  # in SI; None for money
    sense: int = 0  # of a limit: 1 for a maximum, -1 for a minimum


@dataclass(frozen=True, eq=False)
class Drivers:
    """Each array is by series, in the order of `Plant.drivers`."""

    plant: Plant
    values: Floats
    origins: tuple[Origin, ...]
    published: tuple[float, ...]  # the last that was; NaN if none has been
    level: PriceLevel = USUAL  # at which a price that nothing publishes is assumed

    def goals(self, *origins: Origin) -> set[str]:
        """The names of the goals that rest on these origins: by default, on any assumption."""
        each = zip(uses(self.plant), self.origins, strict=True)
        return {use.goal for own, origin in each if origin in (origins or _ASSUMED) for use in own}

    def alarms(self, snapshot: Snapshot) -> Iterator[Alarm]:
        plant = self.plant
        for name, value, origin, own in zip(
            plant.drivers, self.values, self.origins, uses(plant), strict=True
        ):
            if origin in _ASSUMED and own:
                cause = f"Nothing publishes {name}"
                if forecast := snapshot.forecasts.get(name):
                    state = "has no plausible value for now"
                    if forecast.end <= snapshot.time:
                        state = f"ran out at {plant.calendar.iso(forecast.end)}"
                    cause = f"The forecast of {name} {state}"
                shown = Words(plant).amount(value, own[0].unit) if own[0].unit else figure(value)
                goals = ", ".join(dict.fromkeys(use.goal for use in own))
                basis = _ASSUMED[origin]
                if origin == "usual" and name in plant.prices and self.level != USUAL:
                    basis += ", at the level of the last prices"
                message = f"{cause}. For {goals}, Forebay assumes {shown}: {basis}."
                yield Alarm(f"assumed.{name}", "warning", message)


@lru_cache(maxsize=16)
def uses(plant: Plant) -> tuple[tuple[Use, ...], ...]:
    """[series]. One that only sets evaporation has none."""
    found: list[tuple[Varying, Use]] = []
    for limit in plant.limits:
        sense = 1 if limit.kind == "max" else -1
        found += [(limit.value, Use(limit.name, "limit", UNITS[limit.at.quantity], sense))] * (
            not limit.stand_in
        )
    found += [(one.demand, Use(one.name, "demand", "m3/s")) for _, one in plant.withdrawals]
    for goal in plant.objectives:
        found.append((goal.threshold, Use(goal.name, "demand", UNITS[goal.at.quantity])))
        found.append((goal.rate, Use(goal.name, "price")))
    return tuple(
        tuple(use for value, use in found if value == FromSeries(name)) for name in plant.drivers
    )


def plausible_range(
    plant: Plant, own: Sequence[Use], flood_m3s: float = inf
) -> tuple[float, float]:
    """Of a series with these uses, where no flow exceeds `flood_m3s`. A price may be anything.

    A maximum may be as high as the site likes, which lifts it.
    """
    if not own or any(use.kind == "price" for use in own):
        return -inf, inf
    most = {
        "m3/s": flood_m3s,
        "m3": 2 * max(r.full_m3 for r in plant.reservoirs),
        "m": 9000.0,
        "MW": 10 * flood_m3s,
    }
    high = inf if all(use.sense > 0 for use in own) else most[own[0].unit or ""]
    return (-900.0 if own[0].unit == "m" else 0.0), high


def present_drivers(
    plant: Plant,
    profile: Profile,
    snapshot: Snapshot,
    last: Sequence[float] = (),
    level: PriceLevel = USUAL,
) -> Drivers:
    """`last` is `Drivers.published`, as the tick before left it."""
    values, origins, heard = (
        np.empty(len(plant.drivers)),
        [],
        list(last or [nan] * len(plant.drivers)),
    )
    for i, name in enumerate(plant.drivers):
        value, origin = published(plant, snapshot, name)
        if not isnan(value):
            heard[i] = value
        elif (filed := (snapshot.on_file or {}).get(name)) is not None and _is_plausible(
            plant, i, filed
        ):
            value, origin = filed, "file"
        else:
            tick = plant.calendar.time_grid_from(snapshot.time, 1, plant.tick)
            value, origin = float(profile.over(tick)[0, i]), "usual"
            if name in plant.prices:
                value = float(level.applied(np.array(value)))
            if any(use.sense * (value - heard[i]) > 0 for use in uses(plant)[i]):
                value, origin = heard[i], "last"
        values[i] = value
        origins.append(origin)
    return Drivers(plant, values, tuple(origins), tuple(heard), level)


def published(plant: Plant, snapshot: Snapshot, name: str) -> tuple[float, Origin]:
    """The forecast for this tick, unless a later reading contradicts it. NaN without either."""
    value, forecast = snapshot.value(name), snapshot.forecasts.get(name)
    if forecast is None:
        return value, "reading"
    is_finer = forecast.step_s < plant.tick_s  # so one reading does not speak for a whole tick
    expected = forecast.at(snapshot.time)
    if is_finer:
        tick = plant.calendar.time_grid_from(snapshot.time, 1, plant.tick)
        expected = float(forecast.over(np.array([snapshot.time, tick[1]])).mean())
    if not _is_plausible(plant, plant.drivers.index(name), expected):
        return value, "reading"
    if (
        not (isnan(value) or is_finer)
        and (time := snapshot.readings[name].time) >= forecast.issued_at
    ):
        is_foreseen = time < forecast.start or isclose(value, forecast.at(time), rel_tol=SAME)
        if not is_foreseen:
            return value, "reading"
    return expected, "forecast"


def _is_plausible(plant: Plant, series: int, value: float) -> bool:
    low, high = plausible_range(plant, uses(plant)[series])
    return low <= value <= high
