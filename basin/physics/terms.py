"""Objectives and limits as one list of terms, which simulator, planners and MPC all price alike.

A term reads one quantity. Its *raw value* is that quantity, or a power of its distance beyond a
threshold. A step's reward is the sum over terms of `weight` × the step's rate × the raw value.
A step's *readings* are all the quantities that a term can read, in one vector.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from basin.arrays import Floats
from basin.plant.curves import Table
from basin.plant.goals import Limit, Objective, Place, Rank
from basin.plant.network import Reservoir, specific_power
from basin.plant.plant import Plant

RANK_FACTORS = {Rank.MONEY: 3.0, Rank.LICENCE: 30.0, Rank.SAFETY: 1000.0}
"""What a m³ beyond a limit costs, as a multiple of the most that a m³ can gain. These finite prices
serve the planners, and breaches too unlikely to count in their rank. They do not keep the ranks in
order: `controller.scheduling.ranks` does."""

FLOW, LEVEL, STORAGE, POWER, NODE_READINGS = range(5)
_OFFSETS = {"flow": FLOW, "level": LEVEL, "storage": STORAGE, "power": POWER}


@dataclass(frozen=True, eq=False)
class Scales:
    """Typical sizes, from the training years. They set penalties, grids and solver scaling."""

    mean_m3s: Floats  # [node]: the mean natural flow
    flood_m3s: Floats  # [node]: the flood of record
    water_value: float  # what a m³ usually gains, in the weighted objective
    steepest: float  # the most that a m³ can gain or cost


class Anchor(IntEnum):
    """What a term's threshold is measured from."""

    ZERO = 0
    LAST_STEP = 1  # the quantity one step ago, for a ramp limit
    SEASON_START = 2  # the quantity in the season's first step, for a steady flow


@dataclass(frozen=True)
class Term:
    goal: Objective | Limit
    at: Place
    weight: float
    sense: int = 0  # 0: linear; 1: distance above the threshold; -1: below it
    scale: float = 1.0
    exponent: float = 1.0
    anchor: Anchor = Anchor.ZERO
    table: Table | None = None  # a threshold that depends on the node's level at the start
    either_way: bool = False  # the distance counts on both sides


def terms_of(plant: Plant, scales: Scales | None = None, stand_ins: bool = False) -> list[Term]:
    """The plant's terms, objectives first. Without `scales`, limits are monitored at no cost.

    With `stand_ins`, limits that span steps give way to their stand-ins, and changes are free.
    """
    terms = [_objective_term(objective, stand_ins) for objective in plant.objectives]
    for limit in plant.limits:
        if (limit.kind in ("min", "max")) if stand_ins else not limit.stand_in:
            terms += _limit_terms(plant, limit, scales)
    for reservoir in plant.reservoirs:
        if reservoir.flood_table:
            (term,) = _limit_terms(plant, flood_limit(reservoir), scales)
            terms.append(replace(term, table=reservoir.flood_table))
    return terms


def flood_limit(reservoir: Reservoir) -> Limit:
    """A reservoir's flood table, as the limit that it is reported under."""
    release = Place("flow", reservoir.name)
    return Limit(f"{reservoir.name}.flood_table", "min", release, 0.0, Rank.SAFETY)


def reading_count(plant: Plant) -> int:
    return NODE_READINGS * len(plant.nodes) + 2 * len(plant.outlets) + len(plant.withdrawals) + 1


def reading_index(plant: Plant, place: Place) -> int:
    """A place's position among a step's readings.

    There are four for each node, two for each outlet, one for each withdrawal, then all power.
    """
    if place.node is None:
        return reading_count(plant) - 1
    node = plant.node(place.node)
    if place.outlet is None:
        return NODE_READINGS * plant.nodes.index(node) + _OFFSETS[place.quantity]
    if (withdrawal := withdrawal_at(plant, place)) is not None:
        return reading_count(plant) - 1 - len(plant.withdrawals) + withdrawal
    first: int = plant.outlets_of(node).start
    outlet = first + [o.name for o in node.outlets].index(place.outlet)
    return NODE_READINGS * len(plant.nodes) + 2 * outlet + (place.quantity == "power")


def withdrawal_at(plant: Plant, place: Place) -> int | None:
    """The position of the withdrawal that a place names, if it names one."""
    names: list[tuple[str | None, str | None]]
    names = [(node.name, withdrawal.name) for node, withdrawal in plant.withdrawals]
    return names.index((place.node, place.outlet)) if (place.node, place.outlet) in names else None


def shortfall_terms(plant: Plant, terms: Sequence[Term]) -> list[int]:
    """[withdrawal]: the term that prices its shortfall. That term's threshold is its demand."""
    goals = [(term.goal.name, term.at) for term in terms]
    return [goals.index((w.name, Place("flow", n.name, w.name))) for n, w in plant.withdrawals]


def _objective_term(objective: Objective, is_memoryless: bool) -> Term:
    weight = objective.sign * objective.weight
    if objective.kind == "change":
        weight, scale = 0.0 if is_memoryless else weight, objective.scale
        return Term(objective, objective.at, weight, 1, scale, 1.0, Anchor.LAST_STEP, None, True)
    if objective.sign > 0:
        return Term(objective, objective.at, weight)
    sense = 1 if objective.kind == "excess" else -1
    return Term(objective, objective.at, weight, sense, objective.scale, objective.exponent)


def _limit_terms(plant: Plant, limit: Limit, scales: Scales | None) -> list[Term]:
    at, m3_per_unit = limit.at, 1.0
    if at.quantity == "level" and at.node and scales:
        node = plant.node(at.node)
        if isinstance(node, Reservoir):
            m3_per_unit = node.usable_m3 / (node.level(node.full_m3) - node.level(node.empty_m3))
        else:  # a river rises by about a metre for each multiple of its mean flow
            m3_per_unit = float(scales.mean_m3s[plant.nodes.index(node)])
    if at.quantity == "power":  # a MW takes the most water at the lowest head
        made = (specific_power(*pair) for pair in plant.outlets if at.node in (None, pair[0].name))
        m3_per_unit = 1 / min((mw for mw in made if mw > 1e-4), default=1.0)
    on_reservoir = at.node is not None and isinstance(plant.node(at.node), Reservoir)
    if on_reservoir and at.quantity == "level" and limit.kind in ("min", "max"):
        at, m3_per_unit = Place("storage", at.node), 1.0  # the MPC only approximates the level
    weight = -RANK_FACTORS[limit.rank] * scales.steepest * m3_per_unit if scales else 0.0
    if limit.kind == "steady":
        return [Term(limit, at, weight, sense, anchor=Anchor.SEASON_START) for sense in (1, -1)]
    anchor = Anchor.LAST_STEP if limit.kind in ("rise", "fall") else Anchor.ZERO
    return [Term(limit, at, weight, 1 if limit.kind in ("max", "rise") else -1, anchor=anchor)]
