"""Plants with units and pumps. `python -m benchmarks.invariants units` runs many more."""

from collections import Counter

from tests.simulation.trial import run


def test_no_invariant_breaks_on_plants_with_units_and_pumps(plans):
    seeds = 5, 9, 23  # in few does a unit switch twice while setpoints stand with no gap
    counts = sum((run(seed, plans, ticks=200, units=True) for seed in seeds), Counter())
    assert counts["U1"] > 1000 and counts["U2"] > 5
