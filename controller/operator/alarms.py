"""What the controller tells an operator when something is wrong."""

from math import inf, isfinite

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.plant.goals import UNITS, Rank
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from basin.plant.wording import Words
from controller.safety.guard import Guarded
from controller.safety.river_limits import RiverLimits
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Severity


def expected_breaches(plant: Plant, schedule: Schedule) -> list[Alarm]:
    words, alarms = Words(plant), []
    for breach in schedule.breaches:
        amount = words.amount(breach.amount, breach.unit)
        day = words.when(breach.time, schedule.time_grid[0])
        message = f"The limit {breach.limit} is expected to give way, by {amount} on {day}."
        alarms.append(Alarm(f"limit.{breach.limit}", "warning", message))
    return alarms


def present_breaches(plant: Plant, reservoir: str, result: Guarded) -> list[Alarm]:
    return [
        Alarm(
            f"limit.{bound.limit}",
            "critical" if bound.rank > Rank.MONEY else "warning",
            f"The limit {bound.limit} gives way now: "
            f"{reservoir}'s release misses it by {Words(plant).flow(amount)}.",
        )
        for bound, amount in result.unmet
        if amount > 1e-3 * (1 + abs(result.flows.sum()))
    ]


def river_breaches(river: RiverLimits, flows: Floats) -> list[Alarm]:
    words, foreseen, alarms = (
        Words(river.model.plant),
        {b.limit for b in river.schedule.breaches},
        [],
    )
    thresholds = np.abs(river.inputs.when.threshold[0, river.terms])
    each = zip(
        river.limits,
        river.beyond(flows[None])[0],
        thresholds,
        river.schedule_knows_better,
        river.give,
        strict=True,
    )
    for limit, amount, size, is_unsure, give in each:
        slight = 1e-3 * (1 + size * (limit.at.quantity != "level"))
        if amount > slight and (not is_unsure or amount > give + slight or limit.name in foreseen):
            by = words.amount(amount, UNITS[limit.at.quantity])
            message = f"The limit {limit.name} gives way now: these releases miss it by {by}."
            severity: Severity = "critical" if limit.rank > Rank.MONEY else "warning"
            alarms.append(Alarm(f"limit.{limit.name}", severity, message))
    return alarms


def shortfalls(model: Model, schedule: Schedule, when: Conditions) -> list[Alarm]:
    """Of the withdrawals that have a cost. Those that have a rank are reported as limits."""
    words, short = Words(model.plant), when.demand[0] - model.taken(schedule.readings[0])
    return [
        Alarm(
            f"shortfall.{one.name}",
            "warning",
            f"The withdrawal {one.name} is expected to be {words.flow(amount)} short "
            f"of its {words.flow(demand)}.",
        )
        for (_, one), amount, demand in zip(
            model.plant.withdrawals, short, when.demand[0], strict=True
        )
        if not one.rank and amount > 0.01 * demand
    ]


def lowest_sound_level(plant: Plant, reservoir: Reservoir) -> float:
    """Empty, less what the sensor's noise could take off a reading of it."""
    return reservoir.level(reservoir.empty_m3) - max(3 * plant.loop(reservoir).level_noise_m, 1e-3)


def below_empty(plant: Plant, reservoir: Reservoir, level_m: float) -> Alarm:
    level, empty = (
        Words(plant).amount(m, "m") for m in (level_m, reservoir.level(reservoir.empty_m3))
    )
    message = (
        f"{reservoir.name} stands at {level}, below empty ({empty}). Nothing can be drawn until "
        "the inflow has made that up."
    )
    return Alarm(f"below-empty.{reservoir.name}", "warning", message)


def blind(plant: Plant, reservoir: str, level_time: float) -> Alarm:
    since = f"since {plant.calendar.iso(level_time)}" if isfinite(level_time) else "yet"
    message = (
        f"No sound level of {reservoir} {since}. Forebay renews no setpoint of its own: "
        "the plant's own control and protection must act."
    )
    if dict(plant.control.level_ages_s).get(reservoir, 0.0) > (plant.control.blind_after_s or inf):
        message += " control.blind_after overrules this level's longer max_age."
    return Alarm(f"blind.{reservoir}", "critical", message)


def local_control(reservoir: str) -> Alarm:
    message = f"{reservoir} is under local control, so Forebay only advises."
    return Alarm(f"local.{reservoir}", "warning", message)


def not_following(plant: Plant, reservoir: str, release_m3s: float) -> Alarm:
    measured = Words(plant).flow(release_m3s)
    message = f"{reservoir} releases {measured}, which is not its setpoint. Is a gate stuck?"
    return Alarm(f"not-following.{reservoir}", "critical", message)


def unbalanced(reservoir: str) -> Alarm:
    message = (
        f"The level of {reservoir} disagrees with its measured flows. One such reading is set "
        "aside as a spike. If more follow, the level is believed: check the flow meters."
    )
    return Alarm(f"balance.{reservoir}", "warning", message)


def cut_back(plant: Plant, reservoir: str, asked_m3s: float, given_m3s: float, cause: str) -> Alarm:
    asked, given = (Words(plant).flow(flow) for flow in (asked_m3s, given_m3s))
    message = f"The override of {reservoir} asks for {asked}, and gets {given}: {cause}."
    return Alarm(f"override.{reservoir}", "warning", message)


def awaiting_meter(reservoir: str) -> Alarm:
    message = (
        f"Forebay waits to take command of {reservoir}: its ramp must start from the release as "
        "it is, and the meter has no fresh reading. An override starts it from a flow of your own."
    )
    return Alarm(f"takeover.{reservoir}", "critical", message)


def awaiting_interlock(reservoir: str, outlet: str) -> Alarm:
    message = (
        f"Forebay waits to take command of {reservoir}: the meters cannot show whether {outlet} is "
        "open, and a setpoint would shut it. It waits for that outlet's consent and notice."
    )
    return Alarm(f"takeover.{reservoir}", "critical", message)


def awaiting_flag(reservoir: str, outlet: str) -> Alarm:
    message = (
        f"Forebay waits to take command of {reservoir}: the metered release may be through "
        f"{outlet}, or through an outlet that is reported unavailable. It waits for that report to "
        "be confirmed, and for a reading that is all from after it."
    )
    return Alarm(f"takeover.{reservoir}", "critical", message)


def stalled(reservoir: str, limit: str) -> Alarm:
    message = (
        f"The release of {reservoir} is stuck: the limit {limit} does not let it cross a forbidden "
        "band, or reach a minimum stable flow, in one tick. An override that confirms it can."
    )
    return Alarm(f"stalled.{reservoir}", "critical", message)


def assumed_start(reservoir: str) -> Alarm:
    message = (
        f"No meter gives the release of {reservoir}, so this setpoint's ramp is measured from an "
        "assumed one, or from none. The plant's own rate limit must hold the first change."
    )
    return Alarm(f"takeover.{reservoir}", "warning", message)


def uncertain_start(reservoir: str) -> Alarm:
    message = (
        f"It is not known which of its last setpoints {reservoir} holds, and they are further "
        "apart than its ramp allows. This one starts from the likeliest. The plant's own rate "
        "limit must hold the change."
    )
    return Alarm(f"takeover.{reservoir}", "warning", message)
