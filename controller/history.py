"""Gather each tick's river flows into steps, and learn from each step as it ends."""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats, zeroed
from basin.inflows import InflowModel
from basin.plant import Plant
from controller.memory import History


def recorded(
    plant: Plant,
    inflows: InflowModel,
    history: History,
    since: float | None,
    now: float,
    rivers: Floats,
) -> History:
    """`rivers` are the mean flows from `since` to `now`. With no `since`, they are the first."""
    if since is None or not 0 < now - since <= 2 * plant.step_s + plant.tick_s:
        skill = replace(history.skill, pending=())  # the flows to check them by were missed
        if np.isnan(rivers).all():
            return History(skill=skill)
        before = np.array([now - plant.tick_s, now])
        return History(inflows.observe(None, before, rivers[None, None]), skill=skill)

    while since < now:
        edges = plant.calendar.edges_from(since, 1, plant.step)
        until = min(now, float(edges[1]))
        seconds = (until - since) * ~np.isnan(rivers)
        volumes = zeroed(rivers) * seconds
        if history.volumes is not None and history.seconds is not None:
            volumes, seconds = volumes + history.volumes, seconds + history.seconds
        history = replace(history, volumes=volumes, seconds=seconds)
        if until > edges[1] - 1e-6:
            means = volumes / np.where(seconds > 0, seconds, np.nan)
            history = _after_step(plant, inflows, history, edges, means)
        since = max(until, since + 1e-6)
    return history


def _after_step(
    plant: Plant, inflows: InflowModel, history: History, edges: Floats, means: Floats
) -> History:
    step = plant.calendar.index(edges[0], plant.step)
    skill = history.skill.checked(step, float(inflows.size(means)), plant.step_s)
    return History(inflows.observe(history.wetness, edges, means[None, None]), skill=skill)
