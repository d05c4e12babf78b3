"""A worker process: the one mechanism behind the service's solver and planners, and `--workers`.

It keeps an object between calls, can be killed when a call hangs, ignores Ctrl-C, and never
outlives its parent. loky and pebble do not promise the last: a worker of theirs that is stopped,
or stuck in a solver, survives a parent that is killed. Here the kernel ends it, on Linux.
"""

import ctypes
import gc
import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parents[2]
_PR_SET_PDEATHSIG = 1


class WorkerDied(Exception):
    def __init__(self, message: str, pid: int | None = None) -> None:
        super().__init__(message)
        self.pid = pid


class Worker:
    """Holds `build(*arguments)` in a process of its own, started on first use and after a death.

    `name` appears in its command line. `env` is added to the environment that it inherits.
    """

    def __init__(
        self,
        name: str,
        build: Callable[..., object],
        *arguments: object,
        nice: int = 0,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self._name, self._recipe, self._env = name, (build, arguments, nice), env or {}
        # The process inherits this thread's signal mask, which shields it while Python starts.
        self._caller = ThreadPoolExecutor(
            1, name, signal.pthread_sigmask, (signal.SIG_BLOCK, [signal.SIGINT])
        )
        self._lock, self._closed = threading.Lock(), False
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    @property
    def pid(self) -> int | None:
        running = self._running
        return running[0].pid if running and running[0].poll() is None else None

    def submit(self, method: str, *arguments: object) -> Future[Any]:
        """Call a method of the object, after any calls that are still waiting."""
        return self._caller.submit(self._call, method, arguments)

    def kill(self) -> None:
        with self._lock:
            if self._running:
                self._running[0].kill()
                self._running[0].wait()

    def close(self) -> None:
        self._closed = True
        self.kill()
        self._caller.shutdown(cancel_futures=True)
        self._discard()

    def _call(self, method: str, arguments: tuple[object, ...]) -> Any:
        try:
            connection = self._running[1] if self._running and self.pid else self._start()
            connection.send((method, arguments))
            failed, result = connection.recv()
        except (EOFError, OSError) as error:
            self.kill()
            pid = self._running[0].pid if self._running else None
            raise WorkerDied(f"the {self._name}'s process died", pid) from error
        if failed:
            raise result
        return result

    def _start(self) -> Connection:
        self._discard()
        ours, theirs = socket.socketpair()
        path = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
        command = [sys.executable, "-P", "-m", __name__, self._name, str(theirs.fileno())]
        connection = Connection(ours.detach())
        with theirs, self._lock:
            if self._closed:
                raise EOFError
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env={**os.environ, **self._env, "PYTHONPATH": path},
            )
            self._running = process, connection
        connection.send(self._recipe)
        return connection

    def _discard(self) -> None:
        with self._lock:
            running, self._running = self._running, None
        if running and running[0].stdin:
            running[0].stdin.close()
            running[1].close()


def _serve(connection: Connection) -> None:
    """The worker's main loop. The parent's exit, however abrupt, closes our standard input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # a process that is stopped, or stuck with the GIL, cannot see that
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.disable()  # collecting garbage only slows the imports
    build, arguments, nice = connection.recv()
    os.nice(nice)
    target = build(*arguments)
    gc.freeze()
    gc.enable()
    while True:
        method, arguments = connection.recv()
        try:
            answer = False, getattr(target, method)(*arguments)
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
            answer = True, error
        connection.send(answer)


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    try:
        _serve(Connection(int(sys.argv[2])))
    except (EOFError, OSError, KeyboardInterrupt):
        os._exit(0)
