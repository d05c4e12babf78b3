"""Why a comparison may not be fair: a record that does not balance, or limits that only it kept."""

from calendar import month_abbr, month_name
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats, Ints
from basin.physics.start import records_of
from basin.plant.network import Reservoir
from basin.plant.wording import Words
from basin.time.calendar import DAY, YEAR_DAYS, Period
from basin.time.series import Series
from controller.studies.comparison import Comparison
from controller.studies.recorded import unrecorded

_UNBALANCED = 0.02
"""As a share of the usable volume, or of the inflow if that is less."""
_RARELY, _MARGIN = 0.05, 0.05
"""A record keeps to a level if it is beyond it for only this share of the time. A run leaves it if
it is beyond it by this share of the usable volume."""


@dataclass(frozen=True)
class Imbalance:
    """The recorded storage less the one that the recorded flows lead to, in m³."""

    last_m3: float
    worst_m3: float
    worst_at: float


def imbalance(found: Comparison, i: int) -> Imbalance | None:
    if "recorded" not in found.traces:
        return None
    measured = found.measured_storage(found.plant.reservoirs[i].name)
    apart = measured - found.traces["recorded"].storage[:, i]
    if not len(known := np.flatnonzero(np.isfinite(apart[1:])) + 1):
        return None
    worst = known[np.argmax(np.abs(apart[known]))]
    return Imbalance(float(apart[known[-1]]), float(apart[worst]), float(found.time_grid[worst]))


def warnings(found: Comparison) -> Iterator[str]:
    plant, words = found.plant, Words(found.plant)
    yield from found.failures
    if names := unrecorded(plant):
        yield (
            f"There is no record of the releases of {', '.join(names)}, so the gain is over "
            "`rule`, which operators may well beat. A reservoir's `recorded` names that series."
        )
    if found.assumed_credit.any():
        yield "No objective has a `stored` credit, so stored water is credited at the plan's value."
    if "foresight" in found.traces:
        bound = found.total("foresight")
        for kind in (k for k in found.traces if found.total(k) > bound + 1e-3 * abs(bound)):
            yield (
                f"`{kind}` scores above `foresight`, which keeps the limits where it can and is "
                "only the best schedule found."
            )
    if "recorded" not in found.traces:
        return
    kept = {violation.worst.limit for violation in found.traces["full"].violations()}
    if broken := [
        v.worst.limit for v in found.traces["recorded"].violations() if v.worst.limit not in kept
    ]:
        yield f"The record did not keep {', '.join(broken)}, and `full` did. That hides some gain."
    for i, reservoir in enumerate(plant.reservoirs):
        yield from _of_the_flows(found, i, reservoir, words)
        yield from _of_the_balance(found, i, reservoir, words)
        yield from _of_a_least_release(found, i, reservoir, words)
        yield from _of_a_band(found, i, reservoir, words)


def _of_the_flows(found: Comparison, i: int, reservoir: Reservoir, words: Words) -> Iterator[str]:
    plant, record, trace = found.plant, found.backtest.record, found.traces["recorded"]
    whole, *each = records_of(reservoir)
    coarsest = max(record[name].interval_s for name in (whole, *each) if name)
    finest = min((record[name].interval_s for name in plant.prices), default=np.inf)
    if coarsest > 1.2 * max(plant.step_s, finest):
        yield (
            f"The record of {reservoir.name} is coarser than the step, so it does not show how "
            "releases followed the price. That overstates the gain."
        )
    wanted = record[whole].means(found.time_grid) if whole else trace.setpoints[:, i]
    missed = np.abs(wanted - trace.releases[:, i]) * np.diff(found.time_grid)
    if missed.sum() > 0.01 * float(np.abs(wanted) @ np.diff(found.time_grid)):
        yield (
            f"The model of {reservoir.name} released {words.amount(missed.sum(), 'm3')} otherwise "
            "than the record: it ran full or empty, or its outlets cannot pass those flows."
        )


def _of_the_balance(found: Comparison, i: int, reservoir: Reservoir, words: Words) -> Iterator[str]:
    if (off := imbalance(found, i)) is None:
        yield (
            f"The balance of {reservoir.name} is not checked. Give its `start` as the series of "
            "its recorded level or storage."
        )
        return
    came = float(np.abs(found.traces["recorded"].inflow[:, i]) @ np.diff(found.time_grid))
    noise = (
        3 * found.plant.loop(reservoir).level_noise_m * max(reservoir.area.y) * reservoir.has_level
    )
    if abs(off.worst_m3) > max(_UNBALANCED * min(reservoir.usable_m3, came), noise):
        more = "more" if off.worst_m3 > 0 else "less"
        yield (
            f"The record of {reservoir.name} does not balance. On "
            f"{found.plant.calendar.date_of(off.worst_at)} it held "
            f"{words.amount(abs(off.worst_m3), 'm3')} {more} than its flows lead to, which is "
            f"{abs(off.worst_m3) / reservoir.usable_m3:.1%} of the usable volume. Every run has "
            "the same inflows, so `recorded` is scored at the levels that the flows lead to."
        )


def _of_a_least_release(
    found: Comparison, i: int, reservoir: Reservoir, words: Words
) -> Iterator[str]:
    recorded, full = (found.traces[kind].releases[:, i] for kind in ("recorded", "full"))
    least = float(np.quantile(recorded, 0.01))
    is_long = found.time_grid[-1] - found.time_grid[0] >= 28 * DAY
    if (
        is_long
        and least > 0.01 * abs(recorded.mean())
        and (share := (full < least / 2).mean()) > _RARELY
    ):
        yield (
            f"The record hardly ever released less than {words.flow(least)} from {reservoir.name}, "
            f"and `full` releases under half of that in {share:.0%} of the steps. If that is a "
            "minimum flow, the plant file lacks it, and the gain is overstated."
        )


def _of_a_band(found: Comparison, i: int, reservoir: Reservoir, words: Words) -> Iterator[str]:
    """By month, over the whole record, as a flood reserve or a summer level is seasonal."""
    series = found.measured.get(reservoir.name)
    if series is None or np.diff(series.time_grid) @ np.isfinite(series.values) < YEAR_DAYS * DAY:
        return
    months, stored = _months(found, found.time_grid[:-1]), found.traces["full"].storage[1:, i]
    seen = np.flatnonzero(np.bincount(months, np.diff(found.time_grid)) >= 7 * DAY).tolist()
    for sense, side, limit in ((1, "above", "flood reserve"), (-1, "below", "lowest level")):
        edges = _edges(found, series, sense)
        excess = sense * (stored - edges[months])
        beyond = excess > _MARGIN * reservoir.usable_m3
        if left := [m for m in seen if beyond[months == m].mean() > 5 * _RARELY]:
            worst = max(left, key=lambda m: excess[months == m].mean())
            edge = float(edges[worst])
            height = (reservoir.level(edge), "m") if reservoir.has_level else (edge, "m3")
            yield (
                f"`full` often holds {reservoir.name} well {side} the record's range for "
                f"{', '.join(month_abbr[m + 1] for m in left)}. In {month_name[worst + 1]}, say, "
                f"the record was seldom {side} {words.amount(*height)}. If that is a {limit}, the "
                "plant file lacks it, and the comparison is not fair."
            )


def _edges(found: Comparison, series: Series, sense: int) -> Floats:
    """[month]: the storage that the record is only rarely beyond. Infinite for want of a record."""
    whole = Period(float(series.time_grid[0]), float(series.time_grid[-1]))
    days = found.plant.calendar.time_grid(whole, DAY)
    values, months = sense * series.means(days), _months(found, days[:-1])
    each = (values[(months == month) & np.isfinite(values)] for month in range(12))
    return np.array([sense * (np.quantile(o, 1 - _RARELY) if len(o) else np.inf) for o in each])


def _months(found: Comparison, times: Floats) -> Ints:
    return np.array([found.plant.calendar.index(time, "month") % 12 for time in times.tolist()])
