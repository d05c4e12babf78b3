"""What runs on a cluster's workers."""

import pickle
import threading
from collections.abc import Callable
from typing import Any

from adapters.storage.checkpoints import source_digest
from basin.errors import InputError

_ONE_AT_A_TIME = threading.Lock()  # a worker may have several threads, which IPOPT cannot share


def sealed(function: Callable[..., Any], *arguments: object) -> bytes:
    """Bytes on which `pickle.loads` makes the call.

    Dask's scheduler unpickles every task that it is given. Handed only bytes and `pickle.loads`,
    it needs no Forebay, and a worker that lacks Forebay fails with a plain ImportError.
    """

    class Call:
        def __reduce__(self) -> tuple[Callable[..., Any], tuple[object, ...]]:
            return function, arguments

    return pickle.dumps(Call())


def perform(source: str, call: bytes) -> bytes:
    """The check is repeated for each piece, because workers may join at any time."""
    if source_digest() != source:
        raise InputError(
            f"--cluster: a worker has another Forebay (its code is {source_digest()}, and this "
            f"one's is {source}). Install the same one on every worker, and restart them."
        )
    with _ONE_AT_A_TIME:
        return pickle.dumps(pickle.loads(call))
