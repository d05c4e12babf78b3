"""Withdrawals and losses, on round numbers."""

import numpy as np
import pytest

from basin.physics.simulator import Simulator
from basin.plant.goals import Limit, Place, Rank
from basin.plant.network import Point, Reach, Withdrawal
from basin.time.calendar import DAY, Period
from basin.time.series import Series
from tests.basin.builders import gate, lake, plant


def shortfall(node, withdrawal):
    return Limit(withdrawal.name, "min", Place("flow", node, withdrawal.name), 0.0, withdrawal.rank)


def run(site, inflows, storage, asked):
    record = {"river": Series(DAY * np.arange(len(inflows) + 1), np.array(inflows, dtype=float))}
    simulator = Simulator(site, record, Period(0, len(inflows) * DAY), np.array([storage]))
    ticks = [simulator.advance([flow]) for flow in asked]
    return simulator, ticks, np.array([simulator.model.taken(tick.readings) for tick in ticks])


@pytest.mark.parametrize(("rank", "taken"), [(Rank.MONEY, [0, 5, 20]), (Rank.LICENCE, [8, 15, 20])])
def test_at_a_point_it_leaves_only_a_minimum_of_higher_rank(rank, taken):
    farms = Withdrawal("farms", 20.0, return_flow=Reach("mouth", 0.0, 0.75), rank=rank)
    limits = [Limit("fish", "min", Place("flow", "weir"), 10.0), shortfall("weir", farms)]
    weir = Point("weir", spill=Reach("mouth"), withdrawals=(farms,))
    site = plant(lake(gate(to="weir")), weir, Point("mouth"), limits=limits)
    _, ticks, found = run(site, [0] * 3, 500 * DAY, [8, 15, 50])
    assert found[:, 0] == pytest.approx(taken)
    assert [tick.inflow[2] for tick in ticks] == pytest.approx([8, 15, 50] - 0.75 * np.array(taken))
    assert [tick.raw[-1] for tick in ticks] == pytest.approx(20 - np.array(taken))


def test_at_a_reservoir_it_comes_before_the_outlets_and_stops_at_empty():
    city = Withdrawal("city", 30.0, rank=Rank.SAFETY)
    site = plant(lake(gate(), withdrawals=(city,)), limits=[shortfall("lake", city)])
    simulator, ticks, taken = run(site, [10] * 3, 75 * DAY, [25] * 3)
    assert taken[:, 0] == pytest.approx([30, 30, 10])
    assert [tick.flows[0] for tick in ticks] == pytest.approx([25, 10, 0])
    assert simulator.state.storage == pytest.approx(0, abs=1e-6)


def test_a_loss_stops_at_nothing_and_leaves_no_debt():
    simulator, ticks, _ = run(plant(lake(gate())), [-30, -30, -30, 20], 40 * DAY, [0, 0, 0, 5])
    assert [tick.inflow[0] for tick in ticks] == pytest.approx([-30, -10, 0, 20])
    assert simulator.state.storage == pytest.approx(15 * DAY)
    assert sum(tick.gone_m3 for tick in ticks) == pytest.approx((5 - 20 - 30) * DAY)
