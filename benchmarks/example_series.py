"""Make the synthetic series that the examples in config/ run on. None of it is measured.

Storms arrive at random, more often in the wet season, and drain through a fast and a slow store.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from basin.arrays import Floats

CONFIG = Path(__file__).resolve().parent.parent / "config"


def bell(times: pd.DatetimeIndex, peak_day: float, width_days: float) -> Floats:
    apart = (times.day_of_year.to_numpy() - peak_day + 182.5) % 365 - 182.5
    return np.asarray(np.exp(-0.5 * (apart / width_days) ** 2))


def drained(rain: Floats, steps: float) -> Floats:
    kept = np.exp(-1 / steps)
    return np.asarray(lfilter([1 - kept], [1, -kept], rain))


def river(rain: Floats, mean_m3s: float, steps_a_day: int) -> Floats:
    fast = drained(drained(rain, 0.8 * steps_a_day), 1.5 * steps_a_day)
    flow = 0.55 * fast + 0.35 * drained(rain, 35 * steps_a_day) + 0.1 * rain.mean()
    return np.asarray(flow * mean_m3s / flow.mean())


def monsoon(rng: np.random.Generator) -> pd.DataFrame:
    times = pd.date_range("2010-01-01", "2024-12-31 18:00", freq="6h")
    storms = rng.random(len(times)) < 0.015 + 0.22 * bell(times, 205, 42)
    rain = storms * rng.lognormal(0, 0.9, len(times))
    beside = rain * rng.lognormal(0, 0.4, len(times))
    flows = {"upper_m3s": river(rain, 420, 4), "side_m3s": river(beside, 170, 4)}
    return (
        pd.DataFrame(flows, index=times.strftime("%Y-%m-%d %H:%M").rename("time"))
        .round()
        .astype(int)
    )


def snowmelt(rng: np.random.Generator, means_m3s: dict[str, float]) -> pd.DataFrame:
    days = pd.date_range("2010-01-01", "2024-12-31")
    rain = (rng.random(len(days)) < 0.25) * rng.lognormal(0, 1.1, len(days))
    snow = rng.lognormal(0, 0.25, 15)[days.year - 2010] * bell(days, 112, 14)
    water = rain * (0.6 - 0.35 * bell(days, 220, 40) - 0.4 * bell(days, 30, 30) + 2 * snow) + snow
    flows = {
        f"{name}_m3s": river(water * rng.lognormal(0, 0.35, len(days)), mean, 1)
        for name, mean in means_m3s.items()
    }
    return pd.DataFrame(flows, index=days.rename("date")).round(1)


def prices(rng: np.random.Generator) -> pd.DataFrame:
    times = pd.date_range("2022-01-01", "2024-12-31 18:00", freq="6h")
    season = 50 + 22 * bell(times, 205, 30) + 25 * bell(times, 20, 25)
    of_day = np.array([0.7, 1.05, 1.2, 1.05])[times.hour // 6] * np.where(
        times.day_of_week < 5, 1.0, 0.85
    )
    price = season * of_day * np.exp(drained(rng.normal(0, 0.7, len(times)), 8))
    glut = (times.hour == 0) & (rng.random(len(times)) < 0.15 * bell(times, 120, 25))
    price = np.where(glut, -rng.uniform(2, 25, len(times)), price)
    return pd.DataFrame(
        {"price": price.round(1)}, index=times.strftime("%Y-%m-%d %H:%M").rename("time")
    )


def hourly_prices(rng: np.random.Generator) -> pd.DataFrame:
    """Peaks in the morning and the evening, and a sunny noon's dip, at times below zero."""
    times = pd.date_range("2023-01-01", "2024-12-31 23:00", freq="h")
    hour, day = times.hour.to_numpy(), np.arange(len(times)) // 24

    def around(peak: float, width: float) -> Floats:
        return np.asarray(np.exp(-0.5 * ((hour - peak) / width) ** 2))

    level = (70 + 20 * bell(times, 15, 45)) * np.exp(drained(rng.normal(0, 0.5, day[-1] + 1), 4))[
        day
    ]
    shape = 0.75 + 0.45 * around(8, 1.8) + 0.8 * around(19, 2.2) - 0.15 * around(3, 2)
    sun = rng.beta(2, 2, day[-1] + 1)[day] * (20 + 70 * bell(times, 172, 70)) * around(13, 2.3)
    price = (
        level * shape * np.where(times.day_of_week < 5, 1.0, 0.8)
        - sun
        + rng.normal(0, 3, len(times))
    )
    return pd.DataFrame(
        {"price": price.round().astype(int)}, index=times.strftime("%Y-%m-%d %H:%M").rename("time")
    )


def northern_weeks(rng: np.random.Generator) -> pd.DataFrame:
    """Weekly means of one snow-fed river for 108 years, with persistent wet and dry spells."""
    starts = [
        pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week)
        for year in range(1917, 2025)
        for week in range(52)
    ]
    weeks = pd.DatetimeIndex(starts, name="date")
    usual = (
        0.3 + 3.2 * bell(weeks, 138, 20) + 0.65 * bell(weeks, 200, 45) + 0.6 * bell(weeks, 292, 32)
    )
    spells = drained(rng.standard_normal(len(weeks)), 4.0)
    spread = 0.18 + 0.2 * bell(weeks, 125, 20) + 0.18 * bell(weeks, 265, 60)
    flow = usual * np.exp(spread * spells / spells.std())
    return pd.DataFrame({"basin_m3s": 420 * flow / flow.mean()}, index=weeks).round(1)


def five_catchments(rng: np.random.Generator) -> pd.DataFrame:
    """Monthly means for 100 years. Four rivers are wet from December to May, the fourth in summer.

    Those seasons and the correlations are from Hooshyar et al. (2020). The rest is assumed.
    """
    months = pd.date_range("1925-01-01", "2024-12-01", freq="MS", name="date")
    pairs = np.zeros((5, 5))
    pairs[np.triu_indices(5, 1)] = 0.8, 0.8, -0.1, 0.9, 0.8, 0.1, 0.8, 0.3, 0.7, 0.0
    variation, persistence = 0.5, 0.3
    of_logs = np.log1p(variation**2 * (np.eye(5) + pairs + pairs.T))
    shocks = rng.standard_normal((len(months), 5)) @ np.linalg.cholesky(of_logs).T
    anomalies = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    winter, summer = 0.08 + bell(months, 30, 48), 0.15 + bell(months, 182, 42)
    flows = np.column_stack([winter, winter, winter, summer, winter]) * np.exp(anomalies)
    flows *= np.array([17.0, 13.0, 5.0, 2.0, 3.5]) / flows.mean(axis=0)
    return pd.DataFrame(flows, index=months, columns=[f"r{i}_m3s" for i in range(1, 6)]).round(2)


def main() -> None:
    five_catchments(np.random.default_rng(5)).to_csv(CONFIG / "parambikulam/flows.csv")
    monsoon(np.random.default_rng(1)).to_csv(CONFIG / "monsoon/flows.csv")
    northern_weeks(np.random.default_rng(4)).to_csv(CONFIG / "four-sites/flows.csv")
    snowmelt(np.random.default_rng(6), {"river": 12.0}).to_csv(CONFIG / "pumped-storage/flows.csv")
    hourly_prices(np.random.default_rng(7)).to_csv(CONFIG / "pumped-storage/prices.csv")
    basins = {
        "kennebec-a": {"harris": 80.0},
        "kennebec-b": {"brassua": 40.0, "flagstaff": 33.0, "harris": 37.0, "wyman": 43.0},
    }
    for example, means in basins.items():
        snowmelt(np.random.default_rng(2), means).to_csv(CONFIG / example / "flows.csv")
        prices(np.random.default_rng(3)).to_csv(CONFIG / example / "prices.csv")


if __name__ == "__main__":
    main()
