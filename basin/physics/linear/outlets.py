"""An outlet in the piecewise-linear form: its power curve, its zones, its starts and its moves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.linear.program import Affine, Pieces, Program
from basin.plant.curves import simplified
from basin.plant.machines import corners, drawn, generated
from basin.plant.network import Outlet, zones

_SAMPLES, _TOLERANCE = 33, 5e-4
"""A power curve is sampled this finely, and then keeps the points that it needs to be this true."""
_CLEARANCE = 5e-4
"""A flow keeps this share of its capacity away from one at which a unit starts."""


class Held(NamedTuple):
    """How the outlets stand before a horizon. Each is by outlet."""

    flows: Floats  # NaN where unknown
    running: Floats  # as `wear.running` counts
    switched_s: Floats  # how long ago a unit last started or stopped
    moved_s: Floats  # and how long ago its flow last changed


def power_of(outlet: Outlet, flows: Floats, head_m: Floats | float) -> Floats:
    """At a net head. Negative flows are pumped."""
    made = generated(outlet.power, flows, head_m) if outlet.power else 0 * (flows * head_m)
    if outlet.pump:
        lifted = np.maximum(-flows, outlet.pump.least_m3s)
        return np.where(flows < 0, -drawn(outlet.pump, lifted, head_m), made)
    return made


@dataclass(frozen=True, eq=False)
class Points:
    """The flows at which an outlet's curve is cut."""

    flows: Floats
    gaps: Flags  # [segment]: no flow lies inside these
    rough_edges: Flags  # [point]

    @classmethod
    def of(cls, outlet: Outlet, most_m3s: float, head_m: float, is_steered: bool) -> "Points":
        """One that is not steered may be offered a forbidden flow, and its own flow then jumps."""
        clearance, least = _CLEARANCE * most_m3s, -outlet.pump.capacity_m3s if outlet.pump else 0.0
        gaps = [(low if is_steered else high - clearance, high) for low, high in outlet.bands]
        for flow in (
            outlet.wear.starts_at if outlet.wear.start_cost or outlet.wear.stop_cost else ()
        ):
            if not any(low - clearance < flow < high + clearance for low, high in gaps):
                gaps.append((max(flow - clearance, 0.0), flow + clearance))
        edges, points = np.ravel(outlet.wear.rough), list[float]()
        known = [
            *np.ravel(outlet.forbidden),
            *(corners(outlet.power, head_m) if outlet.power else ()),
        ]
        known += [-flow for flow in (corners(outlet.pump.power, head_m) if outlet.pump else ())]
        slight = _TOLERANCE * np.abs(power_of(outlet, np.array([least, most_m3s]), head_m)).max()
        allowed = zones(tuple(sorted(gaps)), most_m3s, least)
        for low, high in allowed:
            needed = [edge for edge in (*edges, *np.ravel(outlet.forbidden)) if low <= edge <= high]
            flows = np.union1d(
                np.linspace(low, high, _SAMPLES), np.clip([*known, *needed], low, high)
            )
            points += [*simplified(flows, power_of(outlet, flows, head_m), slight, needed)[0]]
        flows = np.unique(points)
        return cls(flows, np.isin(flows[1:], [low for low, _ in allowed]), np.isin(flows, edges))


@dataclass(frozen=True, eq=False)
class Zoned:
    """An outlet's part of some pieces, from their point `first` on."""

    outlet: Outlet
    points: Points
    pieces: Pieces
    first: int = 0

    def beyond(self, flow_m3s: float) -> Affine:
        """1 where the flow is past a rough band's edge, or past the gap that holds that edge."""
        j = int(np.searchsorted(self.points.flows, flow_m3s))
        if (
            j < len(self.points.flows)
            and self.points.flows[j] == flow_m3s
            and self.points.rough_edges[j]
        ):
            return self.pieces.passed[self.first + j]
        return self._past_gap(flow_m3s)

    def running(self) -> list[tuple[Affine, int]]:
        """For each way of running: 1 where it does, and the count of units that it means."""
        outlet, flows = self.outlet, self.outlet.wear.starts_at
        if not flows and outlet.power and outlet.least_stable_m3s:
            flows = (outlet.least_stable_m3s / 2,)
        ways = [(self._past_gap(flow), count) for count, flow in enumerate(flows, 1)]
        return ways + (
            [(1.0 - self._past_gap(-outlet.pump.least_m3s / 2), -1)] if outlet.pump else []
        )

    def _past_gap(self, flow_m3s: float) -> Affine:
        """The nearest gap. None is found if the outlet cannot pass that much."""
        flows, gaps = self.points.flows, np.flatnonzero(self.points.gaps)
        if flow_m3s > flows[-1] or not len(gaps):
            return Affine.of(np.zeros(len(self.pieces.xs)))
        away = np.maximum(flows[gaps] - flow_m3s, flow_m3s - flows[gaps + 1])
        return self.pieces.fills[self.first + int(gaps[np.argmin(away)])]


def switching(
    program: Program,
    zoned: Zoned,
    seconds: Floats,
    counted: Flags,
    running: float,
    switched_s: float,
) -> tuple[Affine, Affine, Affine]:
    """An outlet's cost of wear; its starts; and how far it cuts its least times short.

    `running` is its count of running units before the first step, and may be NaN.
    """
    wear, unit, none = zoned.outlet.wear, zoned.outlet.unit, Affine.of(0 * seconds)
    rough = sum((zoned.beyond(low) - zoned.beyond(high) for low, high in wear.rough), none)
    starts = stops = on = none
    hurried = program.variable() if unit and (unit.least_on_s or unit.least_off_s) else none
    for runs, count in zoned.running() if unit or wear.start_cost or wear.stop_cost else ():
        ran = float(running >= count if count > 0 else running < 0)
        start, is_known = (
            program.variable(0.0, 1.0),
            (np.arange(len(seconds)) > 0) | ~np.isnan(running),
        )
        stop = (start - runs + runs.delayed(1, ran)) * is_known
        program.require(stop, low=0.0, where=is_known)
        starts, stops, on = starts + start, stops + stop, on + runs
        if unit and unit.least_on_s:
            recent = _within(start, seconds, unit.least_on_s, switched_s if ran else np.inf)
            program.require(recent - runs - hurried, high=0.0)
    if unit and unit.least_off_s:
        recent = _within(stops, seconds, unit.least_off_s, switched_s if running == 0 else np.inf)
        program.require(recent + on - hurried, high=1.0)
    cost = (
        starts * wear.start_cost
        + stops * wear.stop_cost
        + rough * (wear.rough_cost_per_s * seconds)
    )
    return cost * counted, starts, hurried


def moving(
    program: Program, outlet: Outlet, flow: Affine, seconds: Floats, before: float, moved_s: float
) -> Affine:
    """Keep the smallest move and the least time between moves. Return the moves that do not."""
    low, high = program.extent(flow)
    span = max(high.max(), np.nan_to_num(before)) - min(low.min(), np.nan_to_num(before))
    up, down, shut = (program.variable(0.0, 1.0, True) for _ in range(3))
    more, less, smallest = program.variable(), program.variable(), outlet.smallest_move_m3s
    change = flow - flow.delayed(1, np.nan_to_num(before)) - more + less
    is_known = (np.arange(len(seconds)) > 0) | ~np.isnan(before)
    program.require(change - up * smallest + down * span, low=0.0, where=is_known)
    program.require(change + (down - shut) * smallest - up * span, high=0.0, where=is_known)
    program.require(shut - down, high=0.0)
    program.require(flow + shut * span, high=span, where=smallest > 0)
    program.require(
        _within(up + down, seconds, max(outlet.least_between_moves_s, 1e-3), moved_s), high=1.0
    )
    return (more + less) * (1 / max(span, 1e-9))


def _within(events: Affine, seconds: Floats, span_s: float, last_s: float) -> Affine:
    """How many came less than `span_s` before each step. One came `last_s` before the first."""
    times, total = np.cumsum(seconds) - seconds, events
    for lag in range(1, len(times)):
        is_recent = np.append(np.zeros(lag, bool), times[lag:] - times[:-lag] < span_s - 1e-6)
        if not is_recent.any():
            break
        total += events.delayed(lag) * is_recent
    return total + np.where(times + last_s < span_s - 1e-6, 1.0, 0.0)
