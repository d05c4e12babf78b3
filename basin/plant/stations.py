"""A station's best output at each flow, which is how the seasonal planners see its units.

Within a stage of hours or weeks, a station can run at two loadings in turn. So its best mean output
is the concave hull of what its units can make together, and has no gaps. The hull's corners come
from loading the units in the order of their incremental power.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from basin.arrays import Floats
from basin.plant.curves import Curve, HillChart, constant, hull
from basin.plant.machines import FlowTurbine, Turbine, corners, drawn, generated
from basin.plant.network import Outlet, Reservoir, zones

_HEADS, _SAMPLES = 5, 17


def pooled(reservoir: Reservoir, outlet: Outlet) -> list[Outlet]:
    """The outlets that planners load as one with `outlet`. Empty if they take it as it is."""

    def is_pooled(one: Outlet) -> bool:
        by_chart = isinstance(one.power, Turbine) and isinstance(one.power.efficiency, HillChart)
        return bool(one.unit or by_chart or isinstance(one.power, FlowTurbine))

    alike = [one for one in reservoir.outlets if is_pooled(one) and one.reach.to == outlet.reach.to]
    return alike if outlet in alike else []


def station_tailwater(units: Sequence[Outlet]) -> Curve:
    """What the head of `best_output` is measured from."""
    return next((unit.tailwater for unit in units if unit.tailwater), constant(0.0))


@lru_cache(maxsize=64)
def best_output(reservoir: Reservoir, units: Sequence[Outlet], pumping: bool) -> HillChart:
    """The most MW at each flow and gross head; or with `pumping` the least, both as positive."""
    tailwater, most = station_tailwater(units), sum(rated(reservoir, u, pumping) for u in units)
    lowest = reservoir.level(reservoir.empty_m3) - float(tailwater(2 * most))
    highest = reservoir.level(reservoir.full_m3) - float(tailwater(0.0))
    heads = np.linspace(min(lowest, highest - 1e-3), highest, _HEADS)
    rows = [_hull_at(reservoir, units, pumping, head) for head in heads]
    flows = np.unique(np.concatenate([flows for flows, _ in rows]).round(9))
    values = (tuple(np.interp(flows, *row).tolist()) for row in rows)
    return HillChart(tuple(flows.tolist()), tuple(heads.tolist()), tuple(values))


def rated(reservoir: Reservoir, unit: Outlet, pumping: bool) -> float:
    """The most that a unit passes at any level."""
    if pumping:
        return unit.pump.capacity_m3s if unit.pump else 0.0
    storages = np.linspace(reservoir.empty_m3, reservoir.full_m3, 33)
    return max(float(unit.capacity(reservoir.curve(storages)).max()), 0.0)


def _hull_at(
    reservoir: Reservoir, units: Sequence[Outlet], pumping: bool, head_m: float
) -> tuple[Floats, Floats]:
    sign, segments, tailwater = -1.0 if pumping else 1.0, [], station_tailwater(units)

    def output(unit: Outlet, flows: Floats, through_penstock: Floats, total: Floats) -> Floats:
        release = 0 * total if pumping else total
        head = head_m + tailwater(release) - (unit.tailwater or tailwater)(release)
        head -= sign * (unit.penstock.friction if unit.penstock else 0.0) * through_penstock**2
        if pumping:
            return -drawn(unit.pump, flows, head) if unit.pump else 0 * flows
        return generated(unit.power, flows, head) if unit.power else 0 * flows

    for u, unit in enumerate(units):
        flows = _allowed(unit, rated(reservoir, unit, pumping), pumping, head_m)
        x, y = hull(flows, output(unit, flows, flows, flows))
        segments += [(-dy / dx, u, dx) for dx, dy in zip(np.diff(x), np.diff(y), strict=True)]
    loadings = np.zeros((len(segments) + 1, len(units)))
    for row, (_, u, length) in enumerate(sorted(segments), 1):
        loadings[row:, u] += length
    shares = np.array([[a.penstock == b.penstock for a in units] for b in units], dtype=float)
    total, through = loadings.sum(axis=1), loadings @ shares
    power = np.sum(
        [output(one, loadings[:, u], through[:, u], total) for u, one in enumerate(units)], 0
    )
    flows, power = hull(total, power)
    return flows, sign * power


def _allowed(unit: Outlet, most_m3s: float, pumping: bool, head_m: float) -> Floats:
    """Flows at which to sample a unit, all outside its forbidden bands."""
    if pumping:
        least = unit.pump.least_m3s if unit.pump else 0.0
        return np.unique([0.0, *np.linspace(least, most_m3s, _SAMPLES)])
    allowed = zones(unit.forbidden, most_m3s)
    flows = np.array([*np.ravel(allowed), *np.linspace(0, most_m3s, _SAMPLES)])
    flows = np.union1d(flows.round(9), corners(unit.power, head_m) if unit.power else ())
    inside = [(low - 1e-9 <= flows) & (flows <= high + 1e-9) for low, high in allowed]
    return np.asarray(flows[np.any(inside, axis=0)])
