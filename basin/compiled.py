"""How Forebay compiles with numba."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

variable = cast(Callable[[int], int], np.int64)
"""Wrap an integer literal in this, or numba compiles the called kernel again for that value."""


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    numba's runtime is turned off, so arrays are not reference-counted. Counting them, as tuples
    of arrays pass from kernel to kernel, would cost more than the physics.
    """
    return _compile(_stamped(function), cache=True, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A `kernel` that only other kernels can call. It is cached as a part of its callers."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """Compile a function that may allocate, and whose sums may be reordered for SIMD."""
    return _compile(_stamped(function), cache=True, fastmath={"contract", "reassoc", "arcp", "nsz"})


def pointer_kernel(function: Callable[..., Any], signature: Any) -> Callable[[], Any]:
    """A `kernel` that others call by address, so that their cached code does not hold its own.

    The result compiles or loads it when first called, and returns an object with its `address`.
    """
    jit = numba.cfunc(signature, cache=True, error_model="numpy", _nrt=False)
    return cache(partial(jit, _stamped(function)))


def _compile(function: Function, **options: object) -> Function:
    jit = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    return cast(Function, jit(function))


def _stamped(function: Function) -> Function:
    """Put a digest of its sources in a kernel's name, so that a stale cache is never loaded.

    numba keys its cache by name, and watches only the function's own file for changes.
    """
    function.__qualname__ += f"_{_digest(function.__module__)[:8]}"
    return function


@cache
def _digest(module: str) -> str:
    """A hash of a module's source, and of the constants, kernels and tuples that it imports."""
    parts = [inspect.getsource(sys.modules[module])]
    for name, value in vars(sys.modules[module]).items():
        if isinstance(value, int | float):
            parts.append(f"{name}={value}")
        elif hasattr(value, "py_func") and value.__module__ != module:
            parts.append(_digest(value.__module__))
        elif isinstance(value, type) and issubclass(value, tuple):
            parts.append(str(getattr(value, "_fields", ())))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
