import numpy as np
import pytest

from basin.errors import InputError
from basin.plant.plant import Gains
from controller.inner_loop.vrft import is_stable, tune


def logged(tick_s, count=4000):
    release = 200 * np.random.default_rng(0).standard_normal(count)
    return release, 7e9 - tick_s * np.append(0, np.cumsum(release))


@pytest.mark.parametrize("tick_s", [60.0, 3600.0, 86400.0])
def test_a_noise_free_lake_gives_the_exact_gain(tick_s):
    tuning = tune(*logged(tick_s), tick_s)
    gains = np.array([tuning.gains.proportional, tuning.gains.integral, tuning.gains.derivative])
    assert gains * tick_s == pytest.approx([-0.2, 0, 0], abs=1e-9)
    assert is_stable(tuning.gains, tick_s) and tuning.explained == pytest.approx(1)


def test_instruments_remove_the_bias_from_level_noise():
    release, storage = logged(3600.0, 20_000)
    storage += 2e6 * np.random.default_rng(1).standard_normal(len(storage))
    plain, paired = (
        tune(release, storage, 3600.0, instruments=on).gains.proportional * 3600
        for on in (False, True)
    )
    assert abs(plain) < 0.15
    assert paired == pytest.approx(-0.2, rel=0.05)


@pytest.mark.parametrize("release", [np.ones(100), np.arange(10.0)])
def test_a_log_that_is_flat_or_short_is_refused(release):
    with pytest.raises(InputError, match="Log for longer"):
        tune(release, np.append(0, -np.cumsum(release)), 1.0)


@pytest.mark.parametrize(("gain", "stable"), [(-0.2, 1), (-1.9, 1), (-2.1, 0), (0.2, 0)])
def test_a_proportional_loop_is_stable_while_its_pole_is_inside_the_unit_circle(gain, stable):
    assert is_stable(Gains(gain), 1.0) == stable
