"""Measure a plant's `Scales`: its typical flows, and its typical and largest water value."""

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.terms import Scales
from basin.plant.plant import Plant

_PROBES, _IDLE_SHARE = 40, 0.1


def measure_scales(
    plant: Plant, time_grid: Floats, rivers: Floats, drivers: Floats, is_sample: bool = False
) -> Scales:
    """Probe the objectives with releases from nothing to the flood of record.

    With `is_sample`, the flows are of a few days, which may be dry. There, and where pumps turn
    over more than the river brings, the machines' size stands in for the flows.
    """
    model = Model.memoryless(plant)
    natural = np.maximum(rivers @ model.natural_gains.T, 0.0)
    mean = np.maximum(np.nanmean(natural, axis=0), 1e-6)
    flood = np.maximum(np.nanmax(natural, axis=0), mean)
    if is_sample or plant.has_pumps:
        sizes = model.spans * [not outlet.is_gate for _, outlet in plant.outlets]
        turbined = np.bincount(model.outlet_nodes, sizes, len(mean))
        turbined = np.maximum(
            (turbined[:, None] * model.reaches).max(0),
            (turbined * model.reaches).max(1) * is_sample,
        )
        mean, flood = np.maximum(mean, _IDLE_SHARE * turbined), np.maximum(flood, turbined)

    when = model.conditions(time_grid, drivers, outages=False)
    per_second = np.abs(when.rate / when.seconds[:, None])
    senses = model.net.terms["sense"]
    seconds = float(np.median(when.seconds))
    thresholds = np.where(when.rate != 0, when.threshold * senses, np.inf).min(axis=0)
    strictest = np.where(np.isfinite(thresholds), thresholds, 0.0) * senses
    when = when.during(slice(0, 1))._replace(
        seconds=np.array([seconds]), threshold=strictest[None], power_pays=np.array([True])
    )
    start = model.at_rest(model.empty + 0.75 * model.usable)

    def slopes(rates: Floats, flows: Floats) -> Floats:
        """The steepest change of reward with each route's release, per m³."""
        steepest = np.zeros(len(model.routes))
        for i, route in enumerate(model.routes):
            node = model.outlet_nodes[route]
            releases = np.concatenate([[0], np.geomspace(mean[node] / 8, flood[node], _PROBES)])
            asked = np.zeros((len(releases), 1, len(plant.outlets)))
            asked[:, 0, route] = releases
            probe = when._replace(rate=rates[None] * seconds)
            scenarios = np.tile(flows, (len(releases), 1, 1))
            reward = model.roll_out(start, probe, scenarios, asked, by_route=True).reward
            chords = np.abs(reward[4:] - reward[:-4]) / (releases[4:] - releases[:-4])
            steepest[i] = chords.max() / seconds
        return steepest

    usual, wettest = np.nanmean(rivers, axis=0), np.nanmax(rivers, axis=0)
    highest = per_second.max(axis=0)
    steepest = max(slopes(highest, usual).sum(), slopes(highest, wettest).sum()) or 1 / seconds
    water_value = slopes(per_second.mean(axis=0) * (senses == 0), usual).max() or steepest / 10
    return Scales(mean, flood, float(water_value), float(steepest))
