import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from adapters.parallel.execution import Where, parallel_execution
from basin.errors import InputError
from planners.parallel import silent
from tests.adapters.parallel import pieces
from tests.adapters.parallel.support import until
from tests.conftest import ROOT

GATED_RUN = """
import sys
from functools import partial
from pathlib import Path
from adapters.parallel.execution import Where, parallel_execution
from tests.adapters.parallel.pieces import gated

folder = Path(sys.argv[1])
try:
    with parallel_execution(Where(workers=2), folder / "out", "inputs") as parallel:
        parallel("Work", partial(gated, folder), range(4), lambda *_: None)
except KeyboardInterrupt:
    sys.exit(130)
"""


def test_a_single_task_starts_no_process(tmp_path):
    with parallel_execution(Where(workers=2), tmp_path / "out", ()) as parallel:
        assert parallel("Work", pieces.surroundings, [0], silent)[0][0] == os.getpid()


def test_processes_keep_order_use_one_thread_and_pass_errors_on(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    shown = []
    with parallel_execution(Where(workers=2), tmp_path / "out", ()) as parallel:
        pids, threads = zip(*parallel("Work", pieces.surroundings, range(4), silent), strict=True)
        assert parallel("Work", abs, [-3, -1, -2], lambda *now: shown.append(now)) == [3, 1, 2]
        with pytest.raises(InputError, match="no luck"):
            parallel("Work", pieces.refuse, ["luck"], silent)
        with pytest.raises(ChildProcessError, match=r"process \d+ died.*fewer --workers"):
            parallel("Work", pieces.die, [0], silent)
    assert len(set(pids) - {os.getpid()}) == 2
    assert (set(threads), os.environ["OPENBLAS_NUM_THREADS"]) == ({"1"}, "7")
    assert shown == [(f"Work, {done} of 3", done / 3) for done in range(4)]
    assert not any(map(psutil.pid_exists, pids))


def test_a_piece_that_swallows_ctrl_c_is_not_kept(tmp_path):
    def solve(_):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    with (
        pytest.raises(KeyboardInterrupt),
        parallel_execution(Where(), tmp_path / "out", ()) as parallel,
    ):
        parallel("Work", solve, [0], silent)
    assert not list(tmp_path.iterdir())


def running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_no_process_is_left_and_finished_pieces_are(tmp_path, ending):
    command = [sys.executable, "-c", GATED_RUN, tmp_path]
    with subprocess.Popen(
        command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        try:
            until(lambda: len(list(tmp_path.glob("began-*"))) == 4)
            children = psutil.Process(run.pid).children(recursive=True)
            if ending == "ctrl-c":
                os.killpg(run.pid, signal.SIGINT)  # a terminal signals the whole group
            else:
                run.kill()
            until(lambda: not any(map(running, children)))
        finally:
            (tmp_path / "gate").touch()
        said = run.stderr.read()
    assert len(list(tmp_path.glob("out.checkpoints/*.piece"))) == 2
    assert "Traceback" not in said
    assert ("Run the same command to resume" in said) == (ending == "ctrl-c")
