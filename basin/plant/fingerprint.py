"""Digests of the physics and the objectives, which tell whether a plan still fits a plant.

Weights, limits, outages, costs of wear, start levels and control settings are left out: an operator
may change those without planning again.
"""

from dataclasses import MISSING, fields, is_dataclass
from hashlib import sha256

from basin.plant.curves import HillChart, NeuralRating, Polynomial, Table
from basin.plant.goals import FromSeries, Objective, Place, Yearly
from basin.plant.machines import FlowTurbine, Penstock, Pump, ScaledTurbine, Turbine, Unit
from basin.plant.network import Outlet, Point, Reach, Reservoir, RunOfRiver, Withdrawal
from basin.plant.plant import Plant
from basin.time.calendar import Season

KEYS: dict[type, str] = {
    Reservoir: "name curve empty_m3 full_m3 outlets inflows spill capacity when_full head_at "
    "evaporation withdrawals",
    RunOfRiver: "name level_m outlets inflows spill withdrawals",
    Point: "name inflows rating spill outlets withdrawals",
    Withdrawal: "name demand season return_flow",
    Outlet: "name capacity reach power forbidden unit pump penstock",
    Reach: "to travel_s loss spread",
    Unit: "",
    Pump: "capacity_m3s least_m3s power",
    Penstock: "name friction",
    FlowTurbine: "power",
    HillChart: "flows heads values",
    Turbine: "efficiency tailwater",
    ScaledTurbine: "reference reference_head_m tailwater",
    Table: "x y",
    Polynomial: "coefficients",
    NeuralRating: "inputs hidden_weights hidden_bias output_weights output_bias",
    Objective: "name kind at rate threshold scale exponent season",
    Place: "quantity node outlet",
    Season: "first last",
    Yearly: "daily",
    FromSeries: "name",
}
"""What is digested. Stored plans depend on these keys, so a renamed field becomes `key=field`."""


def fingerprint(plant: Plant) -> dict[str, str]:
    parts: dict[str, object] = {"step": plant.step, "timezone": plant.calendar.offset_s}
    parts |= {node.name: node for node in plant.nodes}
    parts |= {f"objectives.{objective.name}": objective for objective in plant.objectives}
    parts["order of reservoirs"] = tuple(reservoir.name for reservoir in plant.reservoirs)
    parts["series"] = (plant.rivers, plant.drivers)
    return {name: sha256(_canonical(p).encode()).hexdigest()[:12] for name, p in parts.items()}


def _canonical(part: object) -> str:
    """The text to hash. Fields at their default are skipped, so a new field outdates no plan."""
    if is_dataclass(part):
        defaults = {field.name: field.default for field in fields(part)}
        pairs = sorted((key.split("=")[0], key.split("=")[-1]) for key in KEYS[type(part)].split())
        held = ((key, getattr(part, name), defaults[name]) for key, name in pairs)
        texts = (f"{k}:{_canonical(v)}" for k, v, usual in held if usual is MISSING or v != usual)
        return "{" + ",".join(texts) + "}"
    if isinstance(part, tuple):
        return "[" + ",".join(map(_canonical, part)) + "]"
    return f"{part:.9g}" if isinstance(part, float | int) else str(part)
