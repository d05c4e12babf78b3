"""The level of prices: how far they stand from their usual profile, and how long that lasts.

With u the usual price for the time of year and of day, the price expected d days on is

    regime × (u + level × 2^(−d / half-life) × |u|).

The *level* is the last week's departure from the usual, and fades. The *regime* is what is left of
a departure that has lasted about a year, and stays. Both come from sums of prices, never from
their ratios or logarithms, so prices may be zero or negative.
"""

from dataclasses import dataclass
from math import exp, log

import numpy as np

from basin.arrays import Floats
from basin.time.calendar import DAY, YEAR_DAYS

_MEMORY_S = np.array([7.0, YEAR_DAYS]) * DAY
"""The time constants of the moving averages that give the level and the regime."""
_UNSEEN = 0.05
"""A level rests on at least this share of a week, so that one dear hour does not set it."""
_WILDEST = 30.0
"""A price counts for at most this many times the usual, as a garbled one would linger a year."""
_ORDINARY = 0.4
"""A year's mean price may stray this far from the usual, in logarithm, within one regime."""
_LOWEST_REGIME = 0.1

PRIOR_HALF_LIFE_S, _PRIOR_YEARS = 30 * DAY, 8.0
"""An assumed half-life, and the years of prices that it counts for against a longer, fitted one."""
_LONGEST_LEAD_S = 182 * DAY
_HALF_LIVES_S = np.geomspace(DAY, _LONGEST_LEAD_S, 100)


@dataclass(frozen=True)
class PriceLevel:
    level: float = 0.0  # as a share of the regime's usual price
    regime: float = 1.0

    def applied(self, usual: Floats, lasting: Floats | float = 1.0) -> Floats:
        """The prices to expect, where the share `lasting` of the level is left."""
        return np.asarray(self.regime * (usual + self.level * lasting * np.abs(usual)))


USUAL = PriceLevel()


@dataclass(frozen=True)
class Seen:
    """Moving averages of the prices so far. Each is a pair: over a week, and over a year."""

    until: float
    departure: tuple[float, ...] = (0.0, 0.0)  # of the price from the usual
    size: tuple[float, ...] = (0.0, 0.0)  # of the usual price, whatever its sign
    share: tuple[float, ...] = (0.0, 0.0)  # of the time in which a price was seen

    def extended(self, time_grid: Floats, prices: Floats, usual: Floats) -> "Seen":
        """By `prices` [interval, series], from `until` on. NaN is a price that was not seen."""
        times = np.maximum(time_grid, self.until)
        known, size = np.isfinite(prices), np.abs(usual)
        if not known.any():
            return self
        most = _WILDEST * size.mean()
        departure = np.where(known, prices - usual, 0.0).clip(-most, most)
        rows = np.stack([departure.sum(axis=1), (size * known).sum(axis=1), known.any(axis=1)])
        weights = np.diff(np.exp((times - times[-1]) / _MEMORY_S[:, None]))
        kept = np.exp((self.until - times[-1]) / _MEMORY_S)
        sums = kept * np.array([self.departure, self.size, self.share]) + rows @ weights.T
        return Seen(float(times[-1]), *map(tuple, sums.tolist()))

    @property
    def level(self) -> PriceLevel:
        """As of `until`. For the regime, time in which nothing was seen counts as usual."""
        if not min(self.size) > 0:
            return USUAL
        week, year = np.divide(self.departure, self.size).tolist()
        shift = log(max(1 + year * self.share[1], _LOWEST_REGIME))
        regime = exp(shift - _ORDINARY**2 / shift) if abs(shift) > _ORDINARY else 1.0
        trust = (1 + _UNSEEN) * self.share[0] / (self.share[0] + _UNSEEN)
        return PriceLevel(trust * ((1 + week) / regime - 1), regime)


@dataclass(frozen=True)
class Persistence:
    """How a level fades."""

    half_life_s: float
    years: float = 0.0  # of prices in the training years
    fitted_s: float | None = None  # what those alone would give

    def lasting(self, seconds: Floats | float) -> Floats:
        return np.asarray(0.5 ** (np.maximum(seconds, 0.0) / self.half_life_s))

    def faded(self, seen: Seen, time: float) -> PriceLevel:
        now = seen.level
        return PriceLevel(now.level * float(self.lasting(time - seen.until)), now.regime)


def fit_persistence(time_grid: Floats, prices: Floats, usual: Floats) -> Persistence:
    """The half-life that best forecasts `prices` [interval, series] up to six months ahead.

    A level that is trusted for too long loses more than one that is ignored. So a half-life above
    the prior is drawn towards it, the more so the fewer the years.
    """
    known = np.isfinite(prices).all(axis=1)
    years = float(np.diff(time_grid) @ known) / DAY / YEAR_DAYS
    if years < 1.9:  # the usual profile of one year is that year itself
        return Persistence(PRIOR_HALF_LIFE_S, years)
    departures = (prices - usual).sum(axis=1) / max(np.abs(usual).sum(axis=1).mean(), 1e-30)
    kept, levels, level = np.exp(-np.diff(time_grid) / _MEMORY_S[0]), [], 0.0
    for share, departure in zip(kept, np.nan_to_num(departures), strict=True):
        levels.append(level := share * level + (1 - share) * departure)
    step_s, before = float(np.diff(time_grid).mean()), np.where(known, levels, np.nan)
    leads = np.arange(1, round(_LONGEST_LEAD_S / step_s) + 1)
    products = np.array([np.nanmean(before[:-k] * departures[k:]) for k in leads])
    lasting = 0.5 ** ((leads - 0.5) * step_s / _HALF_LIVES_S[:, None])
    errors = (lasting**2 * np.nanmean(before**2) - 2 * lasting * products).sum(axis=1)
    fitted_s = float(_HALF_LIVES_S[np.argmin(errors)])
    drawn_s = PRIOR_HALF_LIFE_S * (fitted_s / PRIOR_HALF_LIFE_S) ** (years / (years + _PRIOR_YEARS))
    return Persistence(min(fitted_s, drawn_s), years, fitted_s)
