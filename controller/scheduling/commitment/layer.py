"""The commitment as a layer of its own: when it is due, and what the MPC is held to.

A mixed-integer program is too slow for every tick. It is solved on the expected inflows, when
prices, forecasts, availability or overrides change, and when the plant has strayed from it. The MPC
then keeps each outlet within its committed range of flow, and does the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil
from typing import Protocol

import numpy as np

from basin.arrays import Floats, zeroed
from basin.hydrology.scenarios import Scenarios
from basin.physics.linear.outlets import Held
from basin.physics.linear.solving import Effort
from basin.physics.model import Model
from basin.physics.terms import Scales
from basin.physics.wear import running
from basin.plant.concavity import is_concave
from basin.plant.machines import ScaledTurbine
from basin.plant.network import Node, Reservoir, RunOfRiver, zones
from basin.plant.plant import Plant
from basin.time.calendar import HOUR
from controller.forecasting.scenarios import InflowScenarios, expected_flows_on, steps_from
from controller.scheduling.commitment.milp import Milp, Ranges, Task
from controller.scheduling.inputs import DecisionInputs
from controller.scheduling.mpc.problem import NoSolution
from controller.snapshot import Alarm, Snapshot
from planners.plan import Plan

EFFORT = Effort(gap=1e-3, nodes=50, passes=0)
"""Counted in nodes and not in seconds, so that a backtest does not depend on the machine."""
_FEWEST_STEPS, _MOST_STEPS = 4, 96
_LONGEST_KEPT_S = 12 * HOUR
_STRAYED, _SURPRISE = 0.05, 0.1
"""Shares of a reservoir's volume, and of a price or a demand, that call for a new commitment."""


@dataclass(frozen=True, eq=False)
class Commitment:
    time_grid: Floats
    flows: Floats  # [step, outlet]
    least: Floats  # the same: the range that each is committed to
    most: Floats
    storage: Floats  # [time, reservoir]
    drivers: Floats  # [step, series]
    gap: float

    def steps(self, time_grid: Floats) -> tuple[list[int], int]:
        """Its step for each of the first intervals of `time_grid`, and how many it covers."""
        middles = (time_grid[:-1] + time_grid[1:]) / 2
        covered = (
            middles[middles < self.time_grid[-1]] if middles[0] > self.time_grid[0] else middles[:0]
        )
        return (self.time_grid.searchsorted(covered) - 1).tolist(), len(covered)


@dataclass(frozen=True, eq=False)
class Request:
    time_grid: Floats
    drivers: Floats
    task: Task


class CommitmentLayer(Protocol):
    @property
    def alarms(self) -> list[Alarm]: ...

    def __call__(self, due: Callable[[], Request] | None) -> Commitment | None:
        """Start a solve if one is `due`. Return a commitment if one has just become ready."""


class Committer:
    """Solves in this process: the layer of a backtest, and what the service's worker holds."""

    def __init__(self, plant: Plant, scales: Scales) -> None:
        """Gates' rules for moving are left out. Setpoint shaping keeps those, tick by tick."""

        def free_to_move(node: Node) -> Node:
            outlets = (
                replace(o, smallest_move_m3s=0.0, least_between_moves_s=0.0) for o in node.outlets
            )
            return replace(node, outlets=tuple(outlets))

        self._model = Model.exact(
            replace(plant, nodes=tuple(map(free_to_move, plant.nodes))), scales
        )
        self._milp, self.alarms, self.runs = Milp(self._model, scales), list[Alarm](), 0

    def __call__(self, due: Callable[[], Request] | None) -> Commitment | None:
        if due is None:
            return None
        try:
            self.alarms = []
            return self.commit(due())
        except NoSolution as error:
            self.alarms = [failed(str(error))]
            return None

    def commit(self, request: Request, effort: Effort = EFFORT) -> Commitment:
        found, self.runs = self._milp(request.task, effort), self.runs + 1
        ranges = pinned(found.ranges, found.flows, feeders(self._model.plant))
        return Commitment(
            request.time_grid,
            found.flows,
            *ranges,
            found.run.storage[0],
            request.drivers,
            found.gap,
        )


def failed(cause: str) -> Alarm:
    message = f"The units could not be committed anew: {cause}. The last commitment stands."
    return Alarm("replan.commitment", "warning", message)


@lru_cache(maxsize=16)
def has_commitment_layer(plant: Plant) -> bool:
    """A reference curve, or a forbidden band alone, does not call for one: the guard sees to it."""
    return any(
        outlet.unit
        or outlet.wear.charged_to
        or not (isinstance(outlet.power, ScaledTurbine) or is_concave(node, outlet))
        for node, outlet in plant.outlets
    )


@lru_cache(maxsize=16)
def feeders(plant: Plant) -> tuple[bool, ...]:
    """[outlet]: whether it feeds a power house whose curve would mislead a local solver."""
    houses = set[str | None]()
    for node in reversed(plant.nodes):
        is_rough = isinstance(node, RunOfRiver) and any(
            one.wear.charged_to or not is_concave(node, one) for one in node.outlets
        )
        if is_rough or (not isinstance(node, Reservoir) and node.spill.to in houses):
            houses.add(node.name)
    return tuple(
        isinstance(node, Reservoir) and one.reach.to in houses for node, one in plant.outlets
    )


def pinned(ranges: Ranges, flows: Floats, outlets: tuple[bool, ...]) -> Ranges:
    return np.where(outlets, flows, ranges[0]), np.where(outlets, flows, ranges[1])


def commitment_basis(plant: Plant, plan: Plan, snapshot: Snapshot, available: Floats) -> str:
    """A key whose change makes a commitment due."""
    kept_s = min(_LONGEST_KEPT_S, _steps(plant) * plant.step_s / 4)
    period = (snapshot.time + plant.calendar.offset_s) // max(kept_s, plant.step_s)
    issues = sorted((name, forecast.issued_at) for name, forecast in snapshot.forecasts.items())
    overrides = sorted((n, o.release_m3s, o.until, o.outlet) for n, o in snapshot.overrides.items())
    usable = available.round(2).tolist()
    return f"{period:.0f} {snapshot.mode} {plan.data} {issues} {overrides} {usable}"


def has_strayed(model: Model, last: Commitment | None, inputs: DecisionInputs, held: Held) -> bool:
    """Whether the plant is not where a commitment from an earlier step expected it."""
    plant, time_grid = model.plant, inputs.ensemble.time_grid[:2]
    if last is None or not (steps := last.steps(time_grid)[0]):
        return True
    t, drivers = steps[0], inputs.drivers[0]
    if (np.abs(drivers - last.drivers[t]) > _SURPRISE * np.abs(last.drivers).mean(axis=0)).any():
        return True
    if t == 0:
        return False
    expected = [np.interp(time_grid[0], last.time_grid, own) for own in last.storage.T]
    before, now = running(model, last.flows[t - 1 : t + 1])
    is_unit = [bool(outlet.unit) for _, outlet in plant.outlets]
    return bool(
        (np.abs(inputs.state.storage - expected) > _STRAYED * model.usable).any()
        or ((held.running != before) & (held.running != now) & is_unit).any()
    )


def expected_inflows(plant: Plant, plan: Plan, inputs: DecisionInputs) -> InflowScenarios:
    """Over the commitment's horizon: the ensemble's mean, and then the inflow model's course."""
    time_grid = steps_from(plant, inputs.ensemble.time_grid[0], _steps(plant))
    flows = expected_flows_on(plan.inflows, inputs.ensemble, inputs.antecedent, time_grid)[0]
    return replace(inputs.ensemble, time_grid=time_grid, scenarios=Scenarios.equally_likely(flows))


def committed(model: Model, last: Commitment | None, inputs: DecisionInputs, held: Held) -> Ranges:
    """The MPC's ranges. With no commitment for now, each unit stays as it is."""
    plant, time_grid = model.plant, inputs.ensemble.time_grid
    least, most = np.zeros((2, *inputs.fixed.shape))
    most += np.inf
    steps, count = last.steps(time_grid) if last else ([], 0)
    if last and count:
        least[:count], most[:count] = last.least[steps], last.most[steps]
        _lead_on(plant, last.flows[steps[-1] :], least[count - 1], most[count - 1])
    planned = (
        running(model, last.flows[steps])
        if last and count
        else np.full((1, len(held.flows)), np.nan)
    )
    begins = time_grid[:-1] - time_grid[0]
    for o, (_, outlet) in enumerate(plant.outlets):
        if outlet.unit and (state := zeroed(held.running)[o]) != planned[0, o]:
            least_s = outlet.unit.least_on_s if state else outlet.unit.least_off_s
            stays = begins + held.switched_s[o] < least_s - 1e-6 if count else begins >= 0
            allowed = zones(outlet.bands, model.largest_flows[o], -model.pump_capacities[o])
            own = [zone for zone in allowed if np.sign(sum(zone)) == state] or [(0.0, 0.0)]
            flow = float(zeroed(held.flows[o]))
            least[stays, o], most[stays, o] = min(
                own, key=lambda zone: max(zone[0] - flow, flow - zone[1])
            )
    return least, most


def _lead_on(plant: Plant, flows: Floats, least: Floats, most: Floats) -> None:
    """Under a ramp, the MPC's last step must lead on to the `flows` that are committed from there.
    It cannot see the start or the stop that they prepare."""
    ramps = (one.at for one in plant.limits if one.kind in ("rise", "fall"))
    stations = {at.node for at in ramps if at.quantity in ("flow", "power")}
    for reservoir in plant.reservoirs if len(flows) > 1 else ():
        own = plant.outlets_of(reservoir)
        below = {one.reach.to for one in reservoir.outlets} - {r.name for r in plant.reservoirs}
        if stations & {None, reservoir.name, *below} and any(o.unit for o in reservoir.outlets):
            now, then = flows[:2, own].sum(axis=1)
            if not np.isclose(now, then, rtol=0.01):
                (least if then > now else most)[own] = flows[0, own]


def _steps(plant: Plant) -> int:
    units = (outlet.unit for _, outlet in plant.outlets if outlet.unit)
    longest = max((unit.least_on_s + unit.least_off_s for unit in units), default=0.0)
    steps = ceil(max(plant.control.commitment_s, longest) / plant.step_s - 1e-9)
    return int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
