"""Flatline detection. A level may rest for days: it is frozen only if flows say that it moved."""

from dataclasses import dataclass

from basin.plant.network import Reservoir
from basin.time.calendar import DAY

_SHOULD_HAVE_MOVED_M = 0.1
_BALANCE_ERROR = 0.15
"""The share of the water passed by which a balance of measured flows may be out."""
_RIVER_PACE, _RIVER_LEAP = 1 / DAY, 0.25
"""The share by which an ordinary river changes in a second, and at most between two looks."""
_AT_BOUND_M = 0.02


@dataclass
class FlatlineDetector:
    """How far the flows say that a level has moved since it last changed.

    It is a two-sided CUSUM (Page 1954).

    Only imbalance beyond the meters' error counts, so the allowed error does not grow while the
    level is truly steady.
    """

    reservoir: Reservoir
    since: float
    inflow_m3s: float  # the last that was gauged, or deduced while the level still moved
    inflow_error_m3s: float
    release_m3s: float
    risen_m: float = 0.0
    fallen_m: float = 0.0

    @property
    def is_flatlined(self) -> bool:
        return max(self.risen_m, self.fallen_m) > _SHOULD_HAVE_MOVED_M

    def add(
        self, level_m: float, gauged_m3s: float | None, release_m3s: float, seconds: float
    ) -> None:
        reservoir = self.reservoir
        is_full = level_m > reservoir.level(reservoir.full_m3) - _AT_BOUND_M
        is_empty = level_m < reservoir.level(reservoir.empty_m3) + _AT_BOUND_M
        change, self.release_m3s = release_m3s - self.release_m3s, release_m3s
        if gauged_m3s is not None:
            self.inflow_m3s, self.inflow_error_m3s = gauged_m3s, 0.0
        elif is_full or is_empty:
            self.inflow_m3s = release_m3s
        elif abs(change) <= min(_RIVER_PACE * seconds, _RIVER_LEAP) * abs(self.inflow_m3s):
            self.inflow_m3s += change  # a plant that holds its level passes the river on
        share = _BALANCE_ERROR * (2 if gauged_m3s is None else 1)
        error = share * abs(self.inflow_m3s) + self.inflow_error_m3s
        if self.inflow_error_m3s and abs(self.inflow_m3s - release_m3s) <= error:
            self.inflow_m3s, self.inflow_error_m3s = release_m3s, 0.0  # a steady level is plausible
        net = self.inflow_m3s - release_m3s
        depth = seconds / float(reservoir.area(reservoir.storage(level_m)))
        self.risen_m = 0.0 if is_full else max(self.risen_m + (net - error) * depth, 0.0)
        self.fallen_m = 0.0 if is_empty else max(self.fallen_m - (net + error) * depth, 0.0)
