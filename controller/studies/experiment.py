"""An excitation experiment on the simulator, to tune a reservoir that has no log yet."""

from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.physics.model import Model
from basin.physics.simulator import Simulator
from basin.physics.terms import FLOW
from basin.plant.network import Reach, Reservoir
from basin.plant.plant import Plant
from basin.plant.wording import Words
from basin.time.calendar import Calendar, Period
from basin.time.series import Series

_TICKS = 20_000
_SWING = 0.2
"""The most that a pulse moves, as a share of the usable volume."""


@dataclass(frozen=True, eq=False)
class Samples:
    """`net_m3s[t]`, the release less the inflow, holds from `storage_m3[t]` to the next."""

    net_m3s: Floats
    storage_m3: Floats
    interval_s: float
    origin: str
    notes: tuple[str, ...] = ()


def experiment(plant: Plant, reservoir: Reservoir, pole: float, seed: int) -> Samples:
    """Pulse the release around a steady inflow, and read the level through the sensor's noise."""
    rng, tick_s, alone = np.random.default_rng(seed), plant.tick_s, _alone(plant, reservoir)
    start = np.array([reservoir.empty_m3 + 0.7 * reservoir.usable_m3])
    inflow = float(Model.memoryless(alone).capacities(start).sum()) / 2
    if inflow <= 0:
        raise InputError(
            f"{reservoir.name}'s outlets pass nothing at 70 % full. Tune it with --log."
        )
    longest = min(round(4 / (1 - pole)), _TICKS // 20)
    amplitude = min(inflow, _SWING * reservoir.usable_m3 / (longest * tick_s))

    period = Period(0.0, _TICKS * tick_s)
    steady = Series(np.array([period.start, period.end]), np.array([inflow]))
    simulator = Simulator(alone, {"steady": steady}, period, start)
    asked, net, storage = np.zeros(len(reservoir.outlets)), [], [start[0]]
    for pulse in _pulses(longest, rng):
        asked[simulator.model.routes[0]] = inflow + amplitude * pulse
        tick = simulator.advance(asked, by_route=True)
        net.append(simulator.model.of_reservoirs(tick.readings, FLOW)[0] - inflow)
        storage.append(simulator.state.storage[0])

    noise_m = plant.loop(reservoir).level_noise_m
    read = [
        reservoir.storage(reservoir.level(true) + noise_m * rng.standard_normal())
        for true in storage
    ]
    origin = (
        f"a simulated experiment, not the real plant: pulses of {Words(plant).flow(amplitude)}, "
        f"{100 * noise_m:g} cm of noise"
    )
    return Samples(np.array(net), np.array(read), tick_s, origin)


def _alone(plant: Plant, reservoir: Reservoir) -> Plant:
    outlets = tuple(replace(outlet, reach=Reach(), outages=()) for outlet in reservoir.outlets)
    reservoir = replace(
        reservoir,
        outlets=outlets,
        inflows=(("steady", 1.0),),
        spill=Reach(),
        evaporation=0.0,
        withdrawals=(),
    )
    return Plant(plant.site, Calendar(), plant.tick_s, plant.tick_s, (reservoir,), ())


def _pulses(longest: int, rng: np.random.Generator) -> Floats:
    """Each pulse is followed by its opposite, so that the reservoir does not drift."""
    lengths = rng.integers(1, longest + 1, size=_TICKS // 2)
    signs = rng.choice([-1.0, 1.0], size=len(lengths))
    pairs = np.column_stack([signs, -signs]).ravel()
    count = int(np.searchsorted(np.cumsum(2 * lengths), _TICKS)) + 1
    return np.repeat(pairs[: 2 * count], np.repeat(lengths[:count], 2))[:_TICKS]
