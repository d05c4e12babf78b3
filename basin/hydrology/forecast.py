"""A forecast as it was issued, and the part of it that is usable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basin.arrays import Floats
from basin.time.series import interval_means

LONGEST_GAP = 3
"""The most missing intervals in a row that are interpolated. A longer gap ends the forecast."""


@dataclass(frozen=True, eq=False)
class Forecast:
    issued_at: float
    start: float
    step_s: float
    members: Floats  # [member, interval]; NaN where a value is missing

    @property
    def end(self) -> float:
        """When its usable part ends."""
        return float(self.start + self.step_s * self._usable.shape[1])

    @property
    def flaws(self) -> str | None:
        """A sentence on what was interpolated or left out, if anything was."""
        (members, length), (kept, usable) = self.members.shape, self._usable.shape
        missing = int((~np.isfinite(self.members)).sum())
        if not missing:
            return None
        return (
            f"{missing} of its {members * length} values are missing or implausible; "
            f"{kept} of {members} members and {usable} of {length} intervals are used"
        )

    def at(self, time: float) -> float:
        """The members' mean at a moment. NaN outside its usable part."""
        interval, members = int((time - self.start + 1e-6) // self.step_s), self._usable
        if not 0 <= interval < members.shape[1]:
            return np.nan
        return float(members[0, interval] if len(members) == 1 else members[:, interval].mean())

    def over(self, time_grid: Floats) -> Floats:
        """Its mean in each step, as [member, step]. NaN where it covers under half a step."""
        own = self.start + self.step_s * np.arange(self._usable.shape[1] + 1)
        clipped = np.clip(time_grid, own[0], own[-1])
        covered = np.flatnonzero(np.diff(clipped) >= np.diff(time_grid) / 2)
        means = np.full((max(len(self._usable), 1), len(time_grid) - 1), np.nan)
        if len(covered):
            onto = clipped[covered[0] : covered[-1] + 2]
            means[:, covered] = interval_means(own, self._usable, onto)
        return means

    @cached_property
    def _usable(self) -> Floats:
        """The members, with short gaps interpolated. One that ends early takes the others' mean."""
        known = np.isfinite(self.members)
        if known.all():
            return self.members
        useful = known.sum(axis=1) >= max(np.median(known.sum(axis=1)) / 2, 1)
        if not useful.any():
            return np.empty((0, 0))
        members = np.array([_interpolated(member) for member in self.members[useful]])
        present = np.isfinite(members)
        enough = present.mean(axis=0) >= 0.5
        length = len(enough) if enough.all() else int(np.argmin(enough))
        members, present = members[:, :length], present[:, :length]
        mean = np.where(present, members, 0.0).sum(axis=0) / present.sum(axis=0)
        return np.where(present, members, mean)


def _interpolated(member: Floats) -> Floats:
    known = np.isfinite(member)
    index = np.flatnonzero(known)
    filled = np.interp(np.arange(len(member)), index, member[known])
    filled[index[-1] + 1 :] = np.nan
    for before, after in zip([-1, *index[:-1]], index, strict=True):
        if after - before - 1 > LONGEST_GAP:
            filled[before + 1 : after] = np.nan
    return np.asarray(filled)
