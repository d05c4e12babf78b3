"""The PID that keeps a reservoir on its scheduled storage between two decisions of the MPC.

    C(z) = proportional + integral / (1 − z⁻¹) + derivative × (1 − z⁻¹)     (Kergus et al., eq. 12)

A loop that only tracked storage would pass an unforeseen flood straight downstream. So it may
trim the scheduled release within a band, and no more. Anti-windup is by conditional integration:
the integral stops while it would push the output further into saturation.
"""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats
from basin.plant.plant import Gains, Plant


@dataclass(frozen=True)
class Pid:
    """The PID's state. Errors are reference less storage, in m³."""

    output_m3s: float = 0.0
    error_sum: float = 0.0
    last_error: float = 0.0

    def next(
        self, gains: Gains, error: float, low: float, high: float, dead_band: float = 0.0
    ) -> "Pid":
        """Inside the dead band the output rests where it is, so that noise moves no gate."""
        if abs(error) < dead_band:
            return Pid(min(max(self.output_m3s, low), high), self.error_sum, error)
        direct = gains.proportional * error + gains.derivative * (error - self.last_error)
        wanted = direct + gains.integral * (self.error_sum + error)
        output = min(max(wanted, low), high)
        winding_up = (wanted - output) * gains.integral * error > 0  # anti-windup
        return Pid(output, self.error_sum if winding_up else self.error_sum + error, error)

    def error_for(self, gains: Gains, output_m3s: float) -> float:
        """The error at which the next output would be `output_m3s`."""
        memory = gains.integral * self.error_sum - gains.derivative * self.last_error
        return (output_m3s - memory) / (gains.proportional + gains.integral + gains.derivative)


def settling_pole(plant: Plant) -> float:
    """The share of an error left after a tick: 0.8, or more where a step has many ticks."""
    return 1 - min(0.2, 5 * plant.tick_s / plant.step_s)


def default_gains(plant: Plant) -> Gains:
    """VRFT's exact answer for a reservoir, which is an integrator."""
    return Gains(-(1 - settling_pole(plant)) / plant.tick_s)


def trimmed(planned: Floats, trim_m3s: float, capacities: Floats) -> Floats:
    """Spread a trim over the outlets that are open already. It never opens a spillway."""
    flows = planned.copy()
    for o in range(len(flows)) if trim_m3s > 0 else reversed(range(len(flows))):
        if planned[o] > 0:
            flows[o] = np.clip(planned[o] + trim_m3s, 0.0, max(capacities[o], planned[o]))
            trim_m3s -= flows[o] - planned[o]
    return flows
