"""`GET /api/status`: its models, and how they are read from the running service.

Figures are in SI, and null where they are unknown.
"""

from math import isfinite
from typing import Literal

from pydantic import BaseModel, Field

from adapters.service.service import Service
from adapters.web.api.generating_units import UnitStatus, unit_statuses
from basin.plant.plant import Plant
from basin.plant.wording import Words
from controller.operator.progress import Progress, Stage
from controller.snapshot import Mode, Override, Source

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
    is_setpoint: bool = Field(description="As decided. If not, it is advice.")
    in_command: bool = Field(
        description="It is a setpoint, and one on the same orders stands at the plant."
    )


class StandingStatus(BaseModel):
    seq: int
    release_m3s: float
    outlets: dict[str, float]
    source: Source
    valid_until: str


class DeliveryStatus(BaseModel):
    stage: Stage = Field(description="How far the present orders have got.")
    pending: str | None = Field(description="Why they are not in effect at the plant, if so.")
    standing: StandingStatus | None = Field(description="The delivered, unexpired setpoint.")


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
    delivery: DeliveryStatus
    generating_units: list[UnitStatus] = []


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


def finite(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def override_status(plant: Plant, override: Override, now: float | None) -> OverrideStatus:
    left_s = None if now is None else max(override.until - now, 0.0)
    times = {"until": plant.calendar.iso(override.until), "left_s": left_s}
    return OverrideStatus.model_validate(vars(override) | times)


def delivery_status(plant: Plant, progress: Progress) -> DeliveryStatus:
    standing = None
    if held := progress.standing:
        standing = StandingStatus(
            seq=held.seq,
            release_m3s=held.answer.release_m3s,
            outlets=dict(held.answer.outlets),
            source=held.answer.source,
            valid_until=plant.calendar.iso(held.valid_until),
        )
    return DeliveryStatus(stage=progress.stage, pending=progress.pending, standing=standing)


class StatusReader:
    """It never waits for a solver: what it reads is replaced whole, or is locked only briefly."""

    def __init__(self, service: Service) -> None:
        self._service, self._plant, self._orders = service, service.plant, service.operator.orders
        self._turn, self._now = service.cycle.turn, service.clock.now()
        self._iso = service.plant.calendar.iso

    def status(self) -> Status:
        service, plant, turn = self._service, self._plant, self._turn
        units = {si: Words(plant).unit(si) for si in ("m", "m3/s", "m3")}
        connected = service.link.is_ready
        return Status(
            format=FORMAT,
            site=plant.site,
            instance=self._orders.instance,
            timezone=plant.calendar.zone,
            units={si: Unit(name=name, factor=factor) for si, (name, factor) in units.items()},
            mode=self._orders.mode,
            revision=self._orders.revision,
            clock=service.setup.clock,
            time=self._when(self._now),
            seq=turn.seq if turn else None,
            decided_at=self._when(turn.snapshot.time if turn else None),
            ready=service.is_ready,
            broker=BrokerStatus(
                address=str(service.setup.broker),
                connected=connected,
                trouble=None if connected else service.link.trouble,
            ),
            plans=self._plans(),
            forecasts=self._forecasts(),
            signals=self._signals(),
            reservoirs=[self._reservoir(reservoir) for reservoir in range(len(plant.reservoirs))],
            consents=self._consents(),
            alarms=self._alarms(),
        )

    def _plans(self) -> PlanStatus:
        engine = self._service.engine
        schedule = self._turn.decision.memory.schedule if self._turn else None
        return PlanStatus(
            method=engine.plan.method,
            train=self._plant.calendar.describe(engine.plan.train),
            file=engine.plan_name,
            seasonal_runs=engine.seasonal_runs,
            weekly_runs=engine.weekly_runs,
            seasonal_age_s=self._age(engine.plan.train.end),
            weekly_age_s=self._age(engine.weeks.planned_at),
            schedule_age_s=self._age(schedule.time_grid[0] if schedule else None),
        )

    def _forecasts(self) -> list[ForecastStatus]:
        return [
            ForecastStatus(
                series=name,
                issued_at=self._iso(forecast.issued_at),
                age_s=self._age(forecast.issued_at) or 0.0,
                end=self._iso(forecast.end),
                member_count=len(forecast.members),
                flaws=forecast.flaws,
            )
            for name, forecast in (self._turn.snapshot.forecasts if self._turn else {}).items()
        ]

    def _signals(self) -> list[SignalStatus]:
        """An optional signal that the site has never sent is left out."""
        instruments = self._service.inbox.instruments
        return [
            SignalStatus(
                name=name,
                value=reading.value if reading else None,
                time=self._iso(reading.time) if reading else None,
                age_s=self._age(reading.time) if reading else None,
                fault=health.fault,
                uncertain=health.uncertain,
            )
            for name, health in instruments.health.items()
            if (reading := instruments.channels[name].last) or health.fault
        ]

    def _reservoir(self, index: int) -> ReservoirStatus:
        reservoir, turn = self._plant.reservoirs[index], self._turn
        progress = self._service.dispatcher.progress(reservoir.name, self._service.now())
        status = ReservoirStatus(
            name=reservoir.name, delivery=delivery_status(self._plant, progress)
        )
        if override := self._orders.overrides.get(reservoir.name):
            status.override = override_status(self._plant, override, self._now)
        if turn and (estimate := turn.decision.memory.estimate):
            status.generating_units = unit_statuses(turn, reservoir)
            status.release_m3s = finite(estimate.release_m3s[index])
            if isfinite(estimate.level_time[index]):
                status.level_m = finite(reservoir.level(estimate.storage[index]))
                status.level_age_s = self._age(estimate.level_time[index])
                status.inflow_m3s = finite(estimate.inflow_m3s[index])
        for answer in turn.decision.answers if turn else ():
            if answer.reservoir == reservoir.name:
                status.answer = AnswerStatus(
                    release_m3s=answer.release_m3s,
                    outlets=dict(answer.outlets),
                    source=answer.source,
                    reason=answer.reason,
                    is_setpoint=answer.in_command,
                    in_command=answer.in_command and progress.in_command,
                )
        return status

    def _consents(self) -> list[ConsentStatus]:
        wanted = self._turn.decision.memory.wanted_since if self._turn else {}
        names = (f"{n.name}/{outlet.name}" for n, outlet in self._plant.outlets if outlet.consent)
        return [
            ConsentStatus(
                outlet=name,
                requested=name in wanted,
                given_until=self._when(self._orders.consents.get(name)),
            )
            for name in names
        ]

    def _alarms(self) -> list[AlarmStatus]:
        return [
            AlarmStatus(
                **vars(entry.alarm),
                since=self._iso(entry.since),
                active=entry.active,
                acknowledged_by=entry.acknowledged_by,
            )
            for entry in self._service.alarms.listed()
        ]

    def _when(self, time: float | None) -> str | None:
        return None if time is None else self._iso(time)

    def _age(self, time: float | None) -> float | None:
        return None if time is None or self._now is None else max(float(self._now - time), 0.0)
