"""Two small plants on disk."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.in_process import run_forebay

LAKE = """
format = 1
site = "brook"
description = "A lake <above> a town"
timezone = "America/New_York"
step = "1 d"

[series.river]
file = "flows.csv"
column = "river"
unit = "m3/s"
synthetic = true

[reservoirs.lake]
level = { empty = "100 m", full = "110 m", start = "106 m" }
storage = { empty = "0 hm3", full = "100 hm3" }
inflow = "river"

[reservoirs.lake.outlets.turbines]
to = "town"
capacity = "40 m3/s"
power = { efficiency = 0.9, tailwater = "60 m" }

[reservoirs.lake.outlets.gates]
to = "town"
capacity = "150 m3/s"

[points.town]
rating = { units = ["m3/s", "m"], points = [[0, 1], [200, 5]] }

[objectives.energy]
kind = "energy"
stored = "0.1 kWh/m3"

[objectives.flood]
kind = "excess"
at = "town.level"
above = "2.2 m"
weight = 100

[limits.fish]
at = "town.flow"
min = "3 m3/s"
"""

CASCADE = """
format = 1
site = "pair"
timezone = "UTC"
step = "1 month"
units = "us"

[series.river]
file = "flows.csv"
column = "river"
unit = "m3/s"

[series.price]
file = "prices.csv"
unit = "$/MWh"

[reservoirs.upper]
level = { empty = "200 m", full = "210 m" }
storage = { empty = "0 hm3", full = "300 hm3" }
inflow = "river"
outlets.gates = { to = "lower", capacity = "80 m3/s" }

[reservoirs.lower]
level = { empty = "100 m", full = "110 m" }
storage = { empty = "0 hm3", full = "100 hm3" }
outlets.turbines = { capacity = "50 m3/s", power = { efficiency = 0.9, tailwater = "60 m" } }

[objectives.sales]
kind = "revenue"
price = "price"
"""


@dataclass(frozen=True)
class Site:
    folder: Path

    @property
    def plant(self):
        return self.folder / "plant.toml"

    @property
    def plan_file(self):
        return self.folder / "plan"

    @property
    def out(self):
        return self.folder / "out"

    def edit(self, old, new):
        text = self.plant.read_text()
        assert old in text
        self.plant.write_text(text.replace(old, new))

    def drop_flows(self, first, last):
        flows = self.flows()
        flows.drop(flows.loc[first:last].index).to_csv(self.folder / "flows.csv")

    def plan(self, *options, train="2001-01-01..2003-12-31"):
        return run_forebay("plan", self.plant, "--train", train, "--out", self.plan_file, *options)

    def backtest(self, *options, period="2004-02-20..2004-04-09"):
        files = ("--plan", self.plan_file, "--out", self.out)
        return run_forebay("backtest", self.plant, "--period", period, *files, *options)

    def tune(self, *options):
        return run_forebay("tune", self.plant, *options)

    def flows(self):
        return pd.read_csv(self.folder / "flows.csv", index_col="date")["river"]

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def steps(self):
        return pd.read_csv(self.out / "steps.csv")

    def report(self):
        return (self.out / "report.html").read_text(encoding="utf-8")

    def copy(self, folder):
        return Site(shutil.copytree(self.folder, folder / "site"))


def planned_site(folder, text, *options):
    days = pd.date_range("2001-01-01", "2004-12-31", name="date")
    noise = np.convolve(np.random.default_rng(1).standard_normal(len(days)), [0.15] * 5, "same")
    river = 20 * np.exp(0.8 * np.sin(2 * np.pi * days.day_of_year / 365) + noise)
    pd.DataFrame({"river": river}, days).round(2).to_csv(folder / "flows.csv")
    prices = pd.DataFrame({"price": 40.0 + days.month}, days)
    prices.loc["2004"].to_csv(folder / "prices.csv")
    site = Site(folder)
    site.plant.write_text(text)
    result = site.plan(*options)
    assert result.status == 0, result
    return site


@pytest.fixture(scope="session")
def forebay():
    return run_forebay


@pytest.fixture(scope="session")
def planned_lake(tmp_path_factory):
    return planned_site(tmp_path_factory.mktemp("lake"), LAKE, "--points", 21, "--classes", 3)


@pytest.fixture(scope="session")
def planned_cascade(tmp_path_factory):
    return planned_site(tmp_path_factory.mktemp("pair"), CASCADE, "--points", 4, "--method", "ssdp")


@pytest.fixture(scope="session")
def backtested(planned_lake, tmp_path_factory):
    """The lake after a backtest of `full` across 29 February and a clock change. Read only."""
    site = planned_lake.copy(tmp_path_factory.mktemp("backtested"))
    result = site.backtest()
    assert result.status == 0, result
    return site


@pytest.fixture
def lake(planned_lake, tmp_path):
    return planned_lake.copy(tmp_path)


@pytest.fixture
def cascade(planned_cascade, tmp_path):
    return planned_cascade.copy(tmp_path)
