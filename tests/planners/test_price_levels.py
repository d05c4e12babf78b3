"""The water value at a level of prices, against a plain sweep on the prices that it implies."""

from dataclasses import replace

import numpy as np
import pytest

from adapters.storage.planfile import read_plan, save_plan
from basin.plant.caution import Caution
from basin.prices import USUAL, PriceLevel
from basin.time.series import Series
from planners.plan import Options
from planners.price_outlook import PriceOutlook, plan_outlook
from planners.seasonal import make_plan
from planners.training import Training
from tests.controller.benches import FLOOD, START, TRAIN
from tests.controller.markets import (
    DAYS,
    SALES,
    SELLER,
    days_from,
    planned,
    water_value,
    with_prices,
)

FILLS = (0.2, 0.5, 0.8)


def over(plant, plan, *paths):
    """The value over an outlook of these daily prices."""
    time_grid = tuple(days_from(START, len(paths[0])).tolist())
    prices = tuple((tuple(path),) for path in paths)
    return plan_outlook(plant, plan, PriceOutlook(time_grid, prices, (USUAL,) * len(paths)))


def usual_prices(plan, count=400):
    return plan.profile.over(days_from(START, count))[:, 0]


@pytest.mark.parametrize("level", [-0.9, -0.3, 0.4, 1.0, 3.0])
def test_a_level_is_worth_what_its_fading_prices_are(level):
    plan = planned()
    lasting = plan.persistence.lasting(days_from(43200, 399))
    swept = over(SELLER, plan, usual_prices(plan) * (1 + level * lasting))
    for fill in FILLS:
        plain, found, wanted = (
            water_value(value, plan, START, PriceLevel(at), fill)
            for value, at in ((plan.value, 0.0), (plan.value, level), (swept, 0.0))
        )
        assert found - plain == pytest.approx(wanted - plain, rel=0.3, abs=0.02 * plain)
        assert (found - plain) * level > 0


def test_ssdp_follows_the_level_too():
    plan = planned(SELLER, "ssdp")
    values = [water_value(plan.value, plan, START, PriceLevel(at)) for at in (-0.8, 0, 1, 3)]
    assert values == sorted(set(values))


@pytest.mark.parametrize("objectives", [(SALES,), (SALES, replace(FLOOD, threshold=2500.0))])
def test_a_regime_is_worth_what_a_plan_on_those_prices_finds(objectives):
    plant, record = replace(SELLER, objectives=objectives), with_prices()
    plan = planned(plant)
    dearer = {**record, "price": Series(DAYS, 2 * record["price"].values)}
    again = make_plan(Training(plant, dearer, TRAIN), plan.options)
    for fill in FILLS:
        found = water_value(plan.value, plan, START, PriceLevel(regime=2.0), fill)
        assert found == pytest.approx(water_value(again.value, plan, START, USUAL, fill), rel=0.02)


def test_price_scenarios_are_averaged_and_caution_leans_to_the_cheap_one():
    plan, usual = planned(), usual_prices(planned(), 200)
    cautious = replace(SELLER, control=replace(SELLER.control, caution=Caution(1.0, 0.5)))
    cheap, dear, both, wary = (
        water_value(over(plant, plan, *paths), plan, START, USUAL)
        for plant, *paths in (
            (SELLER, usual / 2),
            (SELLER, usual * 2),
            (SELLER, usual / 2, usual * 2),
            (cautious, usual / 2, usual * 2),
        )
    )
    assert dear > 1.5 * cheap
    assert both == pytest.approx((cheap + dear) / 2)
    assert wary == pytest.approx(cheap, rel=0.15)


def test_prices_outside_the_training_years_change_no_plan():
    wild = with_prices(lambda time: 40 + 500 * np.sin(time / 3e7))
    plan, other = planned(), make_plan(Training(SELLER, wild, TRAIN), planned().options)
    assert plan.persistence == other.persistence
    assert np.array_equal(plan.value.by_price.added, other.value.by_price.added)


def test_a_plan_keeps_its_levels_on_disk_and_a_site_can_do_without(tmp_path):
    plan = planned()
    save_plan(plan, tmp_path / "plan")
    read, prices = read_plan(tmp_path / "plan"), PriceLevel(0.7, 1.8)
    assert water_value(read.value, read, START, prices) == water_value(
        plan.value, plan, START, prices
    )

    plant = replace(SELLER, planning=replace(SELLER.planning, price_level=False))
    plain = make_plan(Training(plant, with_prices(), TRAIN), Options("sdp", points=31, classes=3))
    assert plain.persistence is None
    assert np.array_equal(plain.value.table, plan.value.table)
