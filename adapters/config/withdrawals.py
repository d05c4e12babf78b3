"""Withdrawals, and the limit or the objective that each one's shortfall counts in."""

from collections.abc import Mapping
from dataclasses import replace
from math import nan

from adapters import units
from adapters.config import outlets, schema
from adapters.config.goals import RANKS
from adapters.config.schema.outlets import ReachSpec
from adapters.config.scope import Scope, reader, season, varying
from basin.errors import suggest
from basin.plant.goals import Limit, Objective, Place
from basin.plant.network import Node, Reach, Withdrawal
from basin.time.calendar import DAY


def with_withdrawals(
    scope: Scope, spec: schema.PlantSpec, nodes: Mapping[str, Node]
) -> tuple[dict[str, Node], list[Limit | Objective]]:
    """The nodes with their withdrawals, the highest rank or cost first; and their goals."""
    built, found = dict(nodes), []
    for name, given in spec.withdrawals.items():
        here = scope / "withdrawals" / name
        demand = varying(here / "demand", given.demand, reader("flow", "not negative"), "flow")
        if (node := nodes.get(given.at)) is None:
            (here / "at").refuse(
                f"is '{given.at}', which is no reservoir, run-of-river plant or point. "
                f"{suggest(given.at, nodes)}"
            )
            continue
        _check(here, name, given, spec, node)
        rank = None if given.cost else RANKS[given.rank or "licence"]
        back = _return_flow(here / "return_flow", given.return_flow, node)
        one = Withdrawal(name, demand, season(here, given.season), back, rank)
        found.append((one, _goal(here, one, given)))
    for one, _ in sorted(found, key=lambda pair: _precedence(pair[1]), reverse=True):
        node = built[spec.withdrawals[one.name].at]
        built[node.name] = replace(node, withdrawals=(*node.withdrawals, one))
    return built, [goal for _, goal in found]


def _check(
    scope: Scope, name: str, given: schema.WithdrawalSpec, spec: schema.PlantSpec, node: Node
) -> None:
    others = {"limit": list(spec.limits), "objective": list(spec.objectives)}
    for kind, names in (others | {"outlet": [outlet.name for outlet in node.outlets]}).items():
        if name in names:
            scope.refuse(f"has the same name as the {kind} {name}. Rename one.")
    if given.rank and given.cost:
        scope.refuse("has both a rank and a cost for its shortfall. Keep one.")
    elif given.weight is not None and not given.cost:
        (scope / "weight").refuse("has no use without a cost. Remove it.")


def _return_flow(scope: Scope, given: schema.ReturnFlowSpec | None, node: Node) -> Reach:
    if given is None:
        return Reach()
    consumed, to = 1 - (scope / "share").share(given.share), given.to or node.spill.to
    if to is None or to == node.name:
        scope.refuse(f"needs a place below {node.name} to come back to. Name one with `to`.")
        return Reach()
    reach = outlets.reach(scope, ReachSpec(to=to, travel_time=given.travel_time))
    return replace(reach if given.to or given.travel_time else node.spill, loss=consumed)


def _goal(scope: Scope, withdrawal: Withdrawal, given: schema.WithdrawalSpec) -> Limit | Objective:
    """Its threshold stands for the demand, which `conditions` puts in its place."""
    at = Place("flow", given.at, withdrawal.name)
    if withdrawal.rank:
        return Limit(withdrawal.name, "min", at, 0.0, withdrawal.rank)
    cost = (scope / "cost").number(given.cost or "", units.money_per_m3, "positive") or nan
    weight, unit = 1.0 if given.weight is None else given.weight, units.currency(given.cost or "")
    return Objective(withdrawal.name, "deficit", at, unit, weight, scale=1 / cost / DAY, exponent=1)


def _precedence(goal: Limit | Objective) -> tuple[int, float]:
    return (goal.rank, 0.0) if isinstance(goal, Limit) else (0, goal.weight / goal.scale)
