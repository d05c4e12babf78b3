"""The prices to expect: as published, then by the site's outlook, then at their fading level."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from basin.arrays import Floats
from basin.hydrology.forecast import Forecast
from basin.plant.plant import Plant, outlook_name
from basin.prices import USUAL, Persistence, PriceLevel, Seen
from basin.time.calendar import DAY, WEEK, YEAR_DAYS, Period, nominal_seconds
from controller.estimation.drivers import Drivers
from controller.snapshot import Snapshot
from planners.plan import Plan
from planners.price_outlook import PriceOutlook, outlook_year

_LONGEST_OUTLOOK_S = 10 * YEAR_DAYS * DAY


def persistence_of(plant: Plant, plan: Plan) -> Persistence | None:
    """None unless both the plant file and the plan have a level of prices."""
    return plan.persistence if plant.has_price_level else None


def present_level(plant: Plant, plan: Plan, seen: Seen | None, now: float) -> PriceLevel:
    persistence = persistence_of(plant, plan)
    return persistence.faded(seen, now) if persistence and seen else USUAL


def seen_prices(plan: Plan, seen: Seen | None, now: float, drivers: Drivers) -> Seen | None:
    """With this tick's prices, unless they are only assumed."""
    plant = drivers.plant
    if not plant.has_price_level:
        return None
    tick, columns = plant.calendar.time_grid_from(now, 1, plant.tick), plant.price_columns
    if seen is None:
        seen = Seen(float(tick[0]))
    elif seen.until > tick[1]:  # the clock was set back
        seen = Seen(float(tick[0]), seen.departure, seen.size, seen.share)
    prices = [np.nan if drivers.origins[i] == "usual" else drivers.values[i] for i in columns]
    return seen.extended(tick, np.array([prices]), plan.profile.over(tick)[:, columns])


def outlooks(plant: Plant, snapshot: Snapshot) -> dict[str, Forecast]:
    """By price: its outlook, or else its forecast if that reaches beyond the week and the step."""
    found = {}
    for name in plant.prices:
        beyond = snapshot.time + max(WEEK, plant.step_s) + DAY
        if (own := snapshot.forecasts.get(outlook_name(name))) and own.end > snapshot.time:
            found[name] = own
        elif (published := snapshot.forecasts.get(name)) and published.end > beyond:
            found[name] = published
    return found


@dataclass(frozen=True, eq=False)
class ExpectedPrices:
    plant: Plant
    plan: Plan
    snapshot: Snapshot
    seen: Seen | None

    def level(self, time: float) -> PriceLevel:
        """What the prices published for the coming week show, faded from their end to `time`."""
        return present_level(self.plant, self.plan, self._with_the_week, time)

    def unpublished(self, time_grid: Floats, usual: Floats) -> Floats:
        """[interval, price], from the `usual`: the outlook's mean, or else by the level."""
        prices, seen = usual.copy(), self._with_the_week
        if seen and (persistence := persistence_of(self.plant, self.plan)):
            leads = (time_grid[:-1] + time_grid[1:]) / 2 - seen.until
            prices = seen.level.applied(usual, persistence.lasting(leads)[:, None])
        for i, name in enumerate(self.plant.prices):
            if outlook := self.snapshot.forecasts.get(outlook_name(name)):
                own = self._shaped(outlook, i, time_grid, usual[:, i]).mean(axis=0)
                prices[:, i] = np.where(np.isnan(own), prices[:, i], own)
        return prices

    def outlook(self) -> PriceOutlook | None:
        """From its issue on, so that once it has begun it stays the same until the next one."""
        plant, found = self.plant, outlooks(self.plant, self.snapshot)
        if not found:
            return None
        step, now = outlook_year(self.plan).step, self.snapshot.time
        start = max(min(one.issued_at for one in found.values()), now - _LONGEST_OUTLOOK_S / 2)
        end = min(max(one.end for one in found.values()), start + _LONGEST_OUTLOOK_S)
        time_grid = plant.calendar.time_grid(Period(min(start, now), end), step)
        usual = self.plan.profile.over(time_grid)[:, plant.price_columns]
        regime = self.level(now).regime
        regime = float(np.exp(np.round(np.log(regime), 1)))  # its drift calls for no new sweep
        members = {
            i: _few(self._shaped(found[name], i, time_grid, usual[:, i]), plant.control.members)
            for i, name in enumerate(plant.prices)
            if name in found
        }
        prices = np.full((max(map(len, members.values())), *usual.shape), np.nan)
        for i, own in members.items():
            prices[..., i] = own[np.arange(len(prices)) * len(own) // len(prices)]
        if not len(covered := np.flatnonzero(~np.isnan(prices[0]).all(axis=1))):
            return None
        time_grid, usual = time_grid[: covered[-1] + 2], usual[: covered[-1] + 1]
        prices = prices[:, : covered[-1] + 1]
        is_past = (time_grid[1:] <= now)[:, None]
        before = np.where(is_past, usual, self.unpublished(time_grid, usual))  # it may start late
        prices = np.where(np.isnan(prices), before, prices)
        last = slice(-ceil(WEEK / nominal_seconds(step)), None)
        size = max(float(np.abs(usual[last]).sum()), 1e-30)
        levels = (prices[:, last] / regime - usual[last]).sum(axis=(1, 2)) / size
        return PriceOutlook(
            tuple(time_grid.tolist()),
            tuple(tuple(map(tuple, one.T.tolist())) for one in prices),
            tuple(
                PriceLevel(x, regime) if plant.has_price_level else USUAL for x in levels.tolist()
            ),
        )

    def _shaped(self, outlook: Forecast, price: int, time_grid: Floats, usual: Floats) -> Floats:
        """[member, interval]. Within one of the outlook's own intervals, the usual shape holds."""
        means = outlook.over(time_grid)
        if outlook.step_s < max(DAY, 1.5 * np.diff(time_grid).max()):
            return means
        number = ((time_grid[:-1] + time_grid[1:]) / 2 - outlook.start) // outlook.step_s
        own = outlook.start + outlook.step_s * np.arange(number[0], number[-1] + 2)
        flat = self.plan.profile.over(own)[:, self.plant.price_columns[price]]
        flat = flat[(number - number[0]).astype(int)]
        factor = np.abs(means) / np.maximum(np.abs(flat), np.abs(usual - flat).max() + 1e-30)
        return np.asarray(means + (usual - flat) * factor)

    @cached_property
    def _with_the_week(self) -> Seen | None:
        plant, seen = self.plant, self.seen
        forecasts = [self.snapshot.forecasts.get(name) for name in plant.prices]
        if not (persistence_of(plant, self.plan) and any(forecasts)):
            return seen
        now, step = self.snapshot.time, self.plan.inflows.year.step
        time_grid = plant.calendar.time_grid(Period(now, now + WEEK), step)
        unknown = np.full(len(time_grid) - 1, np.nan)
        prices = np.column_stack([f.over(time_grid).mean(0) if f else unknown for f in forecasts])
        count = int(np.flatnonzero(~np.isnan(prices).all(axis=1)).max(initial=-1)) + 1
        if not count:
            return seen
        usual = self.plan.profile.over(time_grid[: count + 1])[:, plant.price_columns]
        return (seen or Seen(now)).extended(time_grid[: count + 1], prices[:count], usual)


def _few(members: Floats, count: int) -> Floats:
    """Equally likely scenarios, from cheap to dear, that keep the mean of all at each time."""
    if len(members) <= count:
        return members
    order = np.argsort(np.nan_to_num(members).mean(axis=1), kind="stable")
    kept = members[order[((np.arange(count) + 0.5) * len(members) / count).astype(int)]]
    return np.asarray(kept + members.mean(axis=0) - kept.mean(axis=0))
