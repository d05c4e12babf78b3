import os
import signal
import time
from functools import partial

import pytest

from adapters.parallel.worker import Worker, WorkerDied
from tests.adapters.parallel.support import until


def test_a_worker_keeps_its_state_and_is_rebuilt_after_it_is_killed():
    worker = Worker("list", list, [1])
    try:
        worker.submit("append", 2)
        assert worker.submit("copy").result() == [1, 2]
        with pytest.raises(ValueError, match="In the worker"):
            worker.submit("index", 3).result()
        worker.kill()
        assert worker.pid is None
        assert worker.submit("copy").result() == [1]
    finally:
        worker.close()


def test_a_call_that_hangs_ends_when_its_worker_is_killed():
    worker = Worker("sleeper", partial, time.sleep, 3600)
    try:
        call, pid = worker.submit("__call__"), until(lambda: worker.pid)
        worker.kill()
        with pytest.raises(WorkerDied, match="the sleeper's process died") as died:
            call.result()
        assert died.value.pid == pid
    finally:
        worker.close()


def test_ctrl_c_is_ignored_even_while_the_process_starts():
    worker = Worker("pid", partial, os.getpid)
    try:
        call, pid = worker.submit("__call__"), until(lambda: worker.pid)
        while not call.done():
            os.kill(pid, signal.SIGINT)
            time.sleep(0.001)
        assert call.result() == pid
    finally:
        worker.close()
