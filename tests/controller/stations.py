"""Small stations with units, and what their schedules should be, worked out without Forebay."""

from itertools import groupby, pairwise, product

import numpy as np
from scipy.optimize import linprog

from basin.physics.linear.solving import Effort
from basin.plant.curves import Table, constant
from basin.plant.goals import FromSeries, Objective, Place
from basin.plant.machines import Pump, Turbine, Unit, Wear
from basin.plant.network import Outlet, Reach, Reservoir
from basin.time.calendar import HOUR, Period
from basin.time.series import Series
from controller.studies.backtest import followed
from controller.studies.foresight import optimised
from tests.basin.builders import gate, plant

HEAD_M = 100.0
MW = 9.81e-3 * HEAD_M
"""For each m³/s, with no losses."""


def unit(name, least, most, efficiency=0.9, to=None, hours=(0, 0), lifts=None, bands=(), **wear):
    """`hours` are its least times on and off. `lifts` is its pump's least, most and efficiency."""
    pump = lifts and Pump(lifts[1], lifts[0], Turbine(constant(lifts[2]), constant(0.0)))
    return Outlet(
        name,
        constant(most),
        Reach(to),
        Turbine(constant(efficiency), constant(0.0)),
        ((0.0, least), *bands),
        unit=Unit(*(HOUR * each for each in hours)),
        pump=pump,
        wear=Wear(**wear, charged_to="sales" if wear else None),
    )


def pond(*outlets, holds, name="pond", river="river", **more):
    """It holds that many hours of 1 m³/s, and its head does not vary."""
    curve = Table((0.0, holds * HOUR), (HEAD_M, HEAD_M + 1e-9))
    more.setdefault("start_release_m3s", 0.0)
    return Reservoir(
        name, curve, 0.0, holds * HOUR, outlets, ((river, 1.0),) if river else (), **more
    )


def selling(*nodes, credit=0.0, limits=()):
    """`credit` is for an hour of 1 m³/s that is left in the first pond."""
    sales = Objective(
        "sales",
        "revenue",
        Place("power"),
        "EUR",
        rate=FromSeries("price"),
        stored=((nodes[0].name, credit / HOUR),),
    )
    return plant(*nodes, objectives=[sales], limits=limits, step=HOUR)


def best_run(site, prices, inflows, start):
    """`start` is by pond, in hours of 1 m³/s."""
    hours = HOUR * np.arange(len(prices) + 1)
    record = {
        "price": Series(hours, np.array(prices, float)),
        "river": Series(hours, 0.0 * hours[1:] + inflows),
    }
    known = record, Period(0.0, hours[-1]), HOUR * np.array(start, float, ndmin=1)
    return followed(site, *known, optimised(site, None, *known, Effort(gap=1e-9)), HOUR, "optimise")


def keeps_least_times(states, on, off):
    """For one unit's states, step by step, after a long rest. The last run may be cut short."""
    runs = [(state, len(list(steps))) for state, steps in groupby([0] * off + list(states))]
    is_long = all(count >= (on if state else off) for state, count in runs[:-1])
    return is_long and not (off and any(a * b < 0 for a, b in pairwise(states)))


def by_enumeration(units, holds, prices, inflows, start, credit):
    """The best of all commitments, each solved as a linear program. A gate passes any surplus."""

    def choices(one):
        """Each zone: its flows, its state, its MW for each m³/s, and its cost for an hour."""
        cuts = sorted(
            [*np.ravel(one.forbidden), *np.ravel(one.wear.rough).repeat(2), float(one.capacity(0))]
        )[1:]
        zones = [
            (
                a,
                b,
                1,
                MW * float(one.power.efficiency(0)),
                HOUR * one.wear.rough_cost_per_s * ((a, b) in one.wear.rough),
            )
            for a, b in zip(cuts[::2], cuts[1::2], strict=True)
        ]
        if pump := one.pump:
            zones.append(
                (-pump.capacity_m3s, -pump.least_m3s, -1, MW / float(pump.power.efficiency(0)), 0)
            )
        return [(0, 0, 0, 0, 0), *zones]

    def courses(one):
        for course in product(choices(one), repeat=len(prices)):
            states = [zone[2] for zone in course]
            if keeps_least_times(
                states, *(round(s / HOUR) for s in (one.unit.least_on_s, one.unit.least_off_s))
            ):
                changes = [(a, b) for a, b in zip([0, *states], states, strict=False) if a != b]
                wear = sum(
                    one.wear.start_cost * (b != 0) + one.wear.stop_cost * (a != 0)
                    for a, b in changes
                )
                yield np.array(course, float), wear + sum(zone[4] for zone in course)

    steps, best, ranked = len(prices), -np.inf, []
    for each in product(*map(list, map(courses, units))):
        zones, wear = np.array([one for one, _ in each]), sum(cost for _, cost in each)
        if not ((zones[..., 2] < 0).any(axis=0) & (zones[..., 2] > 0).any(axis=0)).any():
            gains = zones[..., 3] * prices - credit
            ranked.append(
                (
                    np.maximum(gains * zones[..., 0], gains * zones[..., 1]).sum() - wear,
                    zones,
                    gains,
                    wear,
                )
            )
    released, held = np.tile(np.tri(steps), len(units) + 1), start + np.cumsum(inflows)
    for at_most, zones, gains, wear in sorted(ranked, key=lambda one: -one[0]):
        if at_most <= best:  # even with all the water that it wants
            break
        bounds = [*zones[..., :2].reshape(-1, 2), *[(0, None)] * steps]
        found = linprog(
            -np.append(gains, [-credit] * steps),
            np.vstack([released, -released]),
            np.append(held, holds - held),
            bounds=bounds,
        )
        best = max(best, -found.fun - wear) if found.success else best
    return best + credit * np.sum(inflows)


def drawn_station(rng):
    """Two unlike units and a gate, with a rough zone, a forbidden one and a pump now and then."""

    def some(value):
        return value if rng.random() < 0.5 else None

    hours = [tuple(rng.integers(0, 4, 2).tolist()) for _ in range(2)]
    costs = [
        dict(zip(("start_cost", "stop_cost"), rng.uniform(0, 150, 2).tolist(), strict=True))
        for _ in range(2)
    ]
    rough = some({"rough": ((6.0, 9.0),), "rough_cost_per_s": rng.uniform(0, 100) / HOUR}) or {}
    lifts = some((rng.choice([5.0, 8.0]), 8.0, 0.88))
    first = unit("a", 4.0, 10.0, 0.9, hours=hours[0], lifts=lifts, **costs[0])
    second = unit(
        "b",
        3.0,
        14.0,
        0.85,
        hours=hours[1],
        bands=() if rough else some(((6.0, 10.0),)) or (),
        **costs[1],
        **rough,
    )
    return first, second, gate(100.0)
