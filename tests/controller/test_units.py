"""Plants with units in closed loop, judged by the flows that reach the simulator."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from basin.hydrology.forecasters import Perfect
from basin.physics.model import Model
from basin.plant.curves import Table, constant
from basin.plant.goals import Limit, Place, Rank
from basin.plant.machines import FlowTurbine, Penstock
from basin.plant.network import Outlet, Reach, RunOfRiver
from basin.plant.plant import Control, Planning
from basin.time.calendar import DAY, HOUR, Period
from basin.time.series import Series, tabulate
from controller.scheduling.commitment.layer import Committer
from controller.scheduling.mpc.problem import NoSolution
from controller.snapshot import Override, Snapshot
from controller.studies.backtest import Backtest, followed
from controller.studies.foresight import Best
from controller.studies.trace import Optimality
from planners import weekly
from planners.dp.search import Search
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training
from tests.basin.builders import gate
from tests.controller.benches import START, TRAIN, Loop, alarm_names, priced_plan
from tests.controller.stations import MW, keeps_least_times, pond, selling, unit

CREDIT = 45.0
"""For an hour of 1 m³/s: what it earns at about 51 EUR/MWh."""
A = unit("a", 4.0, 10.0, hours=(2, 1), lifts=(8.0, 8.0, 0.9), bands=((5.0, 7.0),), start_cost=20.0)
B = unit("b", 3.0, 6.0, 0.85, hours=(1, 2))
GATE = gate(50.0)


def station(*limits, outlets=(A, B, GATE), tick=HOUR / 2, commits=8):
    site = selling(pond(*outlets, holds=200), credit=CREDIT, limits=limits)
    return replace(
        site,
        tick=tick,
        control=Control(commitment_s=commits * HOUR),
        planning=Planning(weekly_layer="never"),
    )


@cache
def record(seed=0):
    hours = np.arange(4 * 365 * 24)
    prices = (
        52 + 35 * np.sin(hours * np.pi / 6) + np.random.default_rng(seed).normal(0, 12, len(hours))
    )
    times, days = (
        TRAIN.start + HOUR * np.arange(len(hours) + 1),
        TRAIN.start + DAY * np.arange(1461),
    )
    return {"price": Series(times, prices), "river": Series(days, 2 + np.sin(np.arange(1460.0)))}


def planned(site, seed=0):
    return priced_plan(site, CREDIT / HOUR, CREDIT / HOUR, record(seed))


class Committed(Loop):
    def __init__(self, site, price, start=190.0):
        flat = {**record(), "price": Series(np.array([0.0, 4e9]), np.array([float(price)]))}
        super().__init__(
            site,
            priced_plan(site, CREDIT / HOUR, CREDIT / HOUR, flat),
            np.array([start * HOUR]),
            flat,
        )
        self.layer, step = Committer(site, self.plan.scales), self.controller.step
        self.controller.step = lambda memory, snapshot: step(memory, snapshot, None, self.layer)

    def flows(self, ticks, **known):
        self.run(ticks, **known)
        return np.array([tick.flows for tick in self.ticks[-ticks:]]).round(6)


@pytest.mark.parametrize("seed", range(2))
def test_every_controller_keeps_the_units_rules_and_none_beats_foresight(seed):
    site = station(tick=HOUR, commits=12)
    backtest = Backtest(
        site,
        planned(site, seed),
        record(seed),
        Period(START, START + 30 * HOUR),
        np.array([100 * HOUR]),
    )
    traces = {kind: backtest.run(kind) for kind in ("foresight", "full", "value", "rule")}
    for trace in traces.values():
        a, b, _ = trace.model.flows(trace.readings).round(6).T
        assert ((a == -8) | (a == 0) | ((a >= 4) & (a <= 5)) | (a >= 7)).all() and not (
            (a < 0) & (b > 0)
        ).any()
        ran_dry = trace.storage.min() < HOUR and "limit.pond.a.least_on" in trace.alarms
        assert ran_dry or keeps_least_times(np.sign(a), 2, 1)
        assert keeps_least_times(np.sign(b), 1, 2)
        assert trace.releases == pytest.approx(trace.setpoints) and trace.imbalance < 1e-9
    best, full, value, rule = (trace.score for trace in traces.values())
    assert traces["foresight"].optimality.is_proven and best * 1.001 >= max(full, value, rule)
    assert full > 0.97 * best > rule and set(traces["full"].sources) == {"mpc"}


def test_a_trip_prompts_a_new_commitment_and_the_unit_rests_before_it_starts_again():
    loop = Committed(station(), price=90)
    assert loop.flows(2)[-1].tolist() == [10, 6, 0]
    runs, loop.simulator.working[1] = loop.layer.runs, 0.0
    assert loop.flows(1).tolist() == [[10, 0, 0]] and loop.layer.runs == runs + 1
    assert not loop.memory.commitment.flows[:, 1].any()
    loop.simulator.working[1] = 1.0
    assert loop.flows(5)[:, 1].tolist() == [0, 0, 0, 6, 6]


def test_a_failed_solve_keeps_the_last_commitment_and_says_so():
    def fail(_request):
        raise NoSolution("it broke")

    loop = Committed(station(), price=90)
    loop.tick()
    last, loop.layer.commit = loop.memory.commitment, fail
    assert (loop.flows(6) == [10, 6, 0]).all() and loop.memory.commitment is last
    assert "replan.commitment" in alarm_names(loop.tick())


def test_a_stale_commitment_does_not_keep_a_limit_from_being_met():
    """It is off at this price, and only a unit can make the power that is then required."""
    site = station(outlets=(B, gate(50.0)))
    loop = Committed(site, price=5)
    loop.tick()
    firm = Committed(
        station(Limit("firm", "min", Place("power"), 4.0, Rank.MONEY), outlets=(B, gate(50.0))),
        price=5,
    )
    firm.layer = lambda _due: loop.memory.commitment
    firm.layer.alarms = []
    assert firm.flows(2)[:, 0] == pytest.approx(4 / (0.85 * MW), rel=1e-3)


@pytest.mark.parametrize(("confirmed", "flow"), [((), 4), (("pond.a.least_on",), 0)])
def test_an_operator_stops_a_unit_within_its_least_time_only_by_confirming_that(confirmed, flow):
    loop = Committed(station(), price=90)
    loop.run(2)
    stop = {"pond": Override(0.0, START + DAY, outlet="a", confirmed=confirmed)}
    assert loop.flows(1, overrides=stop)[0, 0] == flow


def test_other_outlets_keep_the_limits_when_an_operator_stops_one_unit():
    """So nothing needs confirming, and a ramp that was confirmed all the same is kept too. The gate
    has first led the release up to where a unit could start."""
    release = Place("flow", "pond")
    limits = [Limit(kind, kind, release, 2 / HOUR) for kind in ("rise", "fall")]
    outlets = (unit("a", 4.0, 10.0), unit("b", 3.0, 14.0, 0.85), GATE)
    site = station(*limits, Limit("fish", "min", release, 0.4), outlets=outlets, tick=HOUR / 4)
    for confirmed in ((), ("rise", "fall")):
        loop = Committed(site, price=90)
        before = loop.flows(20)[-1]
        stop = Override(0.0, loop.simulator.time + HOUR, outlet="a", confirmed=confirmed)
        now = Snapshot(loop.simulator.time, {})
        assert before[0] > 0
        assert not loop.controller.preview(loop.memory, now, site.reservoirs[0], stop).broken
        flows = loop.flows(3, overrides={"pond": stop})
        assert not flows[:, 0].any()
        assert np.abs(np.diff([before.sum(), *flows.sum(axis=1)])).max() < 0.5 + 1e-5


def test_a_stop_that_only_a_gate_with_consent_could_make_up_for_needs_confirming():
    outlets = (unit("a", 4.0, 10.0), replace(GATE, consent=True))
    site = station(Limit("fish", "min", Place("flow", "pond"), 3.0), outlets=outlets)
    loop = Committed(site, price=90)
    loop.run(2)
    now, stop = Snapshot(loop.simulator.time, {}), Override(0.0, START + 3 * HOUR, outlet="a")
    broken = loop.controller.preview(loop.memory, now, site.reservoirs[0], stop).broken
    assert [breach.limit for breach, _ in broken] == ["fish"]


def test_the_mpc_plans_to_generate_what_it_will_pump_into_an_empty_reservoir():
    prices = Series(START + HOUR * np.array([-1e4, 4, 1e4]), np.array([5.0, 300.0]))
    site = station(outlets=(A, GATE), tick=HOUR)
    known = {"price": prices, "river": Series(np.array([0.0, 4e9]), np.full(1, -1e-6))}
    period = Period(START, START + 8 * HOUR)
    foreseen = Perfect(site, known, site.rivers, DAY, DAY)
    trace = Backtest(site, planned(site), known, period, np.zeros(1), foreseen).run()
    assert set(trace.sources) == {"mpc"} and not trace.alarms
    assert trace.releases[:4].sum() == pytest.approx(-32) and trace.releases[4:].sum() > 0


def test_a_run_that_is_cut_short_is_among_the_limits_that_gave_way():
    flows = np.zeros((6, 3))
    flows[:, 0], flows[:, 1] = [8, 0, 8, 8, -8, -8], [4, 0, 4, 0, 0, 0]
    known = record(), Period(START, START + 6 * HOUR), np.array([100 * HOUR])
    trace = followed(station(), *known, Best(flows, Optimality("nlp")), HOUR, "rule")
    found = {v.worst.limit: ((v.first - START) / HOUR, v.worst.amount) for v in trace.violations()}
    assert found == {
        "pond.a.least_on": (1, HOUR),
        "pond.a.least_off": (4, HOUR),
        "pond.b.least_off": (2, HOUR),
    }


def test_an_operator_can_pump_and_the_other_unit_then_stops():
    loop = Committed(
        station(outlets=(unit("a", 4.0, 10.0, lifts=(8.0, 8.0, 0.9)), B, gate(50.0))), price=90
    )
    loop.run(3)
    assert (
        loop.flows(2, overrides={"pond": Override(-8.0, START + DAY, outlet="a")}).tolist()
        == [[-8, 0, 0]] * 2
    )


def test_pumps_stop_when_the_reservoir_is_full_and_no_gate_opens_to_keep_them_running():
    loop = Committed(station(commits=4), price=5, start=165)
    flows = loop.flows(12)
    assert flows[:, 0].min() == -8 and not ((flows[:, 0] < 0) & (flows[:, 2] > 0)).any()
    assert loop.simulator.state.storage[0] <= 200 * HOUR


def test_a_gate_keeps_its_rules_for_moving_while_the_inflow_wanders():
    steady = replace(gate(50.0), smallest_move_m3s=1.0, least_between_moves_s=3 * HOUR)
    site = replace(
        station(outlets=(steady, B)), limits=(Limit("off", "max", Place("flow", "pond", "b"), 0.0),)
    )
    flows = {
        **record(),
        "river": Series(
            TRAIN.start + HOUR * np.arange(35041), 12 + 6 * np.sin(np.arange(35040.0) / 4)
        ),
    }
    plan = priced_plan(site, CREDIT / HOUR, -CREDIT / HOUR, flows)
    trace = Backtest(
        replace(site, tick=HOUR),
        plan,
        flows,
        Period(START, START + 2 * DAY),
        np.array([100 * HOUR]),
    ).run()
    passed = trace.model.flows(trace.readings)[:, 0]
    moves = np.flatnonzero(np.abs(np.diff(passed)) > 1e-6)
    assert len(moves) > 4 and np.diff(moves).min() >= 3
    assert ((np.abs(np.diff(passed))[moves] > 1 - 1e-6) | (passed[moves + 1] == 0)).all()


def test_planners_see_the_hull_of_the_best_loading_found_by_brute_force():
    shaft = Penstock("shaft", 0.02)
    units = [replace(one, penstock=shaft) for one in (A, B)]
    site = selling(pond(*units, holds=200))
    exact, pooled = Model.exact(site), Model.memoryless(site)
    when, dry = exact.conditions(np.array([0.0, 60.0]), np.ones((1, 1))), np.zeros((1, 1))

    def power(model, asked, by_route):
        run = model.roll_out(
            model.at_rest(model.usable / 2),
            when,
            np.tile(dry, (len(asked), 1, 1)),
            asked[:, None],
            by_route,
        )
        return model.flows(run.readings[:, 0]).sum(axis=1), run.readings[:, 0, -1]

    flows, made = power(exact, np.mgrid[0:10.1:0.5, 0:6.1:0.5].reshape(2, -1).T, False)
    totals = np.arange(1.0, 16.5)
    _, seen = power(pooled, np.column_stack([totals, 0 * totals]), True)
    shares = (totals[:, None, None] - flows[:, None]) / (flows - flows[:, None] + 1e-12)
    mixed = np.where(
        (shares >= 0) & (shares <= 1), made[:, None] + shares * (made - made[:, None]), 0
    )
    assert seen == pytest.approx(mixed.max(axis=(1, 2)), rel=4e-3)
    assert power(pooled, np.array([[-4.0, 0]]), True)[1] == pytest.approx(
        -4 * 9.81e-3 * (100 + 0.02 * 64) / 0.9
    )


@pytest.mark.parametrize("sees_the_kinks", [True, False])
def test_the_weekly_water_value_stays_sane_behind_a_curve_that_is_not_concave(
    monkeypatch, sees_the_kinks
):
    """A cubic spline would grow without bound over 168 backups, and is given up if it does."""
    if not sees_the_kinks:
        monkeypatch.setattr("planners.sweeper._has_kinks", lambda _plant: False)
    curve = FlowTurbine(Table((0.0, 0.999, 1.0, 3.0, 4.0, 7.0), (0, 0, 0.2, 1.4, 1.5, 3.2)))
    house = RunOfRiver("house", 0.0, (Outlet("turbines", constant(7.0), Reach("below"), curve),))
    below = pond(unit("k", 3.0, 8.0, 0.4), holds=28, name="below", river=None)
    site = selling(pond(Outlet("canal", constant(7.0), Reach("house")), holds=83), house, below)
    flows = {**record(), "river": Series(record()["river"].time_grid, 2 * record()["river"].values)}
    plan = make_plan(Training(site, flows, TRAIN), Options("sdp", classes=1, points=5))
    time_grid = weekly.week_time_grid(site, START)
    known = tabulate(flows, ["price"], time_grid), np.ones((168, 3)), plan.inflows.usual(), None
    value = weekly.plan_week(site, plan, weekly.WeekAhead(time_grid, *known)).pieces[0]
    row = value.coefficients(START, plan.inflows.state(plan.inflows.usual(), START))[0]
    spread = np.ptp(value.surface.value(row, np.array([[0.0, 0.0], [0.3, 0.9], [1.0, 1.0]])))
    assert 0 < spread < 130 * (83 * 0.9 + 28 * 0.4)  # all the water, at the highest price


def test_a_seasonal_plan_values_stored_water_by_what_it_would_cost_to_pump():
    """With next to no river, water is bought at 20 EUR/MWh for half a year, and then sold."""
    lake = pond(unit("a", 4.0, 10.0, lifts=(8.0, 8.0, 0.9)), holds=3000, spill=Reach())
    site = replace(selling(lake), step=DAY, tick=DAY)
    days = TRAIN.start + DAY * np.arange(1096)
    prices = np.where(np.arange(1095) % 365 < 182, 20.0, 80.0)
    training = Training(
        site, {"price": Series(days, prices), "river": Series(days, 0.01 + 0 * prices)}, TRAIN
    )
    plan = make_plan(training, Options(classes=1, points=21))
    march = TRAIN.start + 70 * DAY
    row = plan.value.coefficients(march, plan.inflows.state(plan.inflows.usual(), march))[0]
    water_value = plan.value.surface.gradient(row, np.array([0.5]))[0] / 3000
    assert water_value == pytest.approx(20 * MW / 0.9, rel=0.03)
    assert Search(training.search.model, plan.scales).floor.tolist() == [-8]
