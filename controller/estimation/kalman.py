"""A Kalman filter on one reservoir's water balance. Its states are storage and local inflow."""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats
from basin.time.calendar import DAY

_METER_ERROR = 0.04
"""Of a measured flow, as a share of it."""
_DRIFT = 0.5
"""How far an ungauged inflow drifts in a day, as a share of its size plus its mean."""
_ADAPTATION_SIGMAS = 3.0
"""An innovation of this many standard deviations means that the inflow has changed."""
_REJECTION_SIGMAS = 12.0


@dataclass
class Kalman:
    """It serves for one interval, of `seconds`."""

    storage: float
    inflow: float
    covariance: Floats
    seconds: float

    def predict(self, other_m3s: float, gauged: bool, mean_m3s: float, release_m3s: float) -> None:
        if gauged:
            error = _METER_ERROR * (abs(self.inflow) + 0.1 * mean_m3s)
            self.covariance = np.diag([self.covariance[0, 0], error**2])
        else:
            drift = _DRIFT * (abs(self.inflow) + mean_m3s)
            self.covariance[1, 1] += drift**2 * self.seconds / DAY
        move = np.array([[1.0, self.seconds], [0.0, 1.0]])
        self.covariance = move @ self.covariance @ move.T
        self.covariance[0, 0] += (_METER_ERROR * release_m3s * self.seconds) ** 2
        self.storage += self.seconds * (self.inflow + other_m3s)

    def fails_innovation_test(self, measured: float, noise_m3: float) -> bool:
        """Whether a storage is far beyond what the flows, all of them metered, can explain."""
        return bool(
            abs(measured - self.storage)
            > _REJECTION_SIGMAS * np.sqrt(self.covariance[0, 0] + noise_m3**2)
        )

    def correct(self, measured: float, noise_m3: float) -> None:
        innovation, noise = measured - self.storage, max(noise_m3, 1e-3) ** 2
        unexplained = innovation**2 - _ADAPTATION_SIGMAS**2 * (self.covariance[0, 0] + noise)
        if unexplained > 0 and self.seconds > 0:  # a flood's rise: widen the filter, not reject it
            through = np.array([1.0, 1 / max(self.seconds, 900.0)])
            self.covariance = self.covariance + unexplained * np.outer(through, through)
        (ss, sq), (_, qq) = self.covariance
        kept = noise / (ss + noise)
        self.storage = measured - kept * innovation
        self.inflow += sq / (ss + noise) * innovation
        self.covariance = np.array([[ss * kept, sq * kept], [sq * kept, qq - sq**2 / (ss + noise)]])
