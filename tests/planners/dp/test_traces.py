from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from basin.errors import InputError
from planners.dp.traces import Case, Transitions
from planners.methods.ssdp import historical_traces
from planners.training import Training
from tests.basin.builders import UTC, lake, plant, turbine, two_rivers


def test_a_forecast_weights_traces_by_bayes_rule():
    sizes, prior = np.array([1.0, 2, 4]), np.array([0.5, 0.25, 0.25])
    likely = prior * norm.pdf(2.5, sizes, np.sqrt(1.5 * 0.25 / 0.75))
    weights = Case("F", 0.75).weights(sizes, prior, np.array([2.5]))
    assert weights[0] == pytest.approx(likely / likely.sum())


def test_transitions_are_read_as_the_report_writes_them():
    assert Transitions.parse("m/i/f75") == Transitions(Case("M"), Case("I"), Case("F", 0.75))


@pytest.mark.parametrize("text", ["I/I", "I/X/F", "I/I/F00", "I/I/F100"])
def test_other_transitions_are_refused(text):
    with pytest.raises(InputError, match="I/I/F"):
        Transitions.parse(text)


def test_two_part_years_make_one_trace():
    record, period = two_rivers(3), UTC.period(date(2001, 10, 1), date(2003, 9, 30))
    traces = historical_traces(Training(plant(lake(turbine())), record, period))
    first, second, third = record["river"].values.reshape(3, 365)
    np.testing.assert_allclose(traces.flows[..., 0], [[*third[:273], *first[273:]], second])
