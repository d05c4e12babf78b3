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
