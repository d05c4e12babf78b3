"""`forebay init`: a folder with a plant file that runs as it is, and its synthetic data."""

import json
import os
import tomllib
from dataclasses import dataclass
from datetime import date, timedelta
from math import exp
from pathlib import Path
from random import Random

from adapters.config import example_folder, json_schema
from adapters.storage.files import writable_folder, write_all
from basin.errors import InputError

PLANT, SCHEMA = "plant.toml", "plant.schema.json"

TRAIN, PERIOD = "2015-01-01..2023-12-31", "2024-01-01..2024-12-31"
_FIRST, _END = date(2015, 1, 1), date(2025, 1, 1)


@dataclass(frozen=True)
class Starter:
    texts: dict[str, str]  # by file name
    train: str
    period: str
    points: int | None = None  # of a grid coarse enough to plan on quickly


def schema_text() -> str:
    return json.dumps(json_schema(), indent=2) + "\n"


def write_starter(folder: Path, example: str | None) -> Starter:
    starter = _plain() if example is None else _example(example)
    starter.texts[PLANT] = f"#:schema ./{SCHEMA}\n{starter.texts[PLANT]}"
    starter.texts[SCHEMA] = schema_text()
    if taken := [name for name in starter.texts if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}. Nothing was written. Name another folder."
        )
    writable_folder(folder, "init")
    write_all(folder, starter.texts)
    return starter


def _plain() -> Starter:
    texts = {
        PLANT: Path(__file__).with_name(PLANT).read_text("utf-8"),
        "synthetic_flows.csv": flows_csv(),
        "synthetic_curve.csv": curve_csv(),
    }
    return Starter(texts, TRAIN, PERIOD)


def _example(name: str) -> Starter:
    files = sorted(path for path in example_folder(name).iterdir() if path.is_file())
    texts = {path.name: path.read_text("utf-8") for path in files}
    settings = tomllib.loads(texts.pop("demo.toml"))
    return Starter(texts, settings["train"], settings["period"], settings.get("points"))


def flows_csv() -> str:
    """A snow-fed river: a spring melt, times AR(1) noise in log flow."""
    rows, antecedent, noise = ["date,synthetic_inflow_m3s"], 0.0, Random(0)
    for day in (_FIRST + timedelta(days=i) for i in range((_END - _FIRST).days)):
        antecedent = 0.95 * antecedent + noise.gauss(0, 0.13)
        melt = exp(-(((day.timetuple().tm_yday - 135) / 40) ** 2))
        rows.append(f"{day},{(18 + 90 * melt) * exp(antecedent):.1f}")
    return "\n".join(rows) + "\n"


def curve_csv() -> str:
    """A valley that widens upwards."""
    rows = (f"{260 + depth},{0.25 * depth**2:g}" for depth in range(10, 45, 5))
    return "\n".join(["level_m,synthetic_storage_hm3", *rows]) + "\n"
