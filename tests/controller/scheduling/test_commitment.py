"""The mixed-integer schedule, against enumeration and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from basin.plant.curves import Table, constant
from basin.plant.goals import Limit, Place, Rank
from basin.plant.machines import FlowTurbine, Penstock, Wear
from basin.plant.network import Outlet, Reach, RunOfRiver
from basin.time.calendar import HOUR
from tests.basin.builders import gate
from tests.controller.stations import (
    MW,
    best_run,
    by_enumeration,
    drawn_station,
    keeps_least_times,
    pond,
    selling,
    unit,
)


def flows_of(trace):
    return trace.model.flows(trace.readings)


def earned(trace):
    return trace.score * len(trace.sources)


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_equals_that_of_enumerating_every_commitment(seed):
    rng = np.random.default_rng(seed)
    outlets, holds, credit = drawn_station(rng), rng.uniform(15, 40), rng.uniform(10, 40)
    prices, inflows, start = rng.uniform(-20, 110, 4), rng.uniform(0, 9, 4), rng.uniform(0, 15)
    trace = best_run(selling(pond(*outlets, holds=holds), credit=credit), prices, inflows, start)
    expected = by_enumeration(outlets[:2], holds, prices, inflows, start, credit)
    assert earned(trace) == pytest.approx(expected, rel=1e-5)
    assert trace.optimality.is_proven and trace.imbalance < 1e-9


@pytest.mark.parametrize("dear", [45.0, 49.0, 50.0, 120.0])
def test_a_pumped_store_earns_the_spread_beyond_its_round_trip_loss(dear):
    """At 90 % each way, it pays above 40 / 0.81 = 49.4. The store takes three hours to fill."""
    machine = unit("g", 2.0, 10.0, 0.9, "lower", lifts=(10.0, 10.0, 0.9))
    upper = pond(machine, holds=30, name="upper", river=None, spill=Reach("lower"))
    site = selling(upper, pond(gate(), holds=100, name="lower"))
    trace = best_run(site, ([40.0] * 4 + [dear] * 4) * 2, 0.0, [0, 50])
    assert earned(trace) == pytest.approx(
        2 * 30 * MW * max(0.9 * dear - 40 / 0.9, 0), rel=1e-7, abs=1e-6
    )
    assert trace.storage.sum(axis=1) == pytest.approx(50 * HOUR, rel=1e-9)


def test_at_a_negative_price_a_station_does_not_burn_power_by_pumping_and_generating_at_once():
    machines = (unit(name, 2.0, 10.0, 0.9, lifts=(10.0, 10.0, 0.9)) for name in "ab")
    flows = flows_of(best_run(selling(pond(*machines, holds=25)), [-50.0] * 6, 0.0, 20))
    assert flows.min() == -10 and not ((flows.min(axis=1) < 0) & (flows.max(axis=1) > 0)).any()


def test_a_shared_penstock_stops_where_the_last_of_the_flow_gains_nothing():
    """Power is 0.9 g (100 - k Q²) Q. At a price p its slope falls to the credit at Q = 12."""
    shaft, price = Penstock("shaft", 0.05), 60.0
    machines = [replace(unit(name, 1.0, 10.0), penstock=shaft) for name in "ab"]
    credit = price * 0.9 * 9.81e-3 * (100 - 3 * 0.05 * 12**2)
    trace = best_run(selling(pond(*machines, holds=500), credit=credit), [price] * 3, 0.0, 400)
    assert flows_of(trace).sum(axis=1) == pytest.approx(12, rel=1e-3)


def test_a_trickle_that_would_make_no_power_is_saved_up_and_sent_down_the_canal_at_once():
    """Four hours' inflow of 1 m³/s make 2 MWh if passed in one hour, and nothing otherwise."""
    curve = FlowTurbine(Table((0.0, 3.0, 4.0, 6.0), (0.0, 0.0, 2.0, 2.0)))
    house = RunOfRiver("house", 0.0, (Outlet("turbines", constant(6.0), power=curve),))
    site = selling(pond(gate(6.0, Reach("house", HOUR), "canal"), holds=20), house)
    trace = best_run(site, [10.0] * 5, 1.0, 0)
    assert flows_of(trace)[:4, 0] == pytest.approx([0, 0, 0, 4]) and earned(trace) == pytest.approx(
        20
    )


def test_a_station_known_as_a_whole_pays_for_each_unit_that_its_flow_starts():
    wear = Wear(start_cost=30.0, charged_to="sales", starts_at=(1.0, 5.0))
    station = Outlet(
        "turbines", constant(8.0), power=FlowTurbine(Table((0.0, 8.0), (0.0, 8.0))), wear=wear
    )
    cheap, dear = (best_run(selling(pond(station, holds=100)), [p, p], 0.0, 50) for p in (4.0, 6.0))
    assert (cheap.wear().starts, dear.wear().starts) == ([1], [2])  # the second adds 6 MWh
    assert earned(dear) == pytest.approx(16 * 6 - 60)


@pytest.mark.parametrize(("rank", "runs"), [(Rank.SAFETY, [1, 0]), (Rank.LICENCE, [0, 0])])
def test_a_least_time_gives_way_to_safety_and_to_no_lower_rank(rank, runs):
    """The pond must lose 5 in the first hour, and no more after it. A start lasts three."""
    site = selling(pond(unit("g", 5.0, 10.0, hours=(3, 0)), holds=100))
    limits = (
        Limit("top", "max", Place("storage", "pond"), 45 * HOUR, rank),
        Limit("bottom", "min", Place("storage", "pond"), 45 * HOUR, Rank.SAFETY),
    )
    trace = best_run(replace(site, limits=limits), [50.0] * 3, 0.0, 50)
    assert np.sign(flows_of(trace)[:2, 0]).tolist() == runs


def test_no_price_buys_a_breach_of_the_lowest_rank():
    cap = Limit("cap", "max", Place("flow", "pond"), 4.0, Rank.MONEY)
    trace = best_run(
        selling(pond(unit("g", 5.0, 10.0), holds=100), limits=[cap]), [1, 1e6, 1], 0.0, 50
    )
    assert not flows_of(trace).any()


@pytest.mark.parametrize("seed", range(4))
def test_a_gate_keeps_its_smallest_move_and_its_least_time_between_moves(seed):
    rng = np.random.default_rng(seed)
    turbine = replace(unit("g", 1.0, 20.0), smallest_move_m3s=4.0, least_between_moves_s=3 * HOUR)
    site = selling(pond(turbine, holds=30), credit=40.0)
    flows = flows_of(best_run(site, rng.uniform(20, 90, 12), rng.uniform(2, 12, 12), 15))[:, 0]
    moves = np.flatnonzero(np.abs(np.diff(flows, prepend=0.0)) > 1e-6)
    assert len(moves) > 1 and np.diff(moves).min() >= 3
    assert all(abs(np.diff(flows, prepend=0.0)[t]) >= 4 - 1e-6 or flows[t] == 0 for t in moves)


def test_a_period_too_long_for_branch_and_bound_keeps_its_rules_and_comes_near_its_bound():
    rng, hours = np.random.default_rng(1), np.arange(240)
    prices = 50 + 30 * np.sin(hours * np.pi / 12) + rng.normal(0, 6, len(hours))
    machines = (
        unit("a", 4.0, 10.0, hours=(3, 2), lifts=(8.0, 8.0, 0.88), start_cost=40.0),
        unit("b", 3.0, 6.0, hours=(2, 4)),
    )
    trace = best_run(selling(pond(*machines, gate(), holds=90), credit=40.0), prices, 3.0, 45)
    states = np.sign(flows_of(trace).round(9)).astype(int).T
    assert keeps_least_times(states[0], 3, 2) and keeps_least_times(states[1], 2, 4)
    assert -1 in states[0] and trace.optimality.gap < 0.03 and trace.imbalance < 1e-9
