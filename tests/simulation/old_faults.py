"""Faults of release 1, put back one at a time, to show that the simulation finds them."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import inf
from unittest.mock import patch

import numpy as np

from adapters.service.presence import Presence
from controller.estimation.channels import Channel, FlagChannel
from controller.estimation.outflow import standing_flows
from controller.memory import Memory
from controller.safety.feasible_range import feasible_range

_offer, _spike, _hear = FlagChannel.offer, Channel._spike, Presence.hear


def _as_decided(plant, snapshot, decided):
    return standing_flows(plant, replace(snapshot, delivery=None), decided)


def _as_if_seen(model, reservoir, inputs, conceded):
    seen = np.full_like(inputs.estimate.level_time, inputs.estimate.time)
    estimate = replace(inputs.estimate, level_time=seen)
    return feasible_range(model, reservoir, replace(inputs, estimate=estimate), conceded)


def _counting_copies(channel, *reading):
    channel._suspected_at = -inf
    return _spike(channel, *reading)


def _first_of_a_stamp(channel, reading, *others):
    is_repeat = channel.last and channel.last.time == reading.time
    return "duplicate" if is_repeat else _offer(channel, reading, *others)


def _agreed_by_any_override(model, snapshot, o):
    node, outlet = model.plant.outlets[o]
    is_given = model.plant.outlet_names[o] in snapshot.consents
    return not outlet.consent or is_given or node.name in snapshot.overrides


FAULTS = {
    "A meter that reads high opens a gate that needs consent": {
        "controller.safety.interlocks.METER_ERROR": 0.0,
        "controller.estimation.outflow.METER_ERROR": 0.0,
    },
    "A trip under an override opens a gate that needs consent": {
        "controller.safety.interlocks._is_agreed": _agreed_by_any_override
    },
    "A notice that was never heard is served": {
        "controller.safety.interlocks._noticed_at": lambda snapshot, name, wanted_since: (
            wanted_since.get(name, snapshot.time)
        )
    },
    "An override's setpoint outlives the override": {
        "adapters.service.cycle.Cycle._valid_until": lambda cycle, snapshot, _answer: (
            snapshot.time + 3 * cycle._engine.plant.tick_s
        )
    },
    "A setpoint outlives auto": {
        "adapters.service.dispatch.Dispatcher._must_end": lambda *_: False
    },
    "An override that is given during a loss of the broker is not sent": {
        "adapters.service.wall_clock.WallClock.resume": lambda _: None,
        "adapters.service.dispatch.Dispatcher.is_worth_retrying": lambda *_: False,
    },
    "A ramp starts from a setpoint that never arrived": {
        "controller.step.standing_flows": _as_decided
    },
    "A setpoint that the broker discards is shown as in command": {
        "controller.safety.command_path.Record.is_delivered": lambda *_: True
    },
    "One wild level confirms itself": {
        "controller.estimation.channels.Channel._spike": _counting_copies
    },
    "A change to local control is missed in silence": {
        "controller.estimation.validation.Instruments.doubt_flags": lambda *_, **__: None
    },
    "A trip with the stamp of the last report is dropped": {
        "controller.estimation.channels.FlagChannel.offer": _first_of_a_stamp
    },
    "The guard overrules an operator for a level that it has guessed": {
        "controller.shaping.feasible_range": _as_if_seen
    },
    "A commander that was paused speaks without listening": {
        "adapters.service.presence._LEASE_S": inf,
        "adapters.service.presence._LISTEN_S": 0.0,
        "adapters.service.presence.Presence.hear": lambda presence, payload, retained: (
            (retained and presence.has_spoken) or _hear(presence, payload, retained)
        ),
    },
    "An edit of the plant file forgets where the release stands": {
        "adapters.service.cycle.carried": lambda memory, before, plant: (
            memory if before.limits == plant.limits else Memory(),
            [],
        )
    },
    "An override of a renamed outlet is lost in silence": {
        "adapters.service.cycle.orphaned_overrides": lambda *_: {}
    },
}


@contextmanager
def put_back(fault):
    with ExitStack() as stack:
        for target, old in FAULTS[fault].items():
            stack.enter_context(patch(target, old))
        yield
