"""SDDP, against a whole scenario tree as one linear program, published optima and a fine grid."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from adapters.storage.planfile import read_plan, save_plan
from basin.physics.linear.relaxed import Reference, Relaxed
from basin.physics.model import Model
from basin.physics.terms import Scales, reading_count
from basin.plant.caution import Caution
from basin.plant.goals import FromSeries, Limit, Place, Rank
from basin.plant.network import Reach
from basin.plant.plant import Plant
from basin.prices import USUAL, PriceLevel
from basin.time.calendar import DAY
from basin.time.seasons import Year
from basin.time.series import tabulate
from controller.studies.backtest import Backtest
from planners.methods.sddp.inflows import LinearInflows
from planners.methods.sddp.passes import Batch, Cuts, Horizon, Passes, run_batch
from planners.methods.sddp.stage import stages_of
from planners.plan import Options
from planners.seasonal import make_plan
from planners.value.cuts import Planes
from tests.basin.builders import UTC, two_rivers, years
from tests.controller.scheduling.test_mpc import benefit, tank
from tests.planners.methods.test_fitted import RECORD, UNSEEN, earned, training


def horizon_of(site, series, inflows, fills, caution=None, factors=(1.0,), moves=((1.0,),)):
    """A stage is a day, and a unit of water is what 1 m³/s brings in it."""
    count, scales = len(inflows.mean), Scales(np.ones(len(fills)), np.ones(len(fills)), 4.0, 10.0)
    model, drivers = Model.memoryless(site, scales), np.array([series[n] for n in site.drivers]).T
    levels = [model.conditions(DAY * np.arange(count + 1.0), f * drivers) for f in factors]
    blank = np.zeros((count, len(fills))), np.zeros((count, reading_count(site))), inflows.mean
    form = Relaxed(model, levels[0], Reference(*blank), inflows.mean, inflows.shift)
    start = np.append(fills, np.ones(len(site.rivers)))
    last = np.zeros((1, len(factors), 1 + len(start)))
    stages = stages_of(form, scales, levels, DAY)
    return Horizon(stages, inflows, last, start, np.array(moves), caution or Caution())


def solved(horizon, passes):
    first = np.tile(horizon.start, (1, len(horizon.stages), 1))
    batch = Batch(horizon, Cuts.none(horizon), (0,), horizon.start, passes, first, False)
    return Passes(horizon, Cuts(*run_batch(batch)[:2]))


def whole_tree(inflows, prices, fills, caution, factors, moves):
    """Two tanks in a row. Every node of the tree has its own columns, and CVaR is nested."""
    full, most, rows, equal, bounds = (6.0, 4.0), (3.0, 5.0), [], [], []

    def column(low=None, high=None):
        bounds.append((low, high))
        return len(bounds) - 1

    def value(t, stored, z, level):
        """The column that is at most the value from there. `stored` is a column for each tank."""
        total, threshold, terms = column(), column(), []
        for ratios in inflows.following(t, z):
            out, spill = [column(0, m) for m in most], [column(0) for _ in most]
            after, flows = [column(0, f) for f in full], inflows.mean[t] * ratios
            for i in range(2):
                above = [(out[0], -1), (spill[0], -1)] * i
                gone = [(after[i], 1), (stored[i], -1), (out[i], 1), (spill[i], 1)]
                equal.append((gone + above, flows[i]))
                rows.append(([(spill[i], 1), *above], flows[i]))
            outcome = [(out[i], prices[t, i] * factors[level]) for i in range(2)]
            for to, share in enumerate(moves[level] if t + 1 < len(prices) else ()):
                outcome += [(value(t + 1, after, ratios, to), share)] if share else []
            short, probability = column(0), 1 / inflows.errors.shape[1]
            rows.append(([(threshold, 1), (short, -1), *((c, -f) for c, f in outcome)], 0.0))
            terms += [(c, -(1 - caution.weight) * probability * f) for c, f in outcome]
            terms.append((short, caution.weight * probability / caution.share))
        rows.append(([(total, 1), (threshold, -caution.weight), *terms], 0.0))
        return total

    first = value(0, [column(x, x) for x in np.multiply(fills, full)], np.ones(2), 0)

    def dense(constraints):
        matrix = np.zeros((len(constraints), len(bounds)))
        for row, (terms, _) in zip(matrix, constraints, strict=True):
            np.add.at(row, *map(list, zip(*terms, strict=True)))
        return matrix, [side for _, side in constraints]

    return -linprog(-np.eye(len(bounds))[first], *dense(rows), *dense(equal), bounds).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("caution", [Caution(), Caution(0.6, 0.4)], ids=["mean", "cautious"])
@pytest.mark.parametrize("has_chain", [False, True], ids=["one price", "a chain of prices"])
def test_its_bound_meets_the_optimum_of_the_whole_tree(seed, caution, has_chain):
    rng, count = np.random.default_rng(seed), 3 if has_chain else 4
    errors, prices = rng.uniform(0.1, 2, (count, 3, 2)), rng.uniform(1, 3, (count, 2))
    inflows = LinearInflows(
        rng.uniform(0.5, 2.5, (count, 2)), np.zeros(2), rng.uniform(0, 0.8, (count, 2)), errors
    )
    nodes = (tank("a", 6 * DAY, 3, Reach("b")), tank("b", 4 * DAY, 5, Reach()))
    site = Plant("pair", UTC, DAY, DAY, nodes, (benefit("a"), benefit("b")))
    chain = ((1.0, 2.5), ((0.7, 0.3), (0.4, 0.6))) if has_chain else ((1.0,), ((1.0,),))
    fills = rng.uniform(0, 1, 2)
    passes = solved(
        horizon_of(site, dict(zip("ab", prices.T, strict=True)), inflows, fills, caution, *chain),
        250,
    )
    optimum = whole_tree(inflows, prices, fills, caution, *chain)
    assert passes.bound() == pytest.approx(optimum, rel=1e-4)
    if not caution:
        gains = passes.simulated(600, rng)
        assert gains.mean() == pytest.approx(optimum, abs=4 * gains.std() / 600**0.5)


def test_it_finds_both_textbook_optima(shared):
    books = [json.loads(path.read_text()) for path in (shared / "data/textbook").glob("*.json")]
    assert len(books) == 2
    for book in books:
        nodes, limits, series, fills = [], [], {}, []
        for entry in book["reservoirs"]:
            name, to, most = (
                str(entry["id"]),
                entry["releases_into"],
                entry["storage_max_end_of_period"],
            )
            nodes.append(tank(name, max(most) * DAY, entry["release_max"], Reach(to and str(to))))
            least = [*[entry["storage_min"]] * (len(most) - 1), entry["storage_final"]]
            series |= {name: entry["benefit"], f"{name}-inflow": entry["inflow"]}
            series |= {
                f"{name}-min": np.multiply(least, DAY),
                f"{name}-max": np.multiply(most, DAY),
            }
            for kind in ("min", "max"):
                stored = FromSeries(f"{name}-{kind}")
                limits.append(Limit(stored.name, kind, Place("storage", name), stored, Rank.MONEY))
                released = float(entry[f"release_{kind}"])
                limits.append(
                    Limit(f"{name}-{kind}-out", kind, Place("flow", name), released, Rank.MONEY)
                )
            fills.append(entry["storage_initial"] / max(most))
        goals = tuple(benefit(node.name) for node in nodes)
        site = Plant("textbook", UTC, DAY, DAY, tuple(nodes), goals, tuple(limits))
        mean = np.array([series[name] for name in site.rivers], float).T
        inflows = LinearInflows(mean, np.zeros(4), 0 * mean, np.ones((len(mean), 1, 4)))
        passes = solved(horizon_of(site, series, inflows, fills), 80)
        assert passes.bound() == pytest.approx(book["optimum"], rel=1e-4)
        assert passes.simulated(1, np.random.default_rng(0))[0] == pytest.approx(
            book["optimum"], rel=1e-4
        )


@pytest.mark.parametrize("step", ["month", "week"])
def test_its_inflows_keep_the_records_mean_persistence_and_correlation(step):
    record, year = two_rivers(200, step, persistence=0.7), Year(UTC, step)
    time_grid = UTC.time_grid(years(200), step)
    flows = tabulate(record, sorted(record), time_grid)
    inflows, rng = (
        LinearInflows.fit(year, time_grid, flows, np.ones(2), 10),
        np.random.default_rng(0),
    )
    ratios = [np.ones(2)]
    for t in range(300 * year.stages):
        ratios.append(rng.choice(inflows.following(t % year.stages, ratios[-1])))
    drawn, seen = np.array(ratios), flows / inflows.mean[year.stage(time_grid)]

    def figures(z):
        return z.mean(), z.std(), np.corrcoef(z[1:, 0], z[:-1, 0])[0, 1], np.corrcoef(z.T)[0, 1]

    assert drawn.min() > 0 and not inflows.shift.any()
    assert figures(drawn) == pytest.approx(figures(seen), abs=0.1)


def test_its_surface_is_the_least_plane_in_every_form():
    import casadi as ca

    rng, surface = np.random.default_rng(0), Planes(3, 7)
    rows, fill = 100 * rng.normal(size=(4, 7)), rng.uniform(size=3)
    sharp, round_ = (np.append(rounding, rows) for rounding in (1e-3, 30.0))
    assert surface.value(sharp, fill[None])[0] == pytest.approx((rows[0] + fill @ rows[1:]).min())
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p", surface.size)
    value = surface.symbolic(p, x)
    for row in (sharp, round_):
        found, slope = ca.Function("v", [x, p], [value, ca.gradient(value, x)])(fill, row)
        assert float(found) == pytest.approx(surface.value(row, fill[None])[0])
        assert slope.full().ravel() == pytest.approx(surface.gradient(row, fill))
        assert surface.gradient(surface.normalised(row, 8.0), fill) * 8 == pytest.approx(
            slope.full().ravel()
        )


@pytest.fixture(scope="module")
def plan():
    return make_plan(training(2), Options("sddp", samples=32))


def test_it_earns_what_a_grid_does_and_drives_the_mpc(plan):
    site = training(2).plant
    start = np.array([reservoir.usable_m3 / 2 for reservoir in site.reservoirs])
    site = replace(site, planning=replace(site.planning, seasonal="never"))
    trace = Backtest(site, plan, RECORD, UNSEEN, start).run("full")
    assert set(trace.sources) == {"mpc"}
    assert trace.score > 0.99 * earned(2, method="sdp")
    bracket = plan.solution.bracket
    assert (
        bracket.simulated - 2 * bracket.margin
        < bracket.bound
        < 1.03 * bracket.simulated + bracket.margin
    )


def test_its_water_value_follows_the_rivers_and_the_prices_and_is_kept_on_disk(plan, tmp_path):
    save_plan(plan, tmp_path / "plan")

    def worth(plan, anomaly=0.0, prices=USUAL):
        state = plan.inflows.state(plan.inflows.usual() + anomaly, UNSEEN.start, prices)
        return plan.value.surface.gradient(
            plan.value.coefficients(UNSEEN.start, state)[0], np.full(2, 0.7)
        ).sum()

    assert worth(plan, 2.0) < worth(plan) < worth(plan, -2.0)
    assert worth(plan, prices=PriceLevel(-0.5)) < worth(plan) < worth(plan, prices=PriceLevel(2.0))
    assert worth(read_plan(tmp_path / "plan"), 1.0) == worth(plan, 1.0)
