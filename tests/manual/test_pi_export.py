from datetime import date

import numpy as np
import pytest

from adapters.reports.pi_xml import Signal, pi_xml
from adapters.series import SeriesSource, read_series
from basin.time.calendar import DAY, HOUR, Calendar


@pytest.mark.parametrize("step", [6 * HOUR, DAY, "week", "month"])
@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Kolkata"])
def test_an_export_reads_back_on_the_same_intervals(tmp_path, zone, step):
    calendar, path = Calendar(zone), tmp_path / "steps.xml"
    time_grid = calendar.time_grid_from(calendar.midnight(date(2024, 2, 27)), 60, step)
    flows, levels = np.arange(60.0) + 1, np.arange(61.0) + 100
    signals = [Signal("lake", "release", "m3/s", flows), Signal("lake", "level", "m", levels)]
    path.write_text(pi_xml(signals, time_grid, calendar, "R² <&> \x01"), "utf-8")
    release = read_series(SeriesSource(path, "lake release"), calendar, "flow").series
    level = read_series(SeriesSource(path, "lake level"), calendar, "level").series
    np.testing.assert_allclose(release.means(time_grid), flows)
    np.testing.assert_allclose([level.at(edge) for edge in time_grid], levels)
