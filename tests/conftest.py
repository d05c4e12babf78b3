"""What tests need from outside: they skip without it, except under CI, where they fail."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every command would compile its imports anew
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


def needed(found, reason):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return found


def program(name):
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return needed(shutil.which(name, path=path), f"{name} is not installed")


@pytest.fixture(scope="session")
def shared():
    """The real rivers' data is not part of the project, so even CI may lack it, but only whole."""
    folder = ROOT.parent / "shared"
    if not folder.exists():
        pytest.skip("needs the real rivers' data in ../shared")
    return folder


@pytest.fixture(scope="session")
def mosquitto_program():
    return program("mosquitto")


def pytest_itemcollected(item):
    if {"brisk", "real_time"} & set(item.fixturenames):
        item.add_marker("wall_clock")
