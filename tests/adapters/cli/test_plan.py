import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from adapters.config import load
from adapters.config.options import parse_period
from adapters.storage.planfile import load_plan, read_plan, save_plan
from controller.studies.backtest import Backtest
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training

SMALL = ("--points", 9, "--classes", 1)


def test_help_imports_nothing_heavy():
    script = "import sys, adapters.cli; print({'numpy', 'pydantic', 'casadi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_the_options_reach_the_plan_and_the_table(lake):
    result = lake.plan(*SMALL, "--weight", "flood=2.5", "--weight", "energy=3", "--seed", 7)
    plan = read_plan(lake.plan_file)
    assert plan.weights == {"energy": 3, "flood": 2.5}
    assert (plan.options.seed, plan.value.table.shape[1]) == (7, 1)
    for phrase in ("9 storages (linear)", "no hydrologic state", "synthetic", "converged"):
        assert phrase in result.out
    assert result.err == ""
    document = json.loads(zipfile.ZipFile(lake.plan_file).read("plan.json"))
    assert (document["format"], document["train"]) == (1, "2001-01-01..2003-12-31")


def test_borrowed_prices_and_filled_gaps_are_noted(cascade):
    cascade.drop_flows("2002-05-01", "2002-05-02")
    options = ("--method", "ssdp", "--transitions", "M/I/F75", "--interpolation", "linear")
    result = cascade.plan("--points", 3, *options)
    assert "series.price covers less than a year" in result.err
    assert "filled 1 short gap" in result.err
    assert "M/I/F75" in result.out
    assert "3 × 3 storages (linear)" in result.out


def test_a_plan_that_has_not_converged_says_so(lake, monkeypatch):
    monkeypatch.setattr("planners.dp.bellman.MOST_SWEEPS", 1)
    result = lake.plan(*SMALL)
    assert result.status == 0
    assert "Warning: the plan has not converged" in result.err


@pytest.mark.parametrize("options", [Options("sdp", 15, 2), Options("ssdp", 15)])
def test_a_plan_reloads_to_the_same_decisions(lake, options):
    site = load(lake.plant)
    plant, record = site.plant, site.record()
    train, test = (
        parse_period(text, plant.calendar, "")
        for text in ("2001-01-01..2003-12-31", "2004-03-01..2004-03-10")
    )
    fresh = make_plan(Training(plant, record, train), options)
    save_plan(fresh, lake.plan_file)
    before, after = (
        Backtest(plant, plan, record, test, site.start(test.start)).run().setpoints
        for plan in (fresh, load_plan(lake.plan_file, plant)[1])
    )
    assert before.any()
    np.testing.assert_array_equal(before, after)
