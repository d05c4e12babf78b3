"""The quick seeds. `python -m benchmarks.invariants` runs many more."""

import ast
from collections import Counter
from pathlib import Path

import pytest

from tests.simulation.old_faults import put_back
from tests.simulation.trial import Broken, run


def test_no_invariant_breaks_and_each_is_put_to_the_test(plans):
    seeds = (*range(10, 18), 50)  # few have an override while blind
    counts = sum((run(seed, plans, ticks=300) for seed in seeds), Counter())
    assert [n for n in range(1, 11) if not counts[f"C{n}"]] == []


def test_no_invariant_breaks_at_a_tick_of_an_hour(plans):
    assert run(0, plans, ticks=12, tick_s=3600)["C1"] > 0


def test_a_fault_is_found_and_told_the_same_way_each_time(plans):
    told = []
    for _ in range(2):
        with put_back("An override's setpoint outlives the override"):
            with pytest.raises(Broken, match=r"^Seed 0 breaks C3: it outlasts its override") as end:
                run(0, plans)
            told.append(str(end.value))
    assert told[0] == told[1]
    assert "is given override" in told[0]


@pytest.mark.parametrize("name", ["observer", "invariants", "unit_rules"])
def test_the_observer_shares_no_code_with_forebay(name):
    tree = ast.parse(Path(__file__).with_name(f"{name}.py").read_text("utf-8"))
    imported = {
        module.partition(".")[0]
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for module in ([node.module] if isinstance(node, ast.ImportFrom) else [node.names[0].name])
    }
    assert not imported & {"adapters", "basin", "controller", "planners"}
