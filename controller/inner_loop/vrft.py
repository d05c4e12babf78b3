"""Virtual reference feedback tuning (Campi, Lecchini and Savaresi 2002; Kergus et al., eq. 9–12).

Given logged storage y, the reference that a loop behaving like M would have needed is M⁻¹y. The
gains are those that best turn the error M⁻¹y − y into the logged release. Here

    M(z) = (1 − pole) z⁻¹ / (1 − pole z⁻¹)
"""

from dataclasses import dataclass

import numpy as np
import scipy

from basin.arrays import Floats
from basin.errors import InputError
from basin.plant.plant import Gains

FEWEST_SAMPLES = 30


@dataclass(frozen=True)
class Tuning:
    gains: Gains
    explained: float  # the share of the filtered release's variance that the gains account for


def tune(
    release_m3s: Floats,
    storage_m3: Floats,
    tick_s: float,
    pole: float = 0.8,
    *,
    instruments: bool = True,
) -> Tuning:
    """Fit a PID. `release_m3s[t]`, net of inflow, holds from `storage_m3[t]` to the next.

    Noise on the level is in the regressors, which biases least squares towards zero. With
    `instruments`, they are paired with the same signals from a reservoir simulated on the release
    alone, which that noise never touched.
    """
    release = release_m3s[: len(storage_m3) - 1]
    if len(release) < FEWEST_SAMPLES or np.ptp(release) <= 1e-9 * np.abs(release).max():
        raise InputError(
            f"Tuning needs at least {FEWEST_SAMPLES} ticks in which release less inflow varies. "
            "Log for longer, or move the release more."
        )
    simulated = np.append(0.0, -tick_s * np.cumsum(release)) if instruments else storage_m3
    wanted, regressors, paired = (
        _prefiltered(signal, pole)
        for signal in (release, _regressors(storage_m3, pole), _regressors(simulated, pole))
    )
    scale = np.linalg.norm(regressors, axis=0) + 1e-300
    paired = paired / scale
    theta = np.linalg.lstsq(paired.T @ (regressors / scale), paired.T @ wanted)[0] / scale
    gains = Gains(*theta.tolist())
    explained = 1 - float(np.var(wanted - regressors @ theta) / np.var(wanted))
    return Tuning(gains, explained)


def is_stable(gains: Gains, tick_s: float) -> bool:
    """Whether the closed loop is stable. With no integral gain, its pole at 1 cancels."""
    p, i, d = (-tick_s * gain for gain in (gains.proportional, gains.integral, gains.derivative))
    poles = np.roots([1, p + i + d - 2, 1 - p - 2 * d, d])
    return bool(p > 0 and np.abs(poles).max() < 1 + 1e-9)


def _regressors(storage_m3: Floats, pole: float) -> Floats:
    error = np.diff(storage_m3) / (1 - pole)  # M⁻¹y − y
    return np.column_stack([error, np.cumsum(error), np.diff(error, prepend=0.0)])


def _prefiltered(signal: Floats, pole: float) -> Floats:
    """L = M (1 − M), which makes the fit's cost match that of the closed loop's mismatch."""
    through = scipy.signal.lfilter([0, 1 - pole], [1, -pole], signal, axis=0)
    return np.asarray(scipy.signal.lfilter([1, -1], [1, -pole], through, axis=0))
