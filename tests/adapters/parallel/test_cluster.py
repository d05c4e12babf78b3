import shutil
import socket
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from adapters.parallel.execution import Where, parallel_execution
from basin.errors import InputError
from planners.parallel import silent
from tests.adapters.parallel import pieces
from tests.adapters.parallel.support import SMALL, TRAIN, write_pond
from tests.conftest import ROOT
from tests.in_process import run_forebay

SEARCH = ("--method", "policy-search", "--restarts", 3, "--years", 100, "--seed", 5)
SWEEP = (*SMALL, "--sweep", "flood=1,1000", "--controller", "value@skill:0.9", "--seed", 5)


@pytest.fixture
def plan(tmp_path):
    return partial(run_forebay, "plan", write_pond(tmp_path), *TRAIN, "--out", tmp_path / "plan")


def contents(plan_file):
    with zipfile.ZipFile(plan_file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_a_cluster_gives_what_one_process_does_even_if_a_worker_is_killed(cluster, tmp_path):
    plant = write_pond(tmp_path)

    def search(name, *where):
        result = run_forebay("plan", plant, *TRAIN, *SEARCH, "--out", tmp_path / name, *where)
        assert result.status == 0, result
        assert "no effect" not in result.err
        return contents(tmp_path / name)

    def sweep(name, *where):
        result = run_forebay("pareto", plant, *SWEEP, "--out", tmp_path / name, *where)
        assert result.status == 0, result
        plans = {path.name: contents(path) for path in (tmp_path / name).glob("plans/*")}
        return (tmp_path / name / "front.json").read_text(), plans

    searched, swept = search("alone.plan", "--workers", 1), sweep("alone", "--workers", 1)
    cluster.add_workers("one", "two")
    assert search("spread.plan", "--cluster", cluster.address) == searched
    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(cluster.kill_a_busy_worker)
        assert sweep("spread", "--cluster", cluster.address) == swept
        killing.result()
    assert len(cluster.client.nthreads()) == 1


def test_errors_come_back_and_a_cluster_that_empties_is_given_up(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("adapters.parallel.cluster.REPLACEMENT_S", 0.0)
    cluster.add_workers("one")
    with parallel_execution(Where(cluster.address), tmp_path / "out", ()) as parallel:
        with pytest.raises(InputError, match="no luck"):
            parallel("Work", pieces.refuse, ["luck"], silent)
        with pytest.raises(ConnectionError, match="no workers left"):
            parallel("Work", pieces.die, [0], silent)


def test_workers_that_are_missing_or_lack_this_forebay(cluster, plan, tmp_path, monkeypatch):
    monkeypatch.setattr("adapters.parallel.cluster.FIRST_WORKER_S", 0.0)
    plan("--cluster", cluster.address).refuses("has no workers", "dask worker")

    code = tmp_path / "code"
    (code / "adapters").mkdir(parents=True)
    (code / "adapters" / "__init__.py").touch()  # hides the one that is installed
    cluster.add_workers("odd", code=code)
    plan("--cluster", cluster.address).refuses("cannot load Forebay", "same Forebay")

    shutil.copytree(ROOT / "adapters", code / "adapters", dirs_exist_ok=True)
    (code / "adapters" / "newer.py").write_text("RELEASE = 2\n")
    plan("--cluster", cluster.address).refuses("has another Forebay", "same Forebay")


def test_an_unreachable_cluster_is_refused(plan, monkeypatch):
    monkeypatch.setattr("adapters.parallel.cluster.CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        plan("--cluster", address).refuses("no Dask scheduler can be reached", address)


def test_options_that_cannot_work_are_refused(plan, monkeypatch):
    plan("--cluster", "tcp://127.0.0.1:port").refuses("tcp://HOST:PORT")
    plan("--cluster", "tcp://127.0.0.1:port", "--workers", 2).refuses("Keep one")
    monkeypatch.setitem(sys.modules, "distributed", None)
    plan("--cluster", "tcp://127.0.0.1:port").refuses("not installed", ".[cluster]")


def test_sddp_gives_the_same_cuts_wherever_it_runs(cluster, plan, tmp_path):
    found = []
    cluster.add_workers("one", "two")
    for where in (("--workers", 1), ("--cluster", cluster.address)):
        assert plan("--method", "sddp", "--samples", 16, *where).status == 0
        found.append(contents(tmp_path / "plan"))
    assert found[0] == found[1]
