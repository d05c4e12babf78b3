"""What the controller makes of prices: their level, an outlook, and how far they are known."""

from dataclasses import replace

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Archive, Market, known_drivers
from basin.time.calendar import DAY, HOUR, Period
from basin.time.series import Series
from controller.forecasting.prices import ExpectedPrices
from controller.restart import after_failure, carried
from controller.snapshot import Snapshot
from controller.studies.backtest import Backtest
from tests.controller.benches import START, Loop, alarm_names, stored_at
from tests.controller.markets import SELLER, planned, with_prices

DRY = START + 170 * DAY
"""From here the lake needs some three months to fill."""
OFF = replace(SELLER, planning=replace(SELLER.planning, price_level=False))


def run(record, days, plant=SELLER, kind="full", plan=None, start=START, level=105, **market):
    known = (
        plant,
        plan or planned(),
        record,
        Period(start, start + days * DAY),
        stored_at(level),
    )
    return Backtest(*known, market=Market(**market)).run(kind)


def outlook(*members, name="price/outlook"):
    return Archive({name: [Forecast(DRY, DRY, 30 * DAY, np.array(members, float))]})


@pytest.mark.parametrize(("known_s", "seen_days"), [(7 * DAY, 7), (36 * HOUR, 1), (3 * DAY, 3)])
@pytest.mark.parametrize("kind", ["full", "value"])
def test_later_prices_change_no_earlier_decision(kind, known_s, seen_days):
    """They rise from day 12 on. A decision may feel that once it is published, and not before."""
    same, changed = (
        run(with_prices(later), 13, kind=kind, known_s=known_s)
        for later in (lambda t: 40 + 0 * t, lambda t: np.where(t < START + 12 * DAY, 40.0, 400.0))
    )
    first = 13 - seen_days
    assert np.array_equal(same.setpoints[:first], changed.setpoints[:first])
    assert np.array_equal(same.water_value[:first], changed.water_value[:first])
    assert same.water_value[first] != changed.water_value[first]


@pytest.mark.parametrize(("hours", "least", "most"), [(36, 13, 36), (12, 1, 12), (168, 145, 168)])
def test_hourly_prices_are_known_for_just_as_long_as_was_asked(hours, least, most):
    plant = replace(SELLER, step=HOUR, tick=HOUR)
    record = {"price": Series(START + HOUR * np.arange(500), np.ones(499))}
    (source,) = known_drivers(plant, record, Market(hours * HOUR))
    ahead = [(source.at(t)["price"].end - t) / HOUR for t in START + HOUR * np.arange(72)]
    assert (min(ahead), max(ahead)) == (least, most)


@pytest.mark.parametrize("price", [-20.0, 15.0, 150.0])
def test_the_water_value_follows_the_level_unless_the_site_turns_that_off(price):
    record = with_prices(lambda time: price + 0 * time)
    following, plain = (run(record, 3, plant).water_value[-1, 0] for plant in (SELLER, OFF))
    assert np.sign(price - 40) * (following - plain) > 0.03 * plain


@pytest.mark.parametrize("name", ["price/outlook", "price"])
@pytest.mark.parametrize("weekly_layer", ["auto", "never"])
def test_an_outlook_holds_water_back_for_dear_months_far_ahead(name, weekly_layer):
    plant = replace(SELLER, planning=replace(SELLER.planning, weekly_layer=weekly_layer))
    record = with_prices(lambda time: 50 + 0 * time)
    flat, rising = (
        run(record, 2, plant, start=DRY, level=95, outlook=outlook(months, name=name))
        for months in ([50] * 8, [50] * 2 + [300] * 6)
    )
    assert set(rising.sources) == {"mpc"}
    assert rising.water_value.min() > 3 * flat.water_value.max() and rising.releases.max() < 10


def test_until_an_outlook_starts_the_level_of_prices_holds():
    record = with_prices(lambda time: 150 + 0 * time)
    late = Archive({"price/outlook": [Forecast(DRY, DRY + 300 * DAY, DAY, np.full((1, 30), 40.0))]})
    plain, told = (
        run(record, 2, start=DRY, level=118, outlook=one).water_value for one in (None, late)
    )
    assert told == pytest.approx(plain, rel=0.08)
    assert told.min() > 1.3 * run(record, 2, OFF, start=DRY, level=118).water_value.max()


def test_an_outlook_drives_a_plan_that_has_no_level_of_its_own():
    plan, record = planned(SELLER, "ssdp"), with_prices(lambda time: 50 + 0 * time)
    plan = replace(plan, solution=replace(plan.solution, value=replace(plan.value, by_price=None)))
    assert (
        run(
            record, 2, plan=plan, start=DRY, level=95, outlook=outlook([50] * 2 + [300] * 6)
        ).releases.max()
        < 10
    )


def test_a_coarse_outlook_keeps_its_means_and_takes_the_usual_shape_of_the_day():
    plan = planned()
    year = replace(plan.profile.year, step=6 * HOUR)
    peaked = replace(plan.profile, year=year, values=np.tile([20.0, 60, 50, 30], 365)[:, None])
    snapshot = Snapshot(DRY, {}, outlook([80.0, -10.0]).at(DRY))
    prices = ExpectedPrices(SELLER, replace(plan, profile=peaked), snapshot, None)
    time_grid = DRY + 6 * HOUR * np.arange(241)
    found = prices.unpublished(time_grid, peaked.over(time_grid)).reshape(2, 30, 4)
    assert found[0, 3] == pytest.approx([40, 120, 100, 60])
    assert found[1].mean() == pytest.approx(-10) and found[1, 0].argmax() == 1


def test_the_level_outlasts_an_edit_a_failed_tick_and_a_silent_market():
    loop = Loop(SELLER, planned(), stored_at(105), with_prices())
    for _ in range(10):
        now = loop.simulator.time
        loop.tick(forecasts={"price": Forecast(now, now, DAY, np.array([[120.0]]))})
    edited = replace(SELLER, tick=DAY / 2)
    assert carried(loop.memory, SELLER, edited)[0].prices == loop.memory.prices
    loop.memory = after_failure(loop.memory, SELLER)
    decision = loop.tick()
    assert "assumed.price" in alarm_names(decision)
    assert decision.memory.schedule.drivers[0, 0] == pytest.approx(120, rel=0.15)
