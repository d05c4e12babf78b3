from itertools import count

import pytest

from adapters.series import SeriesSource, read_series
from basin.time.calendar import Calendar


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("data"), count()

    def write(content):
        path = folder / f"record{next(numbers)}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def read(write):
    def read(content, zone="UTC", dimension="flow", **settings):
        return read_series(SeriesSource(write(content), **settings), Calendar(zone), dimension)

    return read
