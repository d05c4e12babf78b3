import numpy as np
import pytest

from adapters.parallel.execution import Where, parallel_execution
from planners.parallel import silent
from tests.adapters.parallel.pieces import draw

INPUTS = ("plant", np.arange(3.0))


def attempt(folder, inputs=INPUTS, stop_at=None):
    """The tasks that were worked out, and all the results."""
    done = []

    def work(task):
        if task == stop_at:
            raise KeyboardInterrupt
        done.append(task)
        return draw(task)

    with parallel_execution(Where(workers=1), folder / "out", inputs) as parallel:
        results = [*parallel("Work", work, [0, 1], silent), *parallel("Work", work, [2, 3], silent)]
    return done, results


@pytest.fixture
def stopped(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        attempt(tmp_path, stop_at=3)
    return tmp_path


def test_a_run_resumes_says_so_and_tidies_up(stopped, capsys):
    done, results = attempt(stopped)
    assert done == [3]
    np.testing.assert_equal(results, [draw(task) for task in range(4)])
    assert "Resuming with 3 finished pieces" in capsys.readouterr().err
    assert not list(stopped.iterdir())


@pytest.mark.parametrize("inputs", [("other", np.arange(3.0)), ("plant", np.arange(3.0) + 1e-12)])
def test_a_changed_run_reuses_nothing(stopped, capsys, inputs):
    assert attempt(stopped, inputs)[0] == [0, 1, 2, 3]
    assert "starts afresh" in capsys.readouterr().err
    assert not list(stopped.iterdir())


def test_another_forebay_reuses_nothing(stopped, monkeypatch):
    monkeypatch.setattr("adapters.storage.checkpoints.source_digest", lambda: "newer")
    assert attempt(stopped)[0] == [0, 1, 2, 3]


def test_a_damaged_piece_is_done_again(stopped, capsys):
    first = min(stopped.glob("out.checkpoints/*"))
    first.write_bytes(first.read_bytes()[:100])
    assert attempt(stopped)[0] == [0, 3]
    assert "cannot be used" in capsys.readouterr().err


def test_a_file_that_is_no_checkpoint_stays(stopped):
    (stopped / "out.checkpoints" / "mine.txt").touch()
    attempt(stopped)
    assert [path.name for path in stopped.glob("*/*")] == ["mine.txt"]
