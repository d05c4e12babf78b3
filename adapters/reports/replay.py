"""`forebay replay`: work a journalled decision out again, from the state folder alone."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from math import isclose, isfinite
from typing import Any

from adapters.storage.checkpoints import source_digest
from adapters.storage.journal import DAMAGE, Entry, Journal
from adapters.storage.planfile import read_plan
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError
from basin.plant.plant import Plant
from basin.plant.wording import Words
from controller.scheduling.commitment.layer import Commitment, Request
from controller.scheduling.fallback import FALLBACK_CHAIN, Fallback, Schedulers
from controller.scheduling.inputs import DecisionInputs
from controller.scheduling.mpc.problem import NoSolution
from controller.scheduling.mpc.solver import Solver
from controller.scheduling.planning_layers import Covers, Due, checked_week
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Answer, Snapshot
from controller.step import Controller, Decision

_AGREEMENT = 1e-3


@dataclass(frozen=True, eq=False)
class Replay:
    entry: Entry
    plant: Plant
    snapshot: Snapshot
    decision: Decision
    is_ours: bool  # whether this version of Forebay made it

    def sent(self, answer: Answer) -> tuple[str, Mapping[str, Any]]:
        """Whether the reservoir was given a setpoint or advice, and the message."""
        messages = self.entry.details["messages"]
        topic = next(topic for topic in messages if topic.endswith(f"/{answer.reservoir}"))
        return topic.partition("/")[0], messages[topic]

    @property
    def agrees(self) -> bool:
        return all(
            isclose(flow, self.sent(answer)[1]["outlets"][outlet], rel_tol=_AGREEMENT, abs_tol=1e-3)
            for answer in self.decision.answers
            for outlet, flow in answer.outlets.items()
        )


@dataclass(frozen=True, eq=False)
class _Journalled:
    """The commitment layer as it answered at the time: with a new commitment, or with none."""

    commitment: Commitment | None
    alarms: list[Alarm] = field(default_factory=list)

    def __call__(self, due: Callable[[], Request] | None) -> Commitment | None:
        return self.commitment


def replay(folder: StateFolder, seq: int) -> Replay:
    entry, inputs = _recall(folder, seq)
    plant, plan = inputs["plant"], read_plan(folder.plans / inputs["plan"])
    chain = [_failing(one) if one[0] in entry.details["failed"] else one for one in FALLBACK_CHAIN]

    def weekly(due: Due | None) -> Covers | None:
        return checked_week(plant, plan, inputs["week"]) if inputs["week"] else None

    controller = Controller(plant, plan, Solver(plant, plan.scales), chain)
    decision = controller.step(
        inputs["memory"], inputs["snapshot"], weekly, _Journalled(inputs.get("commitment"))
    )
    return Replay(entry, plant, inputs["snapshot"], decision, inputs.get("code") == source_digest())


def told(done: Replay) -> Iterator[str]:
    """The decision's inputs, its result and the verdict, a line at a time."""
    plant, snapshot, memory = done.plant, done.snapshot, done.decision.memory
    words = Words(plant)
    iso, estimate, schedule = plant.calendar.iso, memory.estimate, memory.schedule
    assert estimate is not None and schedule is not None
    yield f"Decision {done.entry.seq}, at {iso(snapshot.time)}, in {snapshot.mode} mode."
    yield "\nIt knew (in SI units):"
    for name, reading in sorted(snapshot.readings.items()):
        yield f"  {name} = {reading.value:g}, read at {iso(reading.time)}"
    for name, forecast in sorted(snapshot.forecasts.items()):
        yield (
            f"  a forecast of {name}, issued {iso(forecast.issued_at)}, with "
            f"{len(forecast.members)} member(s), to {iso(forecast.end)}"
        )
    yield (
        f"\nIt followed the schedule that `{schedule.source}` made at "
        f"{iso(schedule.time_grid[0])}, over {len(schedule.flows)} step(s)."
    )
    for i, reservoir in enumerate(plant.reservoirs):
        answer = done.decision.answers[i]
        kind, sent = done.sent(answer)
        level = words.amount(reservoir.level(estimate.storage[i]), "m")
        yield (
            f"\n{reservoir.name}: "
            f"estimated at {level}, with {words.flow(estimate.inflow_m3s[i])} flowing in."
        )
        yield f"  Sent as {kind}: {words.flow(sent['release_m3s'])}, from {sent['source']}."
        yield f"  Worked out again: {words.flow(answer.release_m3s)}, from {answer.source}."
        yield f"  Why: {answer.reason}"
        if isfinite(schedule.water_value[i]):
            yield (
                f"  One more hm³ in store was worth {1e6 * schedule.water_value[i]:.4g} in the "
                "weighted objective."
            )
    for alarm in done.decision.alarms:
        yield f"\nAlarm {alarm.name}: {alarm.message}"
    other = " Another version of Forebay decided it, and this one would decide otherwise."
    yield "\nThe two agree." if done.agrees else f"\nThe two DIFFER.{other * (not done.is_ours)}"


def _recall(folder: StateFolder, seq: int) -> tuple[Entry, Mapping[str, Any]]:
    if not folder.journal.is_file():
        raise InputError(
            f"{folder.path} holds no journal. Give --state the service's state folder."
        )
    try:
        with closing(Journal(folder.journal, read_only=True)) as journal:
            found, newest = journal.recall(seq), journal.search(kind="decision", limit=1)
    except DAMAGE as error:
        raise InputError(f"{folder.journal} cannot be read: {error}.") from error
    if found is None:
        latest = f"The latest is {newest[0].seq}." if newest else "It has none yet."
        raise InputError(
            f"The journal has no decision {seq}. {latest} `forebay journal` lists them."
        )
    return found


def _failing(fallback: Fallback) -> Fallback:
    """A scheduler that the journal says failed. A missed deadline cannot be reproduced."""

    def fail(_schedulers: Schedulers, _inputs: DecisionInputs) -> Schedule:
        raise NoSolution("it failed at the time, for the cause that the journal gives")

    return fallback[0], fail
