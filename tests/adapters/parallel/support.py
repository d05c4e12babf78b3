import time

import numpy as np
import pandas as pd

from tests.adapters.cli.conftest import LAKE

TRAIN = ("--train", "2001-01-01..2003-12-31")
SMALL = (*TRAIN, "--period", "2004-01-01..2004-12-31", "--points", 9, "--classes", 1)


def until(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def write_pond(folder):
    """A lake in weekly steps, too small to hold the wet season back from its town."""
    days = pd.date_range("2001-01-01", "2004-12-31", name="date")
    noise = np.convolve(np.random.default_rng(1).standard_normal(len(days)), [0.08] * 25, "same")
    river = 20 * np.exp(0.8 * np.sin(2 * np.pi * days.day_of_year / 365) + noise)
    pd.DataFrame({"river": river}, days).round(2).to_csv(folder / "flows.csv")
    text = LAKE.replace('"1 d"', '"1 week"').replace('"2.2 m"', '"1.6 m"')
    (folder / "plant.toml").write_text(text)
    return folder / "plant.toml"
