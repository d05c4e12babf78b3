import json

import pytest

from adapters.config import load
from basin.errors import InputError

BASE = """
format = 1
site = "river"
timezone = "Etc/GMT-1"
step = "6 h"

[series.inflow]
file = "flows.csv"
column = "gauge"
unit = "m3/s"

[reservoirs.lake]
curve = "level_storage.csv"
level = { empty = "281 m", full = "291 m" }
inflow = "inflow"

[reservoirs.lake.outlets.turbines]
to = "town"
capacity = "215 m3/s"
power = { efficiency = 0.86, tailwater = "240 m" }

[points.town]

[objectives.energy]
kind = "energy"
"""

FILES = {
    "level_storage.csv": "level_m,area_km2,storage_hm3\n280,8,0\n286,12,60\n292,28,180\n",
    "tailwater.csv": "flow_m3s,level_m\n0,240\n1000,243\n",
    "flows.csv": (
        "date,gauge,tributary,stage_m,content_hm3\n"
        "2020-01-01,10,1,286,30\n2020-01-02,20,2,289,161\n2020-01-03,,3,,500\n"
        "2020-01-04,40,4,287,50\n"
    ),
    "prices.csv": "time,price\n2020-01-01 00:00,30\n2020-01-01 01:00,-5\n",
    "city_level.json": json.dumps(
        {
            "input_scale": [100, 10],
            "hidden_weights": [[1, 2]],
            "hidden_bias": [0.5],
            "output_weights": [3],
            "output_bias": 0.25,
            "output_scale_m": 2,
        }
    ),
}


@pytest.fixture
def path(tmp_path):
    """A small plant's file, with its data beside it."""
    for name, text in {**FILES, "plant.toml": BASE}.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / "plant.toml"


@pytest.fixture
def edited(path):
    """Load the small plant with some text replaced, and some added."""

    def load_edited(changes=(), add=""):
        text = BASE
        for old, new in dict(changes).items():
            assert text.count(old) == 1, old
            text = text.replace(old, new)
        path.write_text(f"{text}\n{add}", encoding="utf-8")
        return load(path)

    return load_edited


@pytest.fixture
def problems(edited, path):
    """The lines with which an edited plant is refused."""

    def refused(changes=(), add=""):
        with pytest.raises(InputError) as caught:
            edited(changes, add)
        lines = str(caught.value).splitlines()
        assert all(line.startswith(f"{path}: ") for line in lines)
        return [line.removeprefix(f"{path}: ") for line in lines]

    return refused
