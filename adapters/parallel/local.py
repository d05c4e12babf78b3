"""What runs pieces of work.

Pieces of work on this machine, in processes that never outlive the command.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Protocol, TypeAlias

Work: TypeAlias = Callable[[Any], Any]


class Pool(Protocol):
    def run(self, work: Work, tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        """Each task's index and result, in the order in which they finish."""

    def close(self) -> None:
        """Give up whatever is still running."""


_THREAD_SETTINGS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """The standard library's pools cannot both drop a running task and report a dead process."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._processes: dict[Connection, BaseProcess] = {}

    def run(self, work: Work, tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        wanted = min(self._size, len(tasks))
        if wanted <= 1 and not self._processes:
            yield from ((index, _here(work, task)) for index, task in tasks.items())
            return
        while len(self._processes) < wanted:
            self._start()
        waiting, idle = list(tasks.items())[::-1], list(self._processes)
        busy: dict[Connection, int] = {}
        while waiting or busy:
            while waiting and idle:
                (index, task), pipe = waiting.pop(), idle.pop()
                with self._alive(pipe):
                    pipe.send((work, task))
                busy[pipe] = index
            ready = wait(list(busy))
            idle += [pipe for pipe in busy if pipe in ready]
            for pipe in (pipe for pipe in idle if pipe in busy):
                with self._alive(pipe):
                    failed, result = pipe.recv()
                if failed:
                    raise result
                yield busy.pop(pipe), result

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe, process in self._processes.items():
            process.join()
            pipe.close()
        self._processes.clear()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")  # the progress bar's thread rules out fork
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        # Both are inherited, and must hold before the new process imports anything.
        with theirs, _one_blas_thread(), _on_ctrl_c(signal.SIG_IGN):
            process.start()
            self._processes[ours] = process

    @contextmanager
    def _alive(self, pipe: Connection) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError) as error:
            raise ChildProcessError(
                f"The worker process {self._processes[pipe].pid} died. "
                "If memory ran out, give fewer --workers."
            ) from error


def _here(work: Work, task: object) -> Any:
    """A solver swallows Ctrl-C and falls back, so a piece that was interrupted must not count."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    try:
        with _on_ctrl_c(interrupt):
            return work(task)
    finally:
        if interrupted:
            raise KeyboardInterrupt


@contextmanager
def _on_ctrl_c(handler: Callable[..., None] | signal.Handlers) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    before = {name: os.environ[name] for name in _THREAD_SETTINGS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    try:
        yield
    finally:
        for name in _THREAD_SETTINGS:
            del os.environ[name]
        os.environ.update(before)


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        while True:
            work, task = pipe.recv()
            pipe.send(_attempt(work, task))
    except (EOFError, OSError):
        return


def _attempt(work: Work, task: object) -> tuple[bool, Any]:
    try:
        return False, work(task)
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return True, error


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
