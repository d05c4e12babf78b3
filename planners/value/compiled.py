"""How a compiled kernel evaluates a value surface of any kind.

Each surface brings its own `evaluator`, in its own file, and kernels call that through a function
pointer. So the release search is compiled once for all surfaces, and editing a surface recompiles
only its evaluator. An address is valid in one process only: it is looked up for each call from
Python, and is never kept on a surface, which may be pickled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, cast

import numba
import numpy as np

from basin.arrays import Floats, Ints
from basin.compiled import inner_kernel, kernel, pointer_kernel


class Packed(NamedTuple):
    """All of a surface but its coefficients, in flat arrays that only its evaluator interprets."""

    integers: Ints = np.zeros(0, dtype=np.int64)
    reals: Floats = np.zeros(0)
    scratch: Floats = np.zeros(0)  # working space, since an evaluator cannot allocate
    address: int = 0  # of the evaluator; see `bound`


class Compiled(Protocol):
    """What the release search needs of a surface."""

    @property
    def packed(self) -> Packed: ...

    @property
    def compiled(self) -> Callable[[], Any]:
        """Set in the class's body, as `compiled = evaluator(function)`."""


_VECTOR = numba.float64[::1]
_SIGNATURE = numba.float64(numba.typeof(Packed()), _VECTOR, _VECTOR)
_POINTER = numba.types.ExternalFunctionPointer(_SIGNATURE, get_pointer=id)


def evaluator(function: Callable[[Packed, Floats, Floats], float]) -> "staticmethod[[], Any]":
    """Compile `function(packed, coefficients, fill)`, the value at one fill of the reservoirs."""
    return staticmethod(pointer_kernel(function, _SIGNATURE))


def bound(surface: Compiled) -> Packed:
    """A surface ready for `value_at`: with its address in this process, and its own scratch."""
    integers, reals, scratch, _ = surface.packed
    return Packed(integers, reals, np.zeros_like(scratch), surface.compiled().address)


def values_at(surface: Compiled, coefficients: Floats, fills: Floats) -> Floats:
    """A surface at `fills` [point, reservoir], with one row of coefficients or one a point."""
    values = np.empty(len(fills))
    rows = np.array(coefficients, dtype=float, ndmin=2, order="C")
    _values_at(bound(surface), rows, np.array(fills, dtype=float, order="C"), values)
    return values


def _indirect_call(_typing: Any, packed: Any, coefficients: Any, fill: Any) -> Any:
    """Emit the LLVM instruction that calls `packed.address` with these same three arguments."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = context.get_function_pointer_type(_POINTER)
        address = builder.extract_value(arguments[0], Packed._fields.index("address"))
        return builder.call(builder.inttoptr(address, pointer), arguments)

    return _SIGNATURE, emit


_call = cast(Callable[[Packed, Floats, Floats], float], numba.extending.intrinsic(_indirect_call))


@inner_kernel
def value_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    """A `bound` surface at one fill. As a kernel, it ties its callers' caches to this file."""
    return _call(packed, coefficients, fill)


@kernel
def _values_at(packed: Packed, coefficients: Floats, fills: Floats, values: Floats) -> None:
    for i in range(len(fills)):
        values[i] = value_at(packed, coefficients[i % len(coefficients)], fills[i])
