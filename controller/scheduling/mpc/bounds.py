"""The MPC's hard constraints. They are only physical ones, so that it is never infeasible."""

from itertools import count

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from basin.plant.network import Reservoir
from controller.scheduling.mpc.layout import FILLS, Layout
from controller.scheduling.mpc.problem import Problem


def variable_bounds(layout: Layout, problem: Problem, when: Conditions) -> tuple[Floats, Floats]:
    """Scaled bounds as [member, block, variable]. `when` includes the tail."""
    model, where = layout.model, layout.variables
    members, steps, _ = problem.scenarios.flows.shape
    low, high = np.zeros((2, members, len(when.seconds), where.size))

    free = np.isnan(problem.fixed)
    most = np.minimum(model.largest_flows * when.available, 1e3 * layout.units[where["flows"]])
    if (problem.state.storage < model.empty).any():  # where the program's curves are not true
        most[0] = np.minimum(most[0], model.capacities(problem.state.storage))
    ranges = problem.within(model, most[:steps]) if problem.ranges else (0.0, most[:steps])
    least_flows, most_flows = (np.where(free, end, problem.fixed) for end in ranges)
    high[:, :, where["flows"]] = most
    low[:, :steps, where["flows"]], high[:, :steps, where["flows"]] = least_flows, most_flows
    controlled = model.controlled
    low[1:, 0, controlled] = high[1:, 0, controlled] = high[:, steps:, controlled] = 0.0

    high[:, :steps, where["stored"]] = model.usable
    spill, lacking = _forced(layout, problem, least_flows, most_flows)
    high[:, :steps, where["spill"]], high[:, :steps, where["lacking"]] = spill, lacking
    low[:, :steps, where["stored"]] = -1e-9 * model.usable
    if _may_run_low(layout, problem):
        floor = _floor(layout, problem)
        low[:, :steps, where["stored"]] += floor
        # What is below empty cannot be released, but water from upstream may lift it again.
        is_dry = (floor < 0) & (np.arange(steps)[:, None] < layout.steps_until_fed)
        is_dry[:, 0] = is_dry[:, 0].any(axis=0)
        owns = model.reservoir_nodes[:, None] == model.outlet_nodes
        is_dry &= ~np.logical_or.accumulate((least_flows < 0) @ owns.T)  # or its pumps may
        high[:, :steps, where["flows"]][is_dry @ owns & free] = 0.0
        np.minimum(low, high, out=low)

    active = when.rate[:, layout.hinges] * model.net.terms["weight"][layout.hinges] != 0
    squared = model.net.terms["exponent"][layout.hinges] == 2  # these find zero unaided
    low[:, :, where["slack"]] = np.where(active & squared, -np.inf, 0.0)
    high[:, :, where["slack"]] = np.where(active, np.inf, 0.0)
    return low / layout.units, high / layout.units


def row_bounds(layout: Layout, problem: Problem, high: Floats) -> tuple[Floats, Floats]:
    """Bounds on the constraints. Those with nothing left to constrain are lifted."""
    rows, steps = layout.rows, problem.scenarios.flows.shape[1]
    upper = np.zeros((*high.shape[:2], rows.size))
    lower = np.full(upper.shape, -np.inf)
    lower[:, :steps, rows["balance"]], upper[:, steps:, rows["balance"]] = 0.0, np.inf
    for row, outlets in enumerate(layout.capacity_outlets, rows["capacity"].start):
        if outlets is not None:
            overridden = np.flatnonzero(~np.isnan(problem.fixed[:, outlets]).any(axis=1))
            upper[:, steps:, row] = upper[1:, 0, row] = upper[:, overridden, row] = np.inf
    upper[:, :, rows["hinge"]] = np.where(high[:, :, layout.variables["slack"]] > 0, 0.0, np.inf)
    return lower, upper


def _may_run_low(layout: Layout, problem: Problem) -> bool:
    """Whether losses alone might take a reservoir below empty. It errs towards yes."""
    model, when = layout.model, problem.when
    local = problem.scenarios.flows @ model.net.gains.T
    gain = local[..., model.reservoir_nodes] + np.minimum(local, 0.0) @ layout.drains
    gain -= np.abs(when.evaporation) * layout.largest_areas + when.demand.sum(axis=1, keepdims=True)
    gained = np.cumsum(gain * when.seconds[:, None], axis=1)
    return bool((problem.state.storage - model.empty + gained).min() < 0)


def _floor(layout: Layout, problem: Problem) -> Floats:
    """How far below empty losses take each reservoir with every outlet shut, with a margin.

    The program's losses do not stop at nothing as the simulator's do, which errs on the dry side.
    """
    model, when, rivers = layout.model, problem.when, problem.scenarios.flows
    seconds = when.seconds[:, None]
    drier = when._replace(evaporation=when.evaporation + 0.1 * np.abs(when.evaporation))
    storage = model.bottomless.roll_out(problem.state, drier, rivers, np.zeros(1)).storage
    evaporated = (
        drier.evaporation * seconds * [1.5 * r.area(r.empty_m3) for r in model.plant.reservoirs]
    )
    rounding = np.maximum(evaporated, 0.0) * (storage[:, :-1] < evaporated)
    taken = when.demand.sum(axis=1, keepdims=True) * seconds * layout.is_withdrawn_from
    rounding += 0.005 * taken * (storage[:, 1:] - model.empty < taken)
    lowest = storage[:, 1:] - rounding.cumsum(axis=1) - model.empty
    return np.asarray(np.minimum(lowest, 0.0))


def _forced(layout: Layout, problem: Problem, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Upper bounds on forced spill and on water lacking. Nearly always both are zero."""
    model, plant, seconds = layout.model, layout.model.plant, problem.when.seconds
    inflow = np.maximum(problem.scenarios.flows @ model.net.gains.T, 0.0)
    members, steps, _ = inflow.shape
    due = problem.state.in_transit.T[:steps]
    inflow[:, : len(due)] += due / seconds[: len(due), None]
    spill, lacking = np.zeros((2, members, steps, len(model.empty)))
    reservoirs, capacities = count(), model.capacities(problem.state.storage)
    for i, node in enumerate(plant.nodes):
        own, passed = plant.outlets_of(node), inflow[:, :, i]
        if isinstance(node, Reservoir):
            reservoir = next(reservoirs)
            sure = _sure_to_take(layout, problem, reservoir, capacities, most)
            free_storage = node.full_m3 - problem.state.storage[reservoir]
            if members > 1:  # the decision that they share may suit the driest
                sure[0] = min(sure[0], least[0, own].sum() + free_storage / seconds[0])
            if problem.ranking and node.when_full == "spill":  # only overflow may keep a limit
                sure = np.minimum(sure, least[:, own].sum(axis=1))
            lifted = np.maximum(-most[:, own], 0.0).sum(axis=1)
            may_fill = ((passed + lifted) * seconds).cumsum(axis=1) > free_storage
            spill[:, :, reservoir] = np.maximum(passed * 1.01 - sure, 0.0) * may_fill
            lacking[:, :, reservoir] = np.maximum(least[:, own], 0.0).sum(axis=1)
            lacking[:, :, reservoir] += np.maximum(-most, 0.0) @ (model.net.outlets["to"] == i)
            passed = spill[:, :, reservoir] + np.maximum(most[:, own], 0.0).sum(axis=1)
        for to in model.fed_nodes[i]:
            inflow[:, :, to] += passed.max(axis=1, keepdims=True)
    return spill, lacking


def _sure_to_take(
    layout: Layout, problem: Problem, index: int, capacities_now: Floats, most: Floats
) -> Floats:
    """The inflow that a reservoir can pass or store in each step, at whatever level that starts."""
    model, when, reservoir = layout.model, problem.when, layout.model.plant.reservoirs[index]
    own, now = model.plant.outlets_of(reservoir), problem.state.storage[index : index + 1]
    storages = np.concatenate([now, reservoir.empty_m3 + FILLS * reservoir.usable_m3])
    capacities = np.concatenate([capacities_now[None, own], layout.capacities_by_fill[:, own]])
    passed = np.minimum(capacities[:, None] * when.available[:, own], most[:, own]).sum(axis=2)
    if reservoir.capacity:
        passed = np.minimum(passed, reservoir.capacity(reservoir.curve(storages))[:, None])
    taken = passed + (reservoir.full_m3 - storages[:, None]) / when.seconds
    return np.concatenate([taken[0, :1], taken[1:, 1:].min(axis=0)])
