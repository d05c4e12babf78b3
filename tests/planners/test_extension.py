"""A method, a surface and a value function that Forebay's own source knows nothing of."""

import pickle
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

import planners.methods
from adapters.config.loader import example_folder
from adapters.storage.planfile import read_plan
from basin.plant.goals import Objective, Place
from basin.time.calendar import DAY, Period
from basin.time.series import Series
from controller.scheduling.mpc.problem import NoSolution
from controller.scheduling.planning_layers import checked
from controller.studies.backtest import Backtest
from planners.dp.bellman import Convergence
from planners.plan import Options, Solution
from planners.seasonal import METHODS, plan_around
from planners.training import Training
from planners.value.compiled import Packed, evaluator, values_at
from planners.weekly import WeekAhead, plan_week, week_time_grid
from tests.basin.builders import FULL, gate, lake, plant, two_rivers, years
from tests.in_process import run_forebay

TOY_METHOD = """
import numpy as np

from planners.dp.bellman import Convergence
from planners.method import Cost, Method
from planners.plan import Solution
from planners.value.neural import NeuralNetwork, NeuralValue


def solve(training, options, progress):
    network = NeuralNetwork(len(training.plant.reservoirs), 1)
    table, days = np.zeros((2, network.size)), np.array([0.0, 365.0])
    value = NeuralValue(network, days, table, training.plant.calendar)
    return Solution(value, Convergence(1, 0.0))


METHOD = Method(
    "myopic",
    solve,
    cost=lambda training, options: Cost(60.0 * options.samples),
    options=("samples",),
    facts=lambda plan: [("Samples", str(plan.options.samples))],
    appendix=lambda plant, plan: [f"{plant.site} saves nothing."],
)
"""


def test_a_module_that_declares_a_method_is_all_that_the_command_needs(tmp_path, monkeypatch):
    (tmp_path / "myopic.py").write_text(TOY_METHOD)
    monkeypatch.setattr(planners.methods, "__path__", [*planners.methods.__path__, str(tmp_path)])
    monkeypatch.setitem(METHODS, "myopic", planners.methods.find_methods()["myopic"])
    site, out = example_folder("four-sites") / "plant.toml", tmp_path / "toy.plan"

    def plan(*options):
        return run_forebay(
            "plan", site, "--train", "1961-01-01..1963-12-31", "--out", out, *options
        )

    result = plan("--method", "myopic", "--samples", 10)
    assert "myopic should take about 10 minutes" in result.err
    assert result.lines("Samples")[0].split() == ["Samples", "10"]
    assert result.out.endswith("four-sites saves nothing.\n")
    assert read_plan(out).method == "myopic"
    plan("--method", "myopic", "--samples", 5000).refuses("would take about 3 days")
    plan("--method", "myopic", "--classes", 3).refuses("--classes is for sdp,")
    plan("--method", "sdp", "--samples", 10).refuses(
        "is for corridor and sddp and neuro-dp and myopic"
    )


def _parabola_at(packed, coefficients, fill):
    return coefficients[0] * (fill[0] - fill[0] ** 2 / (2 * packed.reals[0]))


@dataclass(frozen=True)
class Parabola:
    """The water value falls in a straight line, from the coefficient when empty to 0 at `peak`."""

    peak: float

    size = 1
    compiled = evaluator(_parabola_at)

    @cached_property
    def packed(self):
        return Packed(reals=np.array([self.peak]))

    def value(self, coefficients, fills):
        return values_at(self, coefficients, fills)

    def gradient(self, coefficients, fill):
        return coefficients * (1 - fill / self.peak)

    def normalised(self, coefficients, unit):
        return coefficients / unit

    def symbolic(self, coefficients, fill):
        return coefficients[0] * (fill[0] - fill[0] ** 2 / (2 * self.peak))


@dataclass(frozen=True)
class ByRiver:
    """When empty, water is worth `table[0]`, or `table[1]` if `river` is wetter than `side`."""

    table: np.ndarray
    surface = Parabola(1.0)

    def coefficients(self, time, state):
        river, side = state.antecedent[:, -1].T
        return 1000 * self.table[(river > side + 0.1).astype(int), None]


RECORD = two_rivers(3)
SALES = Objective("sales", "benefit", Place("flow", "lake", "gate"), "", 1 / DAY, 2.0)
SITE = plant(replace(lake(gate()), inflows=(("river", 0.1), ("side", 0.1))), objectives=[SALES])


@pytest.fixture(scope="module")
def plan():
    solution = Solution(ByRiver(np.array([4.0, 8.0])), Convergence(0, 0.0))
    return plan_around(solution, "toy", Training(SITE, RECORD, years(2)), Options())


def fill_kept(plan, kind, river, side):
    """After a day from 0.9 of full, with each river steady at its flow, in m³/s."""
    time_grid, start = RECORD["river"].time_grid, years(2).end + 180 * DAY
    flows = {"river": river, "side": side}
    record = {name: Series(time_grid, np.full(len(time_grid) - 1, q)) for name, q in flows.items()}
    run = Backtest(SITE, plan, record, Period(start, start + DAY), np.array([0.9 * FULL])).run(kind)
    assert run.sources == [{"full": "mpc", "value": "value"}[kind]]
    return run.storage[-1, 0] / FULL


@pytest.mark.parametrize("kind", ["full", "value"])
def test_a_new_surface_steers_by_two_rivers_apart(plan, kind):
    """Water is kept while it is worth more than 2: 4 (1 − 0.5), or 8 (1 − 0.75)."""
    assert fill_kept(plan, kind, river=20.0, side=80.0) == pytest.approx(0.5, abs=0.01)
    assert fill_kept(plan, kind, river=80.0, side=20.0) == pytest.approx(0.75, abs=0.01)


def test_the_weekly_layer_ends_in_a_new_surface_with_each_rivers_state(plan):
    """At a steady price a week's water is worth that price, so only its end shows the state."""
    time_grid = week_time_grid(SITE, years(2).end + 180 * DAY)
    for wetter, water_value in ((-2.0, 4.0), (2.0, 8.0)):
        antecedent = np.tile([wetter, -wetter], (1, 3, 1))
        ahead = WeekAhead(time_grid, np.empty((7, 0)), np.ones((7, 1)), antecedent, None)
        value, end = plan_week(SITE, plan, ahead).pieces[0], time_grid[-1]
        row = value.coefficients(end, plan.inflows.state(antecedent, end))[0]
        assert value.surface.gradient(row, np.array([0.5])) == pytest.approx(500 * water_value)


def test_any_value_function_that_is_not_finite_is_refused():
    with pytest.raises(NoSolution, match="not all finite"):
        checked(ByRiver(np.array([4.0, np.nan])))


def in_a_new_process(script, folder, given=b""):
    return float(
        subprocess.check_output([sys.executable, "-B", "-c", script], cwd=folder, input=given)
    )


def test_a_surface_that_has_been_used_can_be_pickled_into_another_process():
    surface = Parabola(2.0)
    arguments = (np.array([8.0]), np.array([[0.5]]))
    assert surface.value(*arguments) == [3.5]
    script = "import pickle, sys; s, a = pickle.load(sys.stdin.buffer); print(s.value(*a)[0])"
    root = Path(__file__).parents[2]
    assert in_a_new_process(script, root, pickle.dumps((surface, arguments))) == 3.5


def test_cached_code_follows_an_edit_to_a_kernel_that_a_surface_imports(tmp_path):
    (tmp_path / "line.py").write_text(
        "from planners.value.compiled import Packed, evaluator\n"
        "from slope import slope\n"
        "def line_at(packed, coefficients, fill): return slope() * fill[0]\n"
        "class Line: packed, compiled = Packed(), evaluator(line_at)\n"
    )
    script = (
        "from line import Line; from planners.value.compiled import values_at;"
        "print(values_at(Line(), [0.0], [[0.5]])[0])"
    )
    for slope in (2.0, 6.0):
        (tmp_path / "slope.py").write_text(
            f"from basin.compiled import inner_kernel\n@inner_kernel\ndef slope(): return {slope}\n"
        )
        assert in_a_new_process(script, tmp_path) == slope / 2
