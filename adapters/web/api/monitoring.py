"""The health probes, which need no credentials, and the Prometheus metrics.

A tick only updates counters. All else is read when the metrics are scraped.
"""

from collections.abc import Iterable, Iterator
from typing import Literal, get_args

import prometheus_client as prometheus
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel

from adapters.service.cycle import Turn
from adapters.service.service import Service
from adapters.web.api.auth import Auth, Token, viewer
from adapters.web.api.refusals import Refused, documented
from adapters.web.api.status import StatusReader
from controller.operator.progress import Stage

_SECONDS = (0.005, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class Fine(BaseModel):
    status: Literal["ok"] = "ok"


def router(service: Service, auth: Auth) -> APIRouter:
    routes, registry = APIRouter(tags=["monitoring"]), _registry(service)

    @routes.get("/healthz", responses=documented(503))
    async def health() -> Fine:
        """Ticks are coming. On the plant's clock: they would be answered."""
        if not service.clock.is_ticking:
            raise Refused(503, "unavailable", "No ticks are being decided.")
        return Fine()

    @routes.get("/readyz", responses=documented(503))
    async def readiness() -> Fine:
        """Subscribed at the broker, and ready to decide."""
        if not service.is_ready:
            raise Refused(503, "unavailable", "Not ready to decide.")
        return Fine()

    @routes.get("/metrics", response_class=PlainTextResponse, responses=documented(401, 403))
    def metrics(request: Request, token: Token) -> Response:
        """For Prometheus. Credentials are needed unless the service listens on loopback alone."""
        if not auth.is_local(request):
            viewer(request, auth, token)
        return Response(
            prometheus.generate_latest(registry), media_type=prometheus.CONTENT_TYPE_LATEST
        )

    return routes


def _registry(service: Service) -> prometheus.CollectorRegistry:
    registry = prometheus.CollectorRegistry()
    ticks = prometheus.Counter("forebay_ticks", "Decisions made.", registry=registry)
    late = prometheus.Counter(
        "forebay_ticks_late", "Decisions too late to be sent.", registry=registry
    )
    seconds = prometheus.Histogram(
        "forebay_decision_seconds", "Time to decide.", buckets=_SECONDS, registry=registry
    )
    answers = prometheus.Counter(
        "forebay_answers", "Setpoints and advice.", ["reservoir", "source"], registry=registry
    )

    def count(turn: Turn) -> None:
        ticks.inc()
        late.inc(turn.late)
        seconds.observe(turn.seconds)
        for answer in turn.decision.answers:
            answers.labels(answer.reservoir, answer.source).inc()

    service.cycle.listeners.append(count)
    registry.register(_StatusCollector(service))
    prometheus.ProcessCollector(registry=registry)
    return registry


class _StatusCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service, status = self._service, StatusReader(self._service).status()
        yield CounterMetricFamily("forebay_ticks_missed", "Ticks skipped.", service.clock.missed)
        yield GaugeMetricFamily("forebay_ready", "Ready to decide.", status.ready)
        yield GaugeMetricFamily("forebay_broker_connected", "Subscribed.", status.broker.connected)
        modes = ((mode, mode == status.mode) for mode in ("advisory", "manual", "auto"))
        yield _gauge("mode", "1 for the mode in force.", "mode", modes)

        active = [alarm for alarm in status.alarms if alarm.active]
        counts = ((s, sum(a.severity == s for a in active)) for s in ("warning", "critical"))
        yield _gauge("alarms", "Active alarms.", "severity", counts)
        yield _gauge("alarm", "1 for each active alarm.", "name", ((a.name, 1) for a in active))

        ages = ((signal.name, signal.age_s) for signal in status.signals)
        yield _gauge("signal_age_seconds", "Of the last reading believed.", "signal", ages)
        faulty = ((signal.name, bool(signal.fault)) for signal in status.signals)
        yield _gauge("signal_faulty", "1 if faulty at the last decision.", "signal", faulty)
        faults = CounterMetricFamily(
            "forebay_signal_faults", "Readings refused.", labels=["signal", "fault"]
        )
        for name, channel in service.inbox.instruments.channels.items():
            for fault, count in dict(channel.faults).items():
                faults.add_metric([name, fault], count)
        yield faults

        setpoints = CounterMetricFamily(
            "forebay_setpoints", "By the stage reached.", labels=["reservoir", "stage"]
        )
        stages = GaugeMetricFamily(
            "forebay_delivery", "1 for the present orders' stage.", labels=["reservoir", "stage"]
        )
        for one in status.reservoirs:
            for stage in ("decided", "sent", "delivered", "refused"):
                setpoints.add_metric([one.name, stage], service.dispatcher.counts[one.name, stage])
            for stage in get_args(Stage):
                stages.add_metric([one.name, stage], stage == one.delivery.stage)
        yield from (setpoints, stages)

        reservoirs, answered = status.reservoirs, [(r.name, r.answer) for r in status.reservoirs]
        overridden = [(r.name, bool(r.override)) for r in reservoirs]
        for name, meaning, values in (
            ("level_meters", "As estimated.", [(r.name, r.level_m) for r in reservoirs]),
            ("inflow_m3s", "As estimated.", [(r.name, r.inflow_m3s) for r in reservoirs]),
            ("release_m3s", "As measured.", [(r.name, r.release_m3s) for r in reservoirs]),
            ("answer_m3s", "Setpoint or advice.", [(n, a.release_m3s) for n, a in answered if a]),
            (
                "in_command",
                "1 while a delivered setpoint stands.",
                [(n, a.in_command) for n, a in answered if a],
            ),
            ("overridden", "1 under an override.", overridden),
        ):
            yield _gauge(name, meaning, "reservoir", values)


def _gauge(
    name: str, meaning: str, label: str, values: Iterable[tuple[str, float | None]]
) -> Metric:
    family = GaugeMetricFamily(f"forebay_{name}", meaning, labels=[label])
    for key, value in values:
        if value is not None:
            family.add_metric([key], float(value))
    return family
