import numpy as np
import pytest

from basin.physics.batch import batch_at, step_batch
from basin.physics.model import Model
from basin.physics.packed import pack
from basin.physics.terms import Scales, terms_of
from basin.plant.curves import NeuralRating, Polynomial, Table, constant
from basin.plant.goals import Limit, Objective, Place
from basin.plant.network import Outlet, Point, Reach, RunOfRiver, ScaledTurbine, Turbine
from basin.time.calendar import DAY, Season
from tests.basin.builders import ENERGY, gate, lake, plant, turbine


def test_lanes_follow_the_one_physics():
    scaled = ScaledTurbine(
        Table((0.0, 50.0, 120.0), (0.0, 20.0, 41.0)), 50.0, Polynomial((52.0, 0.01))
    )
    rising = Table((100.0, 104.0, 110.0), (20.0, 90.0, 120.0))
    network = NeuralRating(
        ("upstream", "side"), ((0.004, 0.01), (-0.002, 0.02)), (-1.0, 0.3), (3.0, 1.0), 5.0
    )
    nodes = (
        lake(
            Outlet(
                "unit",
                rising,
                Reach("mill", loss=0.1),
                scaled,
                forbidden=((0.0, 10.0), (40.0, 60.0)),
            ),
            gate(80.0, "lower", "tunnel"),
            gate(300.0, "mill"),
            name="upper",
            evaporation=0.01 / DAY,
            capacity=Table((100.0, 110.0), (150.0, 420.0)),
            flood_table=Table((108.0, 110.0), (50.0, 300.0)),
        ),
        RunOfRiver(
            "mill",
            70.0,
            (
                Outlet(
                    "unit",
                    constant(90.0),
                    Reach("lower"),
                    Turbine(Polynomial((0.5, 0.01)), constant(55.0)),
                ),
            ),
            spill=Reach("lower"),
        ),
        lake(
            turbine(150.0, "town"),
            gate(100.0, "town"),
            name="lower",
            river=None,
            when_full="outlets",
            head_at="end",
        ),
        Point("town", (("side", 1.0),), network),
    )
    flood = Objective(
        "flood", "excess", Place("level", "town"), "m", 50.0, threshold=6.0, exponent=1.5
    )
    limits = (
        Limit("least", "min", Place("flow", "town"), 90.0),
        Limit("ramp", "rise", Place("flow", "lower"), 40.0 / DAY),
        Limit("steady", "steady", Place("flow", "mill"), 15.0, season=Season(5, 12)),
        Limit("top", "max", Place("level", "upper"), 109.0),
    )
    site = plant(*nodes, objectives=(ENERGY, flood), limits=limits)
    terms = terms_of(site, Scales(np.full(4, 100.0), np.full(4, 900.0), 1e-4, 1e-4))
    model = Model(site, terms, pack(site, terms, np.inf))
    rng, steps, count = np.random.default_rng(0), 40, 24
    when = model.conditions(np.arange(steps + 1) * DAY, np.empty((steps, 0)))
    when.available[10:15, 0], when.power_pays[20:23] = 0.5, False
    rivers = rng.gamma(1.0, rng.uniform(30, 400, (count, 1, 1)), (count, steps, 2))
    asked = rng.uniform(0, 250, (count, steps, len(site.outlets))) * np.isin(
        range(len(site.outlets)), model.routes
    )
    start = model.empty + model.usable / 2

    batch = batch_at(model, np.tile(start[:, None], count))
    expected = model.roll_out(model.at_rest(start), when, rivers, asked, by_route=True)
    for t in range(steps):
        step_batch(model.net, when, t, rivers[:, t].T.copy(), asked[:, t].T.copy(), batch)
        assert pytest.approx(expected.readings[:, t], rel=1e-9, abs=1e-6) == batch.readings.T
    assert batch.reward == pytest.approx(expected.reward, rel=1e-9)
    assert (expected.raw > 0).any(axis=(0, 1)).all()
    assert (model.fill(expected.storage) > 1 - 1e-9).any(axis=(0, 1)).all()
    assert (model.fill(expected.storage) < 1e-9).any(axis=(0, 1)).all()
