"""A seasonal lake that sells at a price, on synthetic series. All figures are invented."""

from dataclasses import replace
from functools import cache

import numpy as np

from basin.plant.goals import FromSeries, Objective, Place
from basin.time.calendar import DAY
from basin.time.series import Series
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training
from tests.controller.benches import RECORD, TRAIN, lake

SALES = Objective(
    "sales", "revenue", Place("power"), "EUR", rate=FromSeries("price"), stored=(("lake", 0.008),)
)
SELLER = replace(lake(), objectives=(SALES,))
DAYS = RECORD["river"].time_grid


def with_prices(later=lambda time: 40.0 + 0 * time):
    """In the training years, they wander about 40 with a half-life of some months."""
    rng, level = np.random.default_rng(3), [0.0]
    for _ in DAYS[2:]:
        level.append(0.99 * level[-1] + 0.03 * rng.standard_normal())
    trained = DAYS[:-1] < TRAIN.end
    early = 40 * (1 + np.array(level) - np.mean(level, where=trained))
    return {**RECORD, "price": Series(DAYS, np.where(trained, early, later(DAYS[:-1])))}


@cache
def planned(plant=SELLER, method="sdp"):
    classes = 3 if method == "sdp" else None
    options = Options(method, points=31, classes=classes)
    return make_plan(Training(plant, with_prices(), TRAIN), options)


def water_value(value, plan, time, prices, fill=0.5):
    row = value.coefficients(time, plan.inflows.state(plan.inflows.usual(), time, prices))[0]
    return float(value.surface.gradient(row, np.array([fill]))[0])


def days_from(start, count):
    return start + DAY * np.arange(count + 1)
