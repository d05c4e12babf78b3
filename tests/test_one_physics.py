"""Holds each other form of the physics to the simulator's `step`, on seeded random plants.

The forms are the batch kernel, the MPC's stage, the one-reservoir backup, the piecewise-linear form
and its relaxed stages. Where one is known to differ, the random plants keep out of that region, and
a strict xfail shows the difference.
"""

from dataclasses import MISSING, fields, is_dataclass, replace
from enum import Enum
from types import UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints
from unittest.mock import patch

import numpy as np
import pytest

from basin.physics.batch import batch_at, step_batch
from basin.physics.linear.form import Form, Horizon
from basin.physics.linear.relaxed import Reference, Relaxed
from basin.physics.linear.solving import Effort, Maximiser
from basin.physics.linear.terms import priced
from basin.physics.model import Model
from basin.physics.packed import pack
from basin.physics.step import BY_OUTLET, step
from basin.physics.terms import FLOW, NODE_READINGS, Scales, shortfall_terms, terms_of
from basin.plant.concavity import is_concave
from basin.plant.curves import Polynomial, Table, constant
from basin.plant.goals import Limit, Objective, Place
from basin.plant.machines import ScaledTurbine, Turbine
from basin.plant.network import Outlet
from basin.plant.plant import Plant
from basin.time.calendar import DAY
from controller.estimation.switching import held
from controller.scheduling.mpc.layout import Layout
from controller.scheduling.mpc.stage import stage_function
from controller.scheduling.outlook import with_tail
from planners.dp.bellman import Stages
from planners.dp.one_reservoir import ReservoirBackup, is_one_reservoir
from planners.dp.search import Search
from tests.basin.builders import gate, lake, turbine
from tests.basin.builders import plant as plant_of
from tests.random_plants import (
    FLOW_M3S,
    STEPS,
    random_drivers,
    random_inflows,
    random_plant,
    time_grid,
)

SEEDS = range(30)
WATER_VALUE = 1.1e-4  # MWh per m³, at the random plants' head

NOT_PHYSICAL = {
    "Plant": "site tick loops control planning units",
    "Reservoir": "guide recorded start_release_m3s has_level",
    "Outlet": "consent notice_s recorded wear smallest_move_m3s least_between_moves_s",
    "Unit": "least_on_s least_off_s",
    "Objective": "stored",
    "Point": "outlets",  # always empty
}
"""The fields that move no water and make no power."""


def scales_of(plant, water_value=WATER_VALUE):
    flows = np.full(len(plant.nodes), FLOW_M3S)
    return Scales(flows, 10 * flows, water_value, WATER_VALUE)


def physical_fields(cls):
    return [f for f in fields(cls) if f.name not in NOT_PHYSICAL.get(cls.__name__, "").split()]


def declared(hint, where=""):
    """Each field under a type, and each class, literal or enum member that a field may hold."""
    if get_origin(hint) is Literal or (isinstance(hint, type) and issubclass(hint, Enum)):
        yield from (f"{where} = {value!r}" for value in get_args(hint) or hint)
    elif get_origin(hint) in (Union, UnionType, tuple):
        for part in get_args(hint):
            yield from declared(part, where)
    elif is_dataclass(hint):
        yield f"{where} is {hint.__name__}"
        for field in physical_fields(hint):
            name = f"{hint.__name__}.{field.name}"
            yield name
            yield from declared(get_type_hints(hint)[field.name], name)


def drawn(value, where=""):
    """The same for a value. A field counts only where it is not at its default."""
    if isinstance(value, str | Enum):
        yield f"{where} = {value!r}"
    elif isinstance(value, tuple):
        for part in value:
            yield from drawn(part, where)
    elif is_dataclass(value):
        yield f"{where} is {type(value).__name__}"
        for field in physical_fields(type(value)):
            name, held = f"{type(value).__name__}.{field.name}", getattr(value, field.name)
            default = field.default if field.default_factory is MISSING else field.default_factory()
            if held != default:
                yield name
            yield from drawn(held, name)


@pytest.mark.parametrize("bend", [0.0, 1.0])
def test_the_random_plants_use_every_element(bend):
    """If this fails, draw the new element in `random_plants.py`, or list it in `NOT_PHYSICAL`."""
    plants = [random_plant(np.random.default_rng(seed), bend=bend) for seed in SEEDS]
    assert set(declared(Plant)) - {use for plant in plants for use in drawn(plant)} == set()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_batch_equals_the_simulator(seed):
    rng, size = np.random.default_rng(seed), 19  # no multiple of a SIMD width
    plant = random_plant(rng)
    terms = terms_of(plant, scales_of(plant), stand_ins=seed % 4 == 0)
    model = Model(plant, terms, pack(plant, terms, np.inf, pools=seed % 2 == 0))
    when = model.conditions(time_grid(plant), random_drivers(rng, plant))
    rivers = random_inflows(rng, plant, size) - 0.05 * FLOW_M3S  # a net inflow may be negative
    asked = FLOW_M3S * rng.uniform(-0.8, 1, (size, STEPS, len(plant.outlets)))
    start = model.empty + rng.random(len(model.empty)) * model.usable

    expected = model.roll_out(model.at_rest(start), when, rivers, asked, by_route=True)
    rewards = (expected.raw * when.rate) @ model.net.terms["weight"]
    batch = batch_at(model, np.tile(start[:, None], size))
    for t in range(STEPS):
        batch.reward[:] = 0.0
        step_batch(model.net, when, t, rivers[:, t].T.copy(), asked[:, t].T.copy(), batch)
        np.testing.assert_allclose(batch.readings.T, expected.readings[:, t], 1e-9, 1e-9)
        np.testing.assert_allclose(batch.storage.T, expected.storage[:, t + 1], 1e-9)
        np.testing.assert_allclose(batch.reward, rewards[:, t], 1e-7, 1e-4)


def check_stage(plant, rng, tolerance):
    """Each step of the simulator must satisfy the stage's constraints, and earn its reward."""
    model = Model.exact(plant, scales_of(plant))
    # The stage's tie-breaking costs go with the water value, so next to none removes them.
    layout = Layout(model, scales_of(plant, water_value=1e-15))
    with patch("controller.scheduling.mpc.stage._DEMAND_ROUNDING", 0.0):  # often met exactly
        stage, rows, hinges = stage_function(layout), layout.rows, layout.hinges
    when = model.conditions(time_grid(plant), random_drivers(rng, plant))
    rivers, none = random_inflows(rng, plant, 1)[0], np.zeros(len(model.empty))
    state = model.at_rest(model.empty + rng.random(len(none)) * model.usable)
    state.anchors[:], out, terms = 0.0, model.outcome(), model.net.terms
    sizes = {"flow": FLOW_M3S, "power": FLOW_M3S, "level": 10.0, "storage": model.usable.max()}
    size = np.array([sizes[term.at.quantity] / term.scale for term in model.terms])
    for t in range(STEPS):
        before, asked = state.copy(), FLOW_M3S * rng.uniform(0, 1.2, len(out.flows)) ** 3
        asked[(model.pump_capacities > 0) & (t % 3 == 0)] = -FLOW_M3S
        reward = step(model.net, when, t, rivers[t], asked, BY_OUTLET, state, out)
        slack = out.raw[hinges] ** (1 / terms["exponent"][hinges])
        for n, k in enumerate(hinges):  # the slack of a change holds only a rise
            slack[n] *= not terms["either_way"][k] or state.anchors[k] > before.anchors[k]
        spill = out.spill[model.reservoir_nodes]
        x = np.concatenate([out.flows, spill, none, state.storage - model.empty, slack])
        p = np.hstack([*(column[t] for column in (*when[:5], *when[6:])), none, rivers[t]])
        results = stage(x / layout.units, *before, p, np.ones(len(plant.nodes)))
        gain, row, storage, in_transit, anchors = (result.full() for result in results)

        assert storage[:, 0] == pytest.approx(state.storage)
        assert in_transit == pytest.approx(state.in_transit, abs=1e-3)
        assert row[rows["balance"]] == pytest.approx(0, abs=tolerance / 10)
        assert (np.abs(anchors[:, 0] - state.anchors) <= tolerance * size).all()
        linear = np.abs(terms["weight"] * when.rate[t] * size)[terms["sense"] == 0].sum()
        assert gain.item() * layout.reward_unit == pytest.approx(reward, 1e-9, tolerance * linear)

        distance = np.maximum(row[rows["hinge"], 0] * layout.slack_units + slack, 0)
        for k in shortfall_terms(plant, model.terms):  # the stage's goes on beyond the demand
            most = when.threshold[t, k] / terms["scale"][k]
            distance[hinges.index(k)] = min(distance[hinges.index(k)], most)
        compared = (when.rate[t] != 0) & ~at_the_foot_of_a_flood_table(model, before.storage)
        assert (np.abs(distance - slack) <= tolerance * size[hinges])[compared[hinges]].all()

        # No capacity is exceeded, and one is reached wherever the simulator held a flow back.
        spare = model.largest_flows * when.available[t] - out.flows
        spare /= FLOW_M3S
        for excess, outlets in zip(row[rows["capacity"], 0], layout.capacity_outlets, strict=True):
            assert excess <= tolerance
            if outlets:
                spare[outlets] = np.minimum(spare[outlets], -excess)
        for reservoir, left in zip(plant.reservoirs, model.fill(state.storage), strict=True):
            own = plant.outlets_of(reservoir)
            if left > 1e-9 and not any(outlet.forbidden for outlet in reservoir.outlets):
                assert (spare[own] <= tolerance)[out.flows[own] < asked[own] - 1e-9].all()


def at_the_foot_of_a_flood_table(model, storage):
    """For each term. The stage rounds that corner however straight the table is."""
    levels = {r.name: r.level(s) for r, s in zip(model.plant.reservoirs, storage, strict=True)}
    near = np.zeros(len(model.terms), bool)
    for k, term in enumerate(model.terms):
        if term.table:
            near[k] = abs(levels[term.at.node] - term.table.x[0]) < (0.1 if term.table.y[0] else 1)
    return near


@pytest.mark.parametrize(
    ("seed", "bend", "tolerance"),
    [(seed, 0.0, 1e-7) for seed in SEEDS] + [(seed, 1.0, 0.01) for seed in SEEDS[:10]],
)
def test_the_mpc_stage_equals_the_simulator_but_for_its_rounded_corners(seed, bend, tolerance):
    rng = np.random.default_rng(seed)
    check_stage(random_plant(rng, bend=bend), rng, tolerance)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the simulator makes no power there")
@pytest.mark.parametrize(
    "power",
    [
        Turbine(constant(0.9), constant(109.0)),
        ScaledTurbine(Polynomial((-2.0, 0.45)), 55.0, constant(50.0)),
    ],
    ids=["at a negative head", "at no flow, on a reference curve that misses the origin"],
)
def test_the_mpc_stage_makes_no_power(power):
    unit = Outlet("unit", constant(100.0), power=power, forbidden=((0.0, 20.0),))
    check_stage(plant_of(lake(unit)), np.random.default_rng(3), 0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_piecewise_linear_form_equals_the_simulator_about_its_reference(seed):
    """With the simulator's flows imposed, whether it is to gain the most or the least."""
    rng, steps = np.random.default_rng(seed), 8
    plant = random_plant(rng)
    model = Model.exact(plant, scales_of(plant))
    when = model.conditions(time_grid(plant), random_drivers(rng, plant)).during(slice(steps))
    rivers, state = (
        random_inflows(rng, plant, 1)[:, :steps],
        model.at_rest(model.empty + 0.6 * model.usable),
    )
    state.anchors[:], whole = 0.0, with_tail(model, when, 0 * state.anchors)
    asked = FLOW_M3S * rng.uniform(0, 1, (steps, len(plant.outlets))) ** 3
    asked[::3, model.pump_capacities > 0] = -FLOW_M3S
    run = model.roll_out(state, whole, rivers, asked)
    flows, kept = (
        model.flows(run.readings[0]),
        (run.storage[0, 1:] >= model.empty).all(axis=1).cumprod() > 0,
    )
    steps = int(kept.sum())  # the form keeps no account of losses below empty
    if steps < len(kept):
        steps, (rivers, flows) = max(steps, 1), (rivers[:, : max(steps, 1)], flows[: max(steps, 1)])
        whole = with_tail(model, when.during(slice(steps)), state.anchors)
        run = model.roll_out(state, whole, rivers, flows)
    form = Form(
        model,
        Horizon(state, whole, rivers[0], flows, flows, held(model, 0 * flows[0], None, 0.0)),
        run,
    )
    reward, _ = priced(form)
    x = Maximiser(form.program, (reward - form.lacking * 1e9).total()).whole(Effort(gap=1e-9)).x

    stored = np.array([one.at(x)[:steps] for one in form.stored]).T
    assert np.abs(stored - run.storage[0, 1:]).max() < 1e-5 * model.usable.max()
    left = [form.left(r).at(x)[0] for r in range(len(model.empty))]
    assert left == pytest.approx(run.left[0], abs=1e-5 * model.usable.max())
    released = [
        form.readings[NODE_READINGS * i + FLOW].at(x)[:steps] for i in range(len(plant.nodes))
    ]
    assert np.transpose(released) == pytest.approx(
        run.readings[0, :, FLOW : NODE_READINGS * len(plant.nodes) : NODE_READINGS], abs=0.05
    )
    power, weights = (
        form.readings[-1].at(x)[:steps],
        model.net.terms["weight"][: len(plant.objectives)],
    )
    pays = (whole.rate[:steps] >= 0).all(axis=1)
    assert power[pays] == pytest.approx(run.readings[0, pays, -1], rel=0.01, abs=0.4)
    amounts = (run.raw[0] * whole.rate[:steps])[:, : len(weights)] * weights
    assert reward.at(x)[:steps].sum() == pytest.approx(
        amounts.sum(), abs=0.06 * np.abs(amounts).sum() + 1e-6
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_relaxed_stage_allows_what_the_simulator_does_and_prices_it_alike(seed):
    """About the simulator's own step, with its flows imposed. An envelope may only overstate."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng)
    model = Model.memoryless(plant, scales_of(plant))
    when = model.conditions(time_grid(plant), random_drivers(rng, plant)).during(slice(1))
    rivers, start = random_inflows(rng, plant, 1)[:, :1], model.empty + 0.6 * model.usable
    asked = FLOW_M3S * rng.uniform(0, 1, len(plant.outlets)) ** 3
    run = model.roll_out(model.at_rest(start), when, rivers, asked)
    readings, shift = run.readings[0], 1 - 2 * np.minimum(rivers[0, 0], 0.0)
    form = Relaxed(
        model, when, Reference(start[None], readings, rivers[0]), rivers[0] + shift, shift
    )
    priced(form)
    outlets = NODE_READINGS * len(plant.nodes) + 2 * np.arange(len(plant.outlets))
    taken = np.arange(-1 - len(plant.withdrawals), -1)
    for at in (*outlets, *taken):
        form.program.require(form.readings[at], readings[0, at] - 1e-6, readings[0, at] + 1e-6)
    for column, value in (*((one, 0.6) for one in form.before), *((z, 1.0) for z in form.ratios)):
        form.program.require(column, value, value)
    wanted = form.readings[-1] - form.lacking * 1e6 - form.spilled * 1e3
    x = Maximiser(form.program, wanted).relaxed(Effort()).x

    kept = run.storage[0, 1] >= model.empty  # the form keeps no account of losses below empty
    fills = np.ravel([one.at(x) for one in form.after])
    assert fills[kept] == pytest.approx(model.fill(run.storage[0, 1])[kept], abs=1e-5)
    is_plain = all(
        not one.penstock and not one.forbidden and is_concave(node, one)
        for node, one in plant.outlets
    )
    over = (form.readings[-1].at(x)[0] - readings[0, -1]) / (abs(readings[0, -1]) + 10)
    assert -0.05 < over < (0.05 if is_plain else 0.5)


def backup_error(plant, rng):
    """The one-reservoir backup's worst error against brute force on the simulator.

    It is a share of what a step's usual flow is worth, plus the largest reward or penalty.
    """
    scales, points = scales_of(plant), 201
    model = Model.memoryless(plant, scales)
    search, t = Search(model, scales), rng.integers(STEPS)
    assert is_one_reservoir(search)
    when = model.conditions(time_grid(plant), random_drivers(rng, plant)).during(slice(t, t + 1))
    rivers, probability = random_inflows(rng, plant, 3)[:, :1], rng.dirichlet(np.ones(3))
    fills = np.linspace(0, 1, points)
    later = WATER_VALUE * model.usable[0] * (2 * fills - fills**2)
    stages = Stages(when, rivers[None, None, :, 0], probability[None, None], np.ones((1, 1, 3, 1)))
    values = ReservoirBackup(search, points, stages, 300)(0, later[None])[0]

    asked = np.zeros((400, 1, len(plant.outlets)))
    asked[:, 0, model.routes[0]] = np.linspace(0, search.ceiling.max(), len(asked))
    errors = []
    for point in range(10, points, 38):
        start = model.at_rest(model.empty + fills[point] * model.usable)
        runs = [
            model.roll_out(start, when, np.tile(flows, (len(asked), 1, 1)), asked, by_route=True)
            for flows in rivers
        ]
        rewards = probability @ [run.reward for run in runs]
        ahead = probability @ [np.interp(model.fill(run.left)[:, 0], fills, later) for run in runs]
        best = np.argmax(rewards + ahead)
        size = WATER_VALUE * FLOW_M3S * plant.step_s + abs(rewards[best])
        errors.append(abs(values[point] - rewards[best] - ahead[best]) / size)
    return max(errors)


def one_reservoir_plant(rng):
    plant = random_plant(rng, reservoirs=1, branches=False)
    gates = [outlet.name for outlet in plant.nodes[0].outlets if not outlet.power]

    def suits(goal):
        """As `is_one_reservoir` demands: the reservoir's power is only ever valued linearly."""
        if goal.kind == "revenue" and plant.nodes[0].when_full == "outlets":
            return False  # the backup differs at a negative price: see the xfail below
        if is_on_an_outlet(goal) and goal.at.outlet in gates:
            return False  # that gate is then a route of its own
        own_power = goal.at.quantity == "power" and goal.at.node in (None, "node0")
        return not own_power or (goal.kind in ("energy", "revenue") and not goal.at.outlet)

    objectives, limits = (tuple(filter(suits, goals)) for goals in (plant.objectives, plant.limits))
    return replace(plant, objectives=objectives, limits=limits)


def is_on_an_outlet(goal):
    return goal.at.node == "node0" and goal.at.outlet


def with_reservoir(plant, **changes):
    return replace(plant, nodes=(replace(plant.nodes[0], **changes), *plant.nodes[1:]))


def with_no_limit(plant):
    """And so with no withdrawal that has a rank."""
    nodes = (
        replace(n, withdrawals=tuple(w for w in n.withdrawals if not w.rank)) for n in plant.nodes
    )
    return replace(plant, nodes=tuple(nodes), limits=())


def with_fixed_outlets(plant):
    """Any objective and limit, but the outlets' capacities and losses do not vary."""
    reservoir = plant.nodes[0]
    shared = reservoir.capacity and constant(float(reservoir.capacity(110.0)))
    outlets = tuple(
        replace(outlet, capacity=constant(float(outlet.capacity(110.0))), reach=reservoir.spill)
        for outlet in reservoir.outlets
    )
    on_storage = {limit.kind for limit in plant.limits if limit.at.quantity == "storage"}
    if any(map(is_on_an_outlet, (*plant.objectives, *plant.limits))) or on_storage >= {
        "min",
        "max",
    }:
        # Around a forbidden band, the backup misjudges what each outlet takes. Limits that conflict
        # magnify that.
        outlets = tuple(replace(outlet, forbidden=()) for outlet in outlets)
    changes = {"outlets": outlets, "capacity": shared, "evaporation": 0.0, "flood_table": None}
    return with_reservoir(plant, **changes)


def with_a_flood_table_that_can_be_met(plant):
    plant = with_no_limit(with_fixed_outlets(plant))
    outlets = tuple(replace(o, outages=(), forbidden=()) for o in plant.nodes[0].outlets)
    return with_reservoir(plant, outlets=outlets, flood_table=Table((106.0, 110.0), (15.0, 35.0)))


def without_limits(plant):
    """Any capacities, losses and evaporation, but nothing to magnify the backup's approximations.

    It takes a turbine's capacity at the level that sets the head, and evaporates after spilling.
    """
    objectives = tuple(o for o in plant.objectives if not is_on_an_outlet(o))
    outlets = tuple(replace(outlet, forbidden=()) for outlet in plant.nodes[0].outlets)
    plant = with_no_limit(replace(plant, objectives=objectives))
    return with_reservoir(plant, outlets=outlets, flood_table=None)


@pytest.mark.parametrize(
    ("narrowed", "seeds", "tolerance"),
    [
        (with_fixed_outlets, range(40), 0.015),
        (with_a_flood_table_that_can_be_met, range(10), 0.015),
        (without_limits, range(25), 0.1),
    ],
)
def test_the_one_reservoir_backup_equals_brute_force_on_the_simulator(narrowed, seeds, tolerance):
    rngs = {seed: np.random.default_rng(seed) for seed in seeds}
    errors = {s: backup_error(narrowed(one_reservoir_plant(rng)), rng) for s, rng in rngs.items()}
    assert {seed: error for seed, error in errors.items() if not error < tolerance} == {}


RISING = Outlet("low", Table((100.0, 110.0), (0.0, 100.0)))
SUPPLY = Objective("supply", "benefit", Place("flow", "lake", "low"), "", 3 * WATER_VALUE)
LOSS = Objective("sales", "revenue", Place("power"), "", rate=-20.0)
HIGHEST = Limit("highest", "max", Place("level", "lake"), 109.9)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the backup approximates here")
@pytest.mark.parametrize(
    "plant",
    [
        plant_of(lake(RISING, gate()), objectives=[SUPPLY]),
        plant_of(lake(turbine(50.0), flood_table=Table((106.0, 110.0), (0.0, 100.0)))),
        plant_of(lake(turbine(1.0), evaporation=0.05 / DAY), limits=[HIGHEST]),
        plant_of(lake(turbine(), gate(1.0), when_full="outlets"), objectives=[LOSS]),
    ],
    ids=[
        "a release is shared among outlets as if the reservoir were full",
        "a flood table beyond the outlets' capacity costs nothing",
        "a spilling reservoir ends below full by its evaporation",
        "a surplus forced through the turbines at a negative price costs nothing",
    ],
)
def test_the_one_reservoir_backup_where_it_differs(plant):
    assert backup_error(plant, np.random.default_rng(0)) < 0.1
