"""A pool on dask.distributed, for `--cluster`. Each task carries its data: no disk is shared."""

import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from distributed import Client, KilledWorker

from adapters.parallel.execution import Work
from adapters.storage.checkpoints import source_digest
from adapters.terminal import note, warn
from basin.errors import InputError

CONNECT_S = 5.0
FIRST_WORKER_S = 10.0
REPLACEMENT_S = 120.0
_POLL_S = 0.1
_INSTALL = "Install this same Forebay on every worker, with its `cluster` extra, and restart them."

_ONE_AT_A_TIME = threading.Lock()  # a worker may have several threads, which IPOPT cannot share


class ClusterPool:
    def __init__(self, address: str) -> None:
        self._address = address
        # Its log would repeat, with tracebacks, what is reported here.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False, name="forebay")
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--cluster is '{address}' ({error}). Give the scheduler as tcp://HOST:PORT."
            ) from error
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"--cluster: no Dask scheduler can be reached at {address} ({error}). Check the "
                "address, start one with `dask scheduler`, or leave --cluster out to work here."
            ) from error
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def run(self, work: Work, tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        with self._explained():
            running = {index: self._submit(work, task) for index, task in tasks.items()}
        while running:
            with self._explained():
                index = self._next_done(running)
                result = pickle.loads(running.pop(index).result())
            yield index, result

    def close(self) -> None:
        self._client.close()

    def _submit(self, work: Work, task: object) -> Any:
        call = _pickled_call(_run_on_worker, source_digest(), _pickled_call(work, task))
        with warnings.catch_warnings():
            # Data scattered beforehand, as Dask advises, would be lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(pickle.loads, call, pure=False)

    def _next_done(self, running: Mapping[int, Any]) -> int:
        while True:
            for _ in range(10):
                for index, future in running.items():
                    if future.done():
                        return index
                time.sleep(_POLL_S)
            if not self._client.nthreads():
                warn(f"the cluster has lost all its workers. Waiting {REPLACEMENT_S:g} s for one.")
                if not self._threads(REPLACEMENT_S):
                    raise TimeoutError("it has no workers left")

    def _threads(self, patience_s: float) -> dict[str, int]:
        """Each worker's number of threads. It waits for a first worker to join."""
        deadline = time.monotonic() + patience_s
        while not (threads := self._client.nthreads()) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        return dict(threads)

    def _check_workers(self) -> None:
        if not (threads := self._threads(FIRST_WORKER_S)):
            raise InputError(
                f"--cluster: the scheduler at {self._address} has no workers. Start some with "
                f"`dask worker {self._address} --nworkers auto --nthreads 1`."
            )
        answers = self._client.run(pickle.loads, _pickled_call(source_digest), on_error="return")
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, OSError):  # it has just died, and the others will do its share
                continue
            if isinstance(answer, Exception):
                raise InputError(
                    f"--cluster: the worker at {worker} cannot load Forebay ({answer}). {_INSTALL}"
                )
            if answer != source_digest():
                raise InputError(
                    f"--cluster: the worker at {worker} has another Forebay (its code is "
                    f"{answer}, and this one's is {source_digest()}). {_INSTALL}"
                )
        if max(threads.values()) > 1:
            note(["A worker does one piece at a time. Start them with --nthreads 1, one a core."])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise InputError(
                f"--cluster: a worker cannot load Forebay ({error}). {_INSTALL}"
            ) from error
        except KilledWorker as error:
            raise ChildProcessError(
                f"Several workers of {self._address} died on the same piece. "
                "See their logs, and their --memory-limit."
            ) from error
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                cause = error if isinstance(error, OSError) else "its scheduler has gone"
                raise ConnectionError(
                    f"The cluster at {self._address} is lost: {cause}."
                ) from error
            raise


def _pickled_call(function: Callable[..., Any], *arguments: object) -> bytes:
    """Bytes on which `pickle.loads` makes the call.

    Dask's scheduler unpickles every task that it is given. Handed only bytes and `pickle.loads`,
    it needs no Forebay, and a worker that lacks Forebay fails with a plain ImportError.
    """

    class Call:
        def __reduce__(self) -> tuple[Callable[..., Any], tuple[object, ...]]:
            return function, arguments

    return pickle.dumps(Call())


def _run_on_worker(source: str, call: bytes) -> bytes:
    """The code's digest is checked for each task, because workers may join at any time."""
    if source_digest() != source:
        raise InputError(
            f"--cluster: a worker has another Forebay (its code is {source_digest()}, and this "
            f"one's is {source}). Install the same one on every worker, and restart them."
        )
    with _ONE_AT_A_TIME:
        return pickle.dumps(pickle.loads(call))
