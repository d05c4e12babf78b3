"""Everything that one decision may know of the world, and the answer that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Literal, TypeAlias

from basin.hydrology.forecast import Forecast

Mode: TypeAlias = Literal["advisory", "manual", "auto"]
Severity: TypeAlias = Literal["warning", "critical"]
Source: TypeAlias = Literal["mpc", "value", "rule", "hold", "override"]
Flows: TypeAlias = Mapping[str, float]
"""One reservoir's, by outlet."""


@dataclass(frozen=True)
class Reading:
    time: float
    value: float


@dataclass(frozen=True)
class Override:
    """An operator's release for one reservoir, or with `outlet` for one of its outlets."""

    release_m3s: float
    until: float
    author: str = ""
    reason: str = ""
    outlet: str | None = None
    confirmed: tuple[str, ...] = ()  # limits on which the operator has the last word
    uses: tuple[str, ...] | None = None  # the outlets that it consents to; None: any it needs


@dataclass(frozen=True)
class Delivery:
    """What has reached the plant, by the command path's record of each reservoir."""

    standing: Mapping[str, Flows]  # setpoints that are delivered and unexpired
    unconfirmed: Mapping[str, tuple[Flows, ...]]  # later ones, which may have arrived too
    lapsed_at: Mapping[str, float]  # when the plant went back to its own control
    notices: Mapping[str, float]  # when each outlet's notice was delivered
    meters: Mapping[str, Reading]  # each outflow meter's latest reading, however old
    doubted: tuple[str, ...] = ()  # each `available` that may not fit the metered release
    in_step: bool = False  # on the plant's clock, a setpoint acts from the time of its decision


@dataclass(frozen=True, eq=False)
class Snapshot:
    time: float
    readings: Mapping[str, Reading]
    """The sound and fresh ones, named as their topics are after `telemetry/`. A flow is its mean
    since the last decision."""
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)
    mode: Mode = "auto"
    overrides: Mapping[str, Override] = field(default_factory=dict)
    consents: tuple[str, ...] = ()  # outlets that may open, as `<reservoir>/<outlet>`
    delivery: Delivery | None = None  # None where all that is decided arrives, as in a backtest
    on_file: Mapping[str, float] | None = None  # today's values of series that nothing publishes

    def value(self, signal: str, default: float = float("nan")) -> float:
        reading = self.readings.get(signal)
        return reading.value if reading and isfinite(reading.value) else default

    def is_remote(self, reservoir: str) -> bool:
        """Whether the plant lets Forebay set the reservoir's gates. It does unless it says not."""
        return self.value(f"{reservoir}/remote", 1.0) > 0.5

    def commands(self, reservoir: str) -> bool:
        """Whether the operators' orders call for a setpoint, and not for advice."""
        return self.mode == "auto" or reservoir in self.overrides

    def without_lapsed_overrides(self) -> "Snapshot":
        if not self.overrides:
            return self
        live = {name: o for name, o in self.overrides.items() if o.until > self.time}
        return replace(self, overrides={} if self.mode == "advisory" else live)


@dataclass(frozen=True)
class Answer:
    """A setpoint for one reservoir, or only advice."""

    reservoir: str
    outlets: Flows
    source: Source
    reason: str
    in_command: bool

    @property
    def release_m3s(self) -> float:
        return sum(self.outlets.values())


@dataclass(frozen=True)
class Alarm:
    name: str
    severity: Severity
    message: str
