"""A pool of worker processes on this machine, for `--workers`."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeAlias

from adapters.parallel.worker import Worker, WorkerDied

Work: TypeAlias = Callable[[Any], Any]

_ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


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
