"""What the controller tells an operator when something is wrong."""

from math import isfinite

from basin.plant.goals import Rank
from basin.plant.plant import Plant
from basin.plant.wording import Words
from controller.safety.guard import Guarded
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm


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
        if amount > 1e-3 * (1 + result.flows.sum())
    ]


def blind(plant: Plant, reservoir: str, level_time: float) -> Alarm:
    since = f"since {plant.calendar.iso(level_time)}" if isfinite(level_time) else "yet"
    message = (
        f"No sound level of {reservoir} {since}. Forebay renews no setpoint of its own: "
        "the plant's own control and protection must act."
    )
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
