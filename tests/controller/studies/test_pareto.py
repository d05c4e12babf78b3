from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from adapters.config import load
from controller.studies.pareto import Front, Point, Series, undominated
from tests.adapters.parallel.support import write_pond


@given(st.lists(st.tuples(*[st.integers(-2, 2)] * 3), min_size=1, max_size=12))
def test_what_is_kept_covers_everything_and_none_of_itself(rows):
    def covers(one, other):
        return all(a >= b for a, b in zip(one, other, strict=True))

    kept = [row for row, keep in zip(rows, undominated(np.array(rows, float)), strict=True) if keep]
    assert all(any(covers(best, row) for best in kept) for row in rows)
    assert all(sum(covers(best, row) for best in kept) == 1 for row in kept)


def test_costs_and_broken_limits_count_and_each_series_is_judged_alone(tmp_path):
    strong, weak = Series("sdp", "full", "none"), Series("sdp", "rule", "none")
    plan = SimpleNamespace(weights={"energy": 1, "flood": 1}, options=SimpleNamespace(caution=None))

    def point(series, energy, flood, **broken):
        return Point(series, {}, plan, {"energy": energy, "flood": flood}, broken)

    kept = [point(strong, 10, 5), point(strong, 8, 1), point(strong, 11, 0, fish=3)]
    kept += [point(weak, 1, 9)]
    beaten = [point(strong, 9, 5), point(strong, 8, 2), point(strong, 10, 5, fish=1)]
    plant = load(write_pond(tmp_path)).plant
    assert Front(plant, None, None, beaten + kept, {strong: "", weak: ""}).kept == kept
