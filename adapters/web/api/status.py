"""The service's state at one moment. Figures are in SI, and null where they are unknown."""

from typing import Literal

from pydantic import BaseModel, Field

from controller.snapshot import Mode, Source

FORMAT = 1
"""Routes and keys may be added. One that goes, or changes its meaning, needs a new format."""


class Unit(BaseModel):
    name: str
    factor: float = Field(description="Multiply an SI figure by this.")


class BrokerStatus(BaseModel):
    address: str
    connected: bool
    trouble: str | None


class PlanStatus(BaseModel):
    method: str
    train: str = Field(description="The dates that it was trained on.")
    file: str = Field(description="Its name among the state folder's plans.")
    seasonal_runs: int = Field(description="Since the service started.")
    weekly_runs: int
    seasonal_age_s: float | None = Field(description="Since the end of its training data.")
    weekly_age_s: float | None
    schedule_age_s: float | None


class ForecastStatus(BaseModel):
    series: str
    issued_at: str
    age_s: float
    end: str
    member_count: int
    flaws: str | None


class SignalStatus(BaseModel):
    name: str
    value: float | None = Field(description="The last reading that was believed, however old.")
    time: str | None
    age_s: float | None
    fault: str | None
    uncertain: bool


class AnswerStatus(BaseModel):
    release_m3s: float
    outlets: dict[str, float]
    source: Source
    reason: str
    in_command: bool = Field(description="A setpoint if true, and advice if not.")


class OverrideStatus(BaseModel):
    release_m3s: float
    outlet: str | None
    author: str
    reason: str
    confirmed: list[str]
    until: str
    left_s: float | None


class ReservoirStatus(BaseModel):
    name: str
    level_m: float | None = Field(default=None, description="As estimated at the last decision.")
    level_age_s: float | None = Field(default=None, description="Of the last reading behind it.")
    inflow_m3s: float | None = None
    release_m3s: float | None = None
    answer: AnswerStatus | None = None
    override: OverrideStatus | None = None


class ConsentStatus(BaseModel):
    outlet: str = Field(description="`<reservoir>/<outlet>`. Each that needs consent is listed.")
    requested: bool
    given_until: str | None


class AlarmStatus(BaseModel):
    name: str
    severity: Literal["warning", "critical"]
    message: str
    since: str
    active: bool
    acknowledged_by: str | None


class Status(BaseModel):
    format: int = Field(description="The version of the whole API.")
    site: str
    instance: str
    timezone: str
    units: dict[str, Unit] = Field(description="The site's own, for `m`, `m3/s` and `m3`.")
    mode: Mode
    revision: int = Field(description="Send it with a command, to be told if another has acted.")
    clock: Literal["wall", "plant"]
    time: str | None
    seq: int | None
    decided_at: str | None
    ready: bool
    broker: BrokerStatus
    plans: PlanStatus
    forecasts: list[ForecastStatus]
    signals: list[SignalStatus]
    reservoirs: list[ReservoirStatus]
    consents: list[ConsentStatus]
    alarms: list[AlarmStatus]
