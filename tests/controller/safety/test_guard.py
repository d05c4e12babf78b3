import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from basin.plant.goals import Rank
from controller.safety.guard import Bound, FeasibleRange, guard

ANYTHING = st.floats(-1e12, 1e12) | st.sampled_from([np.nan, np.inf, -np.inf]) | st.floats(0, 100)
FLOWS = st.integers(0, 100).map(float)


@st.composite
def cases(draw, numbers, outlets=(1, 3)):
    count = draw(st.integers(*outlets))
    vector = st.lists(numbers, min_size=count, max_size=count).map(np.array)
    time_grid = st.sets(FLOWS, max_size=4).map(sorted)
    bands = [
        list(zip(e[::2], e[1::2], strict=False)) for e in (draw(time_grid) for _ in range(count))
    ]
    where = st.none() | st.integers(0, count - 1)
    ranks, name = st.sampled_from(Rank), st.just("limit")
    bound = st.builds(Bound, name, ranks, low=numbers, outlet=where) | st.builds(
        Bound, name, ranks, high=numbers, outlet=where
    )
    feasible = FeasibleRange(draw(vector), draw(numbers), bands, draw(st.lists(bound, max_size=4)))
    return draw(vector), feasible


@settings(max_examples=300)
@given(cases(ANYTHING) | cases(FLOWS))
def test_any_input_gives_finite_flows_that_the_gates_can_pass(case):
    asked, feasible = case
    flows = guard(asked, feasible).flows
    assert np.isfinite(flows).all() and (flows >= 0).all()
    assert (flows <= np.fmax(feasible.capacities, 0)).all()
    assert flows.sum() <= np.fmax(feasible.most, 0) + 1e-3
    for flow, bands in zip(flows, feasible.forbidden, strict=True):
        assert not any(low < flow < high for low, high in bands)


@settings(max_examples=300)
@given(cases(FLOWS, outlets=(1, 2)), st.data())
def test_no_lower_rank_keeps_the_highest_limit_from_being_met(case, data):
    asked, feasible = case
    outlet = data.draw(st.none() | st.integers(0, len(asked) - 1))
    side = data.draw(st.sampled_from(["low", "high"]))
    top = Bound("top", Rank.SAFETY, outlet=outlet, **{side: data.draw(FLOWS)})
    lesser = [bound for bound in feasible.bounds if bound.rank < Rank.SAFETY]
    flows = guard(
        asked, FeasibleRange(feasible.capacities, feasible.most, feasible.forbidden, [*lesser, top])
    ).flows

    def missed(flows):
        flow = flows.sum(axis=-1) if outlet is None else flows[..., outlet]
        return np.maximum(np.maximum(top.low - flow, flow - top.high), 0)

    allowed = [
        [q for q in range(int(most) + 1) if not any(low < q < high for low, high in bands)]
        for most, bands in zip(feasible.capacities, feasible.forbidden, strict=True)
    ]
    every = np.stack(np.meshgrid(*allowed), axis=-1).reshape(-1, len(asked))
    assert missed(flows) == pytest.approx(missed(every[every.sum(axis=1) <= feasible.most]).min())


def test_dam_safety_beats_a_ramp_and_the_ramp_is_named():
    ramp, table = Bound("ramp", Rank.LICENCE, high=120), Bound("table", Rank.SAFETY, low=300)
    feasible = FeasibleRange(np.array([200.0, 500]), 700, [(), ()], [ramp, table])
    result = guard(np.array([100.0, 0]), feasible)
    assert result.flows.tolist() == [200, 100]
    assert (result.held_by, result.unmet) == ("table", ((ramp, 180),))


@pytest.mark.parametrize(("asked", "given_m3s"), [(5, 5), (12, 10), (27, 30), (80, 50)])
def test_a_flow_moves_to_the_nearest_that_is_allowed(asked, given_m3s):
    feasible = FeasibleRange(np.array([50.0]), 100, [[(10, 30)]])
    assert guard(np.array([float(asked)]), feasible).flows[0] == given_m3s


def test_a_required_flow_moves_to_an_outlet_that_works():
    feasible = FeasibleRange(
        np.array([0.0, 500]), 500, [(), ()], [Bound("fish", Rank.LICENCE, low=30)]
    )
    assert guard(np.array([80.0, 0]), feasible).flows.tolist() == [0, 30]
