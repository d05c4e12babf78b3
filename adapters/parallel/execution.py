"""Parallel execution for the planners: a `ParallelMap` that runs on a pool, with checkpoints.

The pool is of worker processes on this machine (`--workers`), or a Dask cluster (`--cluster`).
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from adapters.parallel.worker import Worker, WorkerDied
from adapters.storage.checkpoints import Checkpoints
from adapters.terminal import note
from basin.errors import InputError
from planners.parallel import ParallelMap, Progress, Result, Task

Work: TypeAlias = Callable[[Any], Any]

_ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Pool(Protocol):
    def run(self, work: Work, tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        """Each task's index and result, in the order in which they finish."""

    def close(self) -> None:
        """Give up whatever is still running."""


@dataclass(frozen=True)
class Where:
    """--cluster and --workers, as typed."""

    cluster: str | None = None
    workers: int | None = None


@contextmanager
def parallel_execution(where: Where, output: Path, inputs: object) -> Iterator[ParallelMap]:
    """Write `output` inside the block: its checkpoints are deleted if the block succeeds.

    `inputs` holds all that the results depend on, in a form that the codec can encode.
    """
    checkpoints = Checkpoints.of(output.with_name(f"{output.name}.checkpoints"), inputs)
    if checkpoints.folder.is_file():
        raise InputError(f"{checkpoints.folder} is a file, where checkpoints are to go. Move it.")
    with closing(_pool(where)) as pool:
        if checkpoints.own():
            note([f"Resuming with {_pieces(checkpoints.own())} from {checkpoints.folder}."])
            if checkpoints.own(1):
                note(["An earlier release made some of them. Delete that folder to redo them."])
        elif checkpoints.foreign():
            note(
                [
                    f"The checkpoints in {checkpoints.folder} are for another plant, other data, "
                    "other options or another Forebay, so this run starts afresh."
                ]
            )
        parallel = _CheckpointedMap(pool, checkpoints)
        try:
            yield parallel
        except BaseException:
            if kept := checkpoints.own():
                where_kept = f"Stopped with {_pieces(kept)} in {checkpoints.folder}."
                note([f"{where_kept} Run the same command to resume."])
            raise
    checkpoints.clear()
    if where != Where() and not parallel.stages:
        option = "--workers" if where.cluster is None else "--cluster"
        note([f"This method works in one piece, so {option} had no effect."])


@dataclass
class _CheckpointedMap:
    pool: Pool
    checkpoints: Checkpoints
    stages: int = 0  # a run always makes the same calls in the same order, so a count names each

    def __call__(
        self, what: str, work: Callable[[Task], Result], tasks: Sequence[Task], progress: Progress
    ) -> list[Result]:
        self.stages += 1
        results = self.checkpoints.load(self.stages, len(tasks))
        left = {index: task for index, task in enumerate(tasks) if index not in results}

        def show() -> None:
            progress(f"{what}, {len(results)} of {len(tasks)}", len(results) / max(len(tasks), 1))

        show()
        for index, result in self.pool.run(work, left):
            self.checkpoints.save(self.stages, index, result)
            results[index] = result
            show()
        return [results[index] for index in range(len(tasks))]


def _pool(where: Where) -> Pool:
    if where.cluster is None:
        return LocalPool(where.workers or usable_cores())
    if where.workers is not None:
        raise InputError(
            "--workers counts processes on this machine, and --cluster uses all the cluster's "
            "workers. Keep one of the two."
        )
    if not where.cluster.strip():
        raise InputError("--cluster is empty. Give the scheduler as tcp://HOST:PORT.")
    if find_spec("distributed") is None:
        raise InputError(
            "--cluster needs dask.distributed, which is not installed. In a clone of Forebay, "
            'run `pip install ".[cluster]"`.'
        )
    from adapters.parallel.cluster import ClusterPool

    return ClusterPool(where.cluster)


def _pieces(count: int) -> str:
    return f"{count} finished piece{'s' * (count > 1)}"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """Up to `size` workers. Where one would do, the tasks run in this process instead."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._workers: list[Worker] = []

    def run(self, work: Work, tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        wanted = min(self._size, len(tasks))
        if wanted <= 1 and not self._workers:
            yield from ((index, _in_this_process(work, task)) for index, task in tasks.items())
            return
        while len(self._workers) < wanted:
            self._workers.append(Worker("pool", _Runner, env=_ONE_BLAS_THREAD))
        waiting, idle = list(tasks.items())[::-1], list(self._workers)
        busy: dict[Future[Any], tuple[int, Worker]] = {}
        while waiting or busy:
            while waiting and idle:
                (index, task), worker = waiting.pop(), idle.pop()
                busy[worker.submit("run", work, task)] = index, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                index, worker = busy.pop(future)
                idle.append(worker)
                if isinstance(error := future.exception(), WorkerDied):
                    raise ChildProcessError(
                        f"The worker process {error.pid} died. "
                        "If memory ran out, give fewer --workers."
                    ) from error
                yield index, future.result()

    def close(self) -> None:
        while self._workers:
            self._workers.pop().close()


class _Runner:
    """What a pool's worker holds. Each task brings its own function, so it keeps no state."""

    def run(self, work: Work, task: object) -> Any:
        return work(task)


def _in_this_process(work: Work, task: object) -> Any:
    """A solver swallows Ctrl-C and falls back, so an interrupted task's result is discarded."""
    if threading.current_thread() is not threading.main_thread():
        return work(task)
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, interrupt)
    try:
        return work(task)
    finally:
        signal.signal(signal.SIGINT, before)
        if interrupted:
            raise KeyboardInterrupt
