"""On a lake, VRFT's exact answer is a proportional gain of −(1 − pole) / tick."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from adapters.config import load

DAY, AREA_M2, FOOT = 86400, 10e6, 0.3048


def gains(result, name="lake"):
    assert result.status == 0, result
    return tomllib.loads(result.out)["reservoirs"][name]["loop"]["gains"]


def history(site, hours=24, count=200):
    """A log in SI of a lake whose release is moved about its inflow."""
    rng = np.random.default_rng(3)
    times = pd.date_range("2002-01-01", periods=count, freq=f"{hours}h", tz="Etc/GMT+5")
    inflow = site.flows()[times.strftime("%Y-%m-%d")].to_numpy()
    net = np.diff(rng.uniform(0, 3, count + 1))
    level = 105 - np.append(0, np.cumsum(net))[:-1] * hours * 3600 / AREA_M2
    columns = {"level (m)": level, "release (m3/s)": inflow + net, "inflow (m3/s)": inflow}
    return pd.DataFrame(columns, times.rename("time"))


def tuned(site, log, *options):
    log.to_csv(site.folder / "log.csv")
    return site.tune("--log", site.folder / "log.csv", *options)


def test_a_backtests_steps_give_the_exact_gain_ready_to_paste(backtested, lake):
    result = lake.tune("--log", backtested.out / "steps.csv")
    exact = {"proportional": -0.2 / DAY, "integral": 0, "derivative": 0}
    assert gains(result) == approx(exact, rel=1e-5)
    assert "100.0 %" in result.out
    assert "Stable" in result.out
    lake.plant.write_text(lake.plant.read_text() + result.out, encoding="utf-8")
    assert load(lake.plant).plant.loops["lake"].gains.proportional == approx(-0.2 / DAY, rel=1e-5)


def test_a_historian_export_in_other_units(lake):
    level, release, inflow = history(lake).to_numpy().T
    export = {
        "DAM.Elev-Tailwater.Inst [ft]": 197.0,
        "DAM.Elev-Forebay.Inst [ft]": level / FOOT,
        "DAM.Flow-Gen.Ave [kcfs]": 0.5,
        "DAM.Flow-In.Ave [kcfs]": inflow / FOOT**3 / 1000,
        "DAM.Flow-Out.Ave [kcfs]": release / FOOT**3 / 1000,
    }
    times = pd.date_range("2015-01-01", periods=len(level)).strftime("%d-%b-%Y %H:%M")
    result = tuned(lake, pd.DataFrame(export, times.rename("Date Time")), "--pole", 0.5)
    assert gains(result)["proportional"] == approx(-0.5 / DAY, rel=1e-3)


def test_storage_will_do_and_inflow_falls_back_on_the_plants_series(lake):
    log = history(lake)
    log["Storage (hm3)"] = 10 * (log["level (m)"] - 100)
    result = tuned(lake, log[["Storage (hm3)", "release (m3/s)"]])
    assert gains(result)["proportional"] == approx(-0.2 / DAY, rel=1e-4)
    assert "the plant's own series" in result.err


@pytest.mark.parametrize(("hours", "tick_hours"), [(6, 24), (24, 6)])
def test_a_log_at_another_interval_gives_gains_for_the_tick(lake, hours, tick_hours):
    lake.edit('step = "1 d"', f'step = "1 d"\ntick = "{tick_hours} h"')
    result = tuned(lake, history(lake, hours))
    assert gains(result)["proportional"] == approx(-0.2 / (3600 * tick_hours), rel=1e-4)


def test_flows_stamped_at_their_end_and_named_by_hand(lake):
    log = history(lake).set_axis(["a (m)", "b (m3/s)", "c (m3/s)"], axis=1)
    log[["b (m3/s)", "c (m3/s)"]] = log[["b (m3/s)", "c (m3/s)"]].shift()
    columns = ("--column", "level=a", "--column", "release=b", "--column", "inflow=c")
    result = tuned(lake, log, *columns, "--stamps", "end")
    assert gains(result)["proportional"] == approx(-0.2 / DAY, rel=1e-4)


def test_the_longest_stretch_between_gaps_is_used(lake):
    log = history(lake)
    result = tuned(lake, log.drop(log.index[40:60]))
    assert gains(result)["proportional"] == approx(-0.2 / DAY, rel=1e-4)
    assert "139 samples" in result.out


def test_instruments_remove_the_bias_of_noise(lake):
    lake.edit('step = "1 d"', 'step = "1 d"\ntick = "1 h"')
    lake.edit("[points", '[reservoirs.lake.loop]\nlevel_noise = "10 cm"\n[points')
    exact = -0.2 / 3600
    result = lake.tune()
    assert "simulated experiment" in result.out
    assert gains(result)["proportional"] == approx(exact, rel=0.05)
    assert gains(lake.tune("--no-instruments"))["proportional"] / exact < 0.9


@pytest.mark.parametrize(
    ("change", "phrases"),
    [
        (lambda log: log[:20], ("log.csv", "Log for longer")),
        (lambda log: log.drop(columns="release (m3/s)"), ("no release", "--column release=")),
        (lambda log: log.rename(columns={"level (m)": "level"}), ("no unit", "level (m)")),
        (lambda log: log.rename(columns={"level (m)": "level (ft)"}), ("datum",)),
        (lambda log: log.assign(**{"release (m3/s)": log["inflow (m3/s)"]}), ("varies",)),
        (lambda log: log.assign(**{"level (m)": 210 - log["level (m)"]}), ("not settle",)),
        (lambda log: log.iloc[:, :2].shift(9000, "D"), ("do not cover", "--column inflow=")),
        (
            lambda log: log.set_axis(["level (m)", "out 1 (cfs)", "out 2 (cfs)"], axis=1),
            ("could be any of", "--column release="),
        ),
    ],
)
def test_a_log_that_will_not_do(lake, change, phrases):
    tuned(lake, change(history(lake))).refuses(*phrases)


def test_bad_options(lake):
    lake.tune("--pole", 1).refuses("--pole", "0.8")
    lake.tune("--reservoir", "pond").refuses("'pond'", "one of lake")
    lake.tune("--stamps", "end").refuses("--log")
    lake.tune("--log", "absent.csv").refuses("absent.csv")


def test_a_lower_reservoir_needs_its_name_and_a_logged_inflow(cascade):
    cascade.tune().refuses("--reservoir", "upper, lower")
    log = history(cascade, count=1090).iloc[:, :2]
    tuned(cascade, log, "--reservoir", "lower").refuses("gets from upper")
