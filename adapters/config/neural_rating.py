"""A point's level from a small neural network, whose weights are in a JSON file."""

import json
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from adapters.config.document import read_text
from basin.errors import InputError
from basin.plant.curves import NeuralRating


class _Weights(BaseModel):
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
