"""The level of prices, on synthetic series whose persistence is known."""

import numpy as np
import pytest

from basin.prices import PRIOR_HALF_LIFE_S, USUAL, Seen, fit_persistence
from basin.time.calendar import DAY


def days(count):
    return DAY * np.arange(count + 1)


def seen(prices, usual=40.0):
    prices = np.asarray(prices, float)[:, None]
    return Seen(0.0).extended(days(len(prices)), prices, np.full(prices.shape, usual))


def expected_now(seen, usual=40.0):
    return float(seen.level.applied(np.array(usual)))


def wandering(half_life_days, years, seed):
    kept, rng, level = 0.5 ** (1 / half_life_days), np.random.default_rng(seed), [0.0]
    for _ in range(365 * years - 1):
        level.append(kept * level[-1] + 0.3 * np.sqrt(1 - kept**2) * rng.standard_normal())
    prices = 40 * (1 + np.array(level))[:, None]
    return fit_persistence(days(len(prices)), prices, np.full(prices.shape, 40.0))


@pytest.mark.parametrize(("usual", "price"), [(40, -25), (40, 0), (40, 40), (40, 300), (-20, -15)])
@pytest.mark.parametrize("count", [60, 2000])
def test_a_price_that_has_held_is_what_is_expected_next(price, usual, count):
    assert expected_now(seen([price] * count, usual), usual) == pytest.approx(price, abs=0.01)


def test_it_is_the_same_in_one_piece_or_in_many():
    prices, usual = np.random.default_rng(0).normal(50, 40, (300, 1)), np.full((300, 1), 40.0)
    pieces = Seen(0.0)
    for t in range(300):  # each twice, as after a second decision in one tick
        for _ in range(2):
            pieces = pieces.extended(days(300)[t : t + 2], prices[t : t + 1], usual[:1])
    assert expected_now(pieces) == pytest.approx(expected_now(seen(prices[:, 0])))


def test_a_regime_takes_more_than_a_dear_season_and_ends_near_the_new_prices():
    assert seen([80.0] * 120).level.regime == 1
    assert seen([120.0] * 5 * 365).level.regime == pytest.approx(3, rel=0.15)
    assert seen([120.0] * 1000 + [40.0] * 1000).level.regime == 1


def test_a_garbled_price_and_a_gap_leave_no_lasting_trace():
    assert seen([40.0] * 50 + [1e12] + [40.0] * 70).level.regime == 1
    assert expected_now(seen([40.0] * 50 + [1e12] + [40.0] * 70)) == pytest.approx(40, abs=0.1)
    assert seen([np.nan] * 10).level == USUAL


@pytest.mark.parametrize("half_life", [40, 90])
def test_a_long_record_gives_its_own_half_life(half_life):
    assert wandering(half_life, 200, 1).half_life_s / DAY == pytest.approx(half_life, rel=0.25)


@pytest.mark.parametrize("seed", range(5))
def test_few_years_are_trusted_less_but_never_more_than_they_show(seed):
    assert wandering(400, 4, seed).half_life_s < 2 * PRIOR_HALF_LIFE_S
    assert wandering(1, 4, seed).half_life_s < 8 * DAY
    assert wandering(400, 1, seed).half_life_s == PRIOR_HALF_LIFE_S
