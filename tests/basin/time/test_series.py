import numpy as np
import pytest

from basin.time.calendar import Period
from basin.time.series import Series

GAPPY = Series(np.array([0.0, 10, 20, 30, 40]), np.array([1.0, 3, np.nan, 5]))


def test_resampling_conserves_the_volume_of_every_interval():
    rng = np.random.default_rng(0)
    time_grid, onto = (np.union1d([0, 1000], rng.integers(1000, size=size)) for size in (60, 25))
    values = rng.normal(size=len(time_grid) - 1)
    each_second = np.repeat(values, np.diff(time_grid))
    volumes = Series(time_grid.astype(float), values).means(onto.astype(float)) * np.diff(onto)
    assert volumes == pytest.approx([part.sum() for part in np.split(each_second, onto[1:-1])])


def test_only_the_intervals_that_touch_the_unknown_are_unknown():
    means = GAPPY.means(np.array([-1.0, 5, 20, 31, 40, 41]))
    np.testing.assert_allclose(means, [np.nan, 35 / 15, np.nan, 5, np.nan])


def test_a_value_holds_from_its_stamp():
    values = [GAPPY.at(time) for time in (-1, 0, 9.9, 10, 40)]
    np.testing.assert_array_equal(values, [np.nan, 1, 1, 3, np.nan])


def test_gaps_include_what_lies_outside_the_record():
    assert GAPPY.gaps(Period(-5, 50)) == [Period(-5, 0), Period(20, 30), Period(40, 50)]
    assert GAPPY.gaps(Period(0, 20)) == []
