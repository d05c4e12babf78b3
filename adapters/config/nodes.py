"""Reservoirs, run-of-river plants and points, with their ratings."""

import json
from dataclasses import replace
from functools import partial
from math import nan
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from adapters.config import schema
from adapters.config.curves import Axes, curve, unreadable
from adapters.config.document import read_text
from adapters.config.outlets import Site, capacity, flow_of_level, outlet, outlets_of, reach
from adapters.config.reservoir_shape import NO_LEVEL, ReservoirShape
from adapters.config.schema.outlets import ReachSpec, SpillField
from adapters.config.schema.values import CurveField, InflowField, VaryingField
from adapters.config.scope import Scope, reader, varying
from basin.errors import InputError, suggest
from basin.plant.curves import UPSTREAM, Curve, NeuralRating, Table, constant
from basin.plant.goals import Yearly, daily
from basin.plant.network import Inflows, Outlet, Point, Reach, Reservoir, RunOfRiver
from basin.plant.plausibility import hydraulics


def reservoir(
    scope: Scope, name: str, spec: schema.ReservoirSpec, shape: ReservoirShape, site: Site
) -> Reservoir:
    outlets = outlets_of(scope, spec, shape, site)
    for key in sorted(
        spec.model_fields_set & {"evaporation", "guide"} if not shape.has_level else ()
    ):
        (scope / key).refuse(NO_LEVEL)
    if spec.head_at and all(each.is_gate for each in outlets):
        (scope / "head_at").refuse("has no use, as no outlet here has power. Remove it.")
    node = Reservoir(
        name,
        shape.curve,
        shape.empty_m3,
        shape.full_m3,
        outlets,
        _inflows(scope / "inflow", spec.inflow),
        _spill(scope / "spill", spec.spill, outlets),
        when_full=spec.when_full,
        head_at=spec.head_at or "mean",
        has_level=shape.has_level,
    )
    if spec.capacity is not None:
        node = replace(node, capacity=capacity(scope / "capacity", spec.capacity, shape))
    if spec.evaporation is not None:
        depth = varying(scope / "evaporation", spec.evaporation, reader("speed"), "speed")
        node = replace(node, evaporation=depth)
    if spec.flood_table is not None:
        table = _flood_table(scope / "flood_table", spec.flood_table, shape)
        node = replace(node, flood_table=table)
    if spec.guide is not None:
        node = replace(node, guide=_guide(scope / "guide", spec.guide, shape))
    if spec.recorded is not None:
        node = replace(node, recorded=(scope / "recorded").use(spec.recorded, "flow"))
    if spec.start_release is not None:
        here = scope / "start_release"
        flow = here.quantity(spec.start_release, "flow", "not negative")
        if flow > (most := float(hydraulics.capacity(node, outlets).max())) * (1 + 1e-9):
            here.refuse(f"is {spec.start_release}, more than the outlets pass ({most:g} m3/s).")
        node = replace(node, start_release_m3s=flow)
    return node


def run_of_river(scope: Scope, name: str, spec: schema.RunOfRiverSpec, site: Site) -> RunOfRiver:
    level = None if spec.level is None else (scope / "level").quantity(spec.level, "level")
    outlets = tuple(
        outlet(scope / "outlets" / each, each, given, level, site)
        for each, given in spec.outlets.items()
    )
    steered = {"consent", "notice", "recorded", "smallest_move", "least_between_moves"}
    for outlet_name, given in spec.outlets.items():
        for key in sorted(given.model_fields_set & steered):
            (scope / "outlets" / outlet_name / key).refuse(
                "has no use, as a run-of-river plant is not steered. Remove it."
            )
    inflows = _inflows(scope / "inflow", spec.inflow)
    return RunOfRiver(
        name, level or 0.0, outlets, inflows, _spill(scope / "spill", spec.spill, outlets)
    )


def point(scope: Scope, name: str, spec: schema.PointSpec) -> Point:
    inflows = _inflows(scope / "inflow", spec.inflow)
    return Point(name, inflows, _rating(scope, spec, inflows), reach(scope, spec))


def _inflows(scope: Scope, given: InflowField | None) -> Inflows:
    if isinstance(given, dict):
        for name, factor in given.items():
            if factor <= 0:
                (scope / name).refuse(f"is {factor:g}, but a factor must be above zero.")
        return tuple((scope.use(name, "flow"), factor) for name, factor in given.items())
    names = [given] if isinstance(given, str) else given or []
    if len(set(names)) < len(names):
        scope.refuse("names a series twice. To scale one, write { name = 2.0 }.")
    return tuple((scope.use(name, "flow"), 1.0) for name in names)


def _spill(scope: Scope, given: SpillField | None, outlets: tuple[Outlet, ...]) -> Reach:
    if given is None:
        return replace(outlets[0].reach, loss=0.0) if outlets else Reach()
    return reach(scope, ReachSpec(to=given) if isinstance(given, str) else given)


def _flood_table(scope: Scope, given: CurveField, shape: ReservoirShape) -> Table | None:
    table = flow_of_level(scope, given, shape)
    if isinstance(table, Table):
        if table.x[0] > shape.levels[1] + 1e-6:
            scope.refuse(f"begins at {table.x[0]:g} m, above full, so it would never apply.")
        return table
    if not unreadable(table):
        scope.refuse("must be a table of levels and flows, as points or in a file.")
    return None


def _guide(scope: Scope, given: VaryingField, shape: ReservoirShape) -> Yearly:
    levels = daily(varying(scope, given, reader("level"), None))
    for level in np.unique([levels.min(), levels.max()]):
        if not shape.holds(shape.storage(level)):
            scope.refuse(f"reaches {level:g} m, outside the reservoir ({shape.describe()}).")
    return Yearly(tuple(levels.tolist()))


def _rating(scope: Scope, spec: schema.PointSpec, inflows: Inflows) -> Curve | NeuralRating | None:
    if spec.rating is not None:
        if spec.level_network:
            scope.refuse("has both a rating and a level_network. Keep one.")
        rating = curve(scope / "rating", spec.rating, Axes("level", "flow"))
        if isinstance(rating, Table) and (np.diff(rating.y) < 0).any():
            (scope / "rating").refuse("has a level that falls as the flow rises.")
        return rating
    if spec.level_network is None:
        return None
    scope, network = scope / "level_network", spec.level_network
    known = [UPSTREAM, *(name for name, _ in inflows)]
    for name in network.inputs:
        if name not in known:
            (scope / "inputs").refuse(
                f"names '{name}', which is not among this point's inflows. {suggest(name, known)}"
            )
    read = partial(read_neural_rating, scope.folder / network.file, network.inputs)
    return scope.attempt(read, None) or constant(nan)


class _Weights(BaseModel):
    """The JSON file of a small neural network that gives a point's level."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    inputs: list[str] | None = None  # labels, for people
    input_scale: list[float] | None = None
    hidden_weights: list[list[float]]
    hidden_bias: list[float]
    output_weights: list[float]
    output_bias: float
    output_scale_m: float = 1.0


def read_neural_rating(path: Path, inputs: list[str]) -> NeuralRating:
    weights = _weights(path)
    scale = weights.input_scale or [1.0] * len(inputs)
    if {len(row) for row in (scale, *weights.hidden_weights)} != {len(inputs)}:
        raise InputError(
            f"{path}: input_scale and each row of hidden_weights need a number for each of the "
            f"{len(inputs)} inputs ({', '.join(inputs)})."
        )
    if {len(weights.hidden_bias), len(weights.output_weights)} != {len(weights.hidden_weights)}:
        raise InputError(
            f"{path}: hidden_bias and output_weights need a number for each row of hidden_weights."
        )
    if min(scale) <= 0:
        raise InputError(f"{path}: each input_scale must be above zero.")
    return NeuralRating(
        tuple(inputs),
        tuple(tuple(row) for row in (np.array(weights.hidden_weights) / scale).tolist()),
        tuple(weights.hidden_bias),
        tuple(weight * weights.output_scale_m for weight in weights.output_weights),
        weights.output_bias * weights.output_scale_m,
    )


def _weights(path: Path) -> _Weights:
    try:
        return _Weights.model_validate(json.loads(read_text(path)))
    except ValidationError as failure:
        error = failure.errors()[0]
        raise InputError(
            f"{path}: {'.'.join(map(str, error['loc'])) or 'the file'}: {error['msg']}. "
            f"Its keys are {', '.join(_Weights.model_fields)}."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}.") from None
