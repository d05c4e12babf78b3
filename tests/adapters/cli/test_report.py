import base64
import json
import re

import numpy as np
from pytest import approx

from adapters.reports.plots import MOST_POINTS, thinned, time_axis
from basin.time.calendar import Calendar


def traces(site):
    data = re.search(r'id="figures">(.*?)</script>', site.report(), re.S)[1]
    found = (trace for figure in json.loads(data)["figures"] for trace in figure["data"])
    return {trace.get("name", trace.get("type")): trace for trace in reversed(list(found))}


def numbers(packed):
    return np.frombuffer(base64.b64decode(packed["bdata"]), "<f4")


def test_the_page_is_self_contained_and_escaped(backtested):
    markup = re.sub(r"(<script[^>]*>).*?</script>", r"\1", backtested.report(), flags=re.S)
    assert not re.search(r"src=|href=\"(?!#|data:)|url\(", markup)
    assert "A lake &lt;above&gt; a town" in markup
    assert "The data are synthetic" in markup


def test_the_charts_draw_the_steps_and_the_thresholds(backtested):
    drawn, steps = traces(backtested), backtested.steps()
    for name, expected in {
        "release": steps["lake.release_m3s"],
        "level": steps["lake.level_m"],
        "lake": 1e3 * steps["lake.water_value_per_m3"],
        "full": 110,
        "flood threshold": 2.2,
        "fish (min)": 3,
    }.items():
        np.testing.assert_allclose(numbers(drawn[name]["y"]), expected, 1e-5, 1e-9, err_msg=name)


def test_water_in_the_plan_is_worth_about_what_it_generates(backtested):
    kwh_per_m3 = 9.81 * 0.9 * 48 / 3600
    assert np.median(numbers(traces(backtested)["heatmap"]["z"])) == approx(kwh_per_m3, rel=0.15)


def test_twenty_years_of_hours_are_thinned_without_losing_a_peak():
    values = np.random.default_rng(0).standard_normal(20 * 8766 + 1)
    values[1000:3000] = np.nan
    kept, times = thinned(values), time_axis(Calendar(), 3600.0 * np.arange(len(values)))
    assert len(kept) == len(times) <= MOST_POINTS
    assert times == sorted(times)
    assert (np.nanmin(kept), np.nanmax(kept)) == (np.nanmin(values), np.nanmax(values))
    assert np.isnan(kept).any()
