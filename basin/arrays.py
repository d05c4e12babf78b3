"""The array types that cross module boundaries, and two operations that every tick repeats."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = Any
"""A structured array. Compiled code reads its fields as attributes."""
Symbol: TypeAlias = Any
"""A CasADi expression, or a number standing in for one."""


def zeroed(values: ArrayLike) -> Floats:
    """Replace NaN by 0. On a few numbers, `np.nan_to_num` takes ten times as long."""
    return np.where(np.isnan(values), 0.0, values)


def expected(probability: Floats, values: Floats) -> Floats:
    """The mean over the first axis, weighted by `probability`."""
    return np.asarray(probability @ values.reshape(len(probability), -1)).reshape(values.shape[1:])
