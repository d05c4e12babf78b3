from pathlib import Path

import pytest

from tests.in_process import run_forebay


@pytest.fixture(scope="session")
def forebay():
    return run_forebay


@pytest.fixture
def starter(tmp_path, monkeypatch):
    """The plant file that `init` writes, in the working folder."""
    monkeypatch.chdir(tmp_path)
    assert run_forebay("init", ".").status == 0
    return Path("plant.toml")
