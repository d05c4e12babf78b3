"""The guard's limits that no one release settles: on power, and on the river below the dams.

They are judged on the simulator, by where the setpoints would settle if they were held. If one is
broken, a search moves all the outlets that Forebay may move. It takes these limits and each
reservoir's own bounds in one order, so a lower rank of either kind gives way to a higher.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from basin.arrays import Flags, Floats, Ints, zeroed
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.start import instant
from basin.physics.terms import Anchor
from basin.plant.goals import Limit
from basin.plant.network import Reservoir
from controller.safety.feasible_range import GuardInputs
from controller.safety.guard import FeasibleRange
from controller.scheduling.ranked_search import distance, in_bands, ranked_search
from controller.scheduling.schedule import Schedule

_ROUNDING = 1e-6
"""A share of a limit's value. No outlet moves for a smaller gain."""


@lru_cache(maxsize=16)
def river_terms(model: Model) -> Ints:
    def is_ours(k: int) -> bool:
        at = model.terms[k].at
        return at.quantity == "power" or not isinstance(model.plant.node(at.node or ""), Reservoir)

    limits = (k for k, term in enumerate(model.terms) if isinstance(term.goal, Limit))
    return np.array(list(filter(is_ours, limits)), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class RiverLimits:
    """One tick's. Arrays by limit follow `terms`. Flows are those of all the plant's outlets."""

    model: Model
    inputs: GuardInputs
    schedule: Schedule

    @cached_property
    def terms(self) -> Ints:
        """Those in force. Power is left out while any level is only guessed."""
        plant, terms = self.model.plant, river_terms(self.model)
        is_blind = any(
            self.inputs.estimate.is_blind(plant, i) for i in range(len(plant.reservoirs))
        )
        is_power = np.array([self.model.terms[k].at.quantity == "power" for k in terms], dtype=bool)
        return np.asarray(terms[(self.inputs.when.rate[0, terms] != 0) & ~(is_power & is_blind)])

    @cached_property
    def limits(self) -> list[Limit]:
        return [goal for k in self.terms if isinstance(goal := self.model.terms[k].goal, Limit)]

    def beyond(self, flows: Floats, rivers: Sequence[float] = ()) -> Floats:
        """[candidate, limit]: how far each is broken, in its own unit; negative if it is kept."""
        terms = self.model.net.terms[self.terms]
        return np.asarray(terms["sense"] * (self._readings(flows, rivers) - self._thresholds))

    @cached_property
    def schedule_knows_better(self) -> Flags:
        """[limit]: where the schedule's simulation is surer than the settled flows.

        It is, if a tick is a whole step; if water comes by routes of unlike length; and if a
        river that joins has no gauge.
        """
        model, plant = self.model, self.model.plant
        if not self.schedule.conceded or plant.tick == plant.step:
            return np.full(len(self.terms), bool(self.schedule.conceded))
        ungauged = (model.net.gains[:, np.isnan(self.inputs.estimate.rivers)] != 0).any(axis=1)
        ungauged[model.reservoir_nodes] = False
        return np.array(
            [
                node != NONE
                and not anchor
                and (
                    ungauged @ model.river_reaches[:, node] > 0 or len(model.travel_times[node]) > 1
                )
                for node, anchor in model.net.terms[["node", "anchor"]][self.terms].tolist()
            ],
            dtype=bool,
        )

    @cached_property
    def give(self) -> Floats:
        """[limit]: how far the schedule lets each give way."""
        give = np.array(self.schedule.conceded)[self.terms] if self.schedule.conceded else 0.0
        if self.schedule_knows_better.any():
            planned = self.beyond(self.schedule.flows[:1], self.schedule.rivers)[0]
            give = np.fmax(give, np.where(self.schedule_knows_better, planned, 0.0))
        return np.zeros(len(self.terms)) + give

    def kept(
        self, flows: Floats, ranges: Sequence[FeasibleRange], movable: Flags, give: Floats
    ) -> tuple[Floats, str | None]:
        """The nearest flows that keep all limits in order, and the limit that moved them."""
        plant, rounding = self.model.plant, _ROUNDING * (1 + np.abs(zeroed(self._thresholds)))
        broken = self.beyond(flows[None])[0] > give + rounding
        if not (broken.any() and movable.any()):
            return flows, None
        spans = [plant.outlets_of(reservoir) for reservoir in plant.reservoirs]
        own = [
            (span, bound) for span, one in zip(spans, ranges, strict=True) for bound in one.bounds
        ]
        places = [(-bound.tier, 2 * bound.is_level) for _, bound in own] + [
            (-2 * limit.rank, 1) for limit in self.limits
        ]
        order = sorted(range(len(places)), key=places.__getitem__)

        def keys(tried: Floats) -> Floats:
            over = [bound.beyond(tried[:, span]) - bound.give for span, bound in own]
            over = [*over, *np.round((self.beyond(tried) - give) / rounding).T]
            too_much = sum(
                np.fmax(tried[:, span].sum(axis=1) - max(one.most, flows[span].sum()), 0.0)
                for span, one in zip(spans, ranges, strict=True)
            )
            physics = (too_much, in_bands(self.model, tried))
            return np.column_stack(
                [*physics, *np.fmax(over, 0.0)[order], distance(self.model, tried, flows)]
            )

        high = flows.copy()
        for span, one in zip(spans, ranges, strict=True):
            high[span] = np.fmax(one.capacities, 0.0)
            for station in one.stations:  # the search may stop its pumps, but not reverse them
                high[span][station.outlets] *= not (flows[span][station.outlets] < 0).any()
        low = np.where(movable, np.minimum(flows, 0.0), flows)
        found = ranked_search(self.model, flows, low, np.where(movable, high, flows), keys)
        highest = max(
            (limit for limit, is_broken in zip(self.limits, broken, strict=True) if is_broken),
            key=lambda limit: limit.rank,
        )
        return found, highest.name

    def excusing(self, names: Collection[str]) -> Floats:
        """A `give` that lifts the named limits, and lets no other give way."""
        return np.array([np.inf if limit.name in names else 0.0 for limit in self.limits])

    @cached_property
    def _thresholds(self) -> Floats:
        inputs, anchor = self.inputs, self.model.net.terms["anchor"][self.terms]
        thresholds = inputs.when.threshold[0, self.terms]
        if anchor.any():
            last = self._readings(zeroed(inputs.outflow.flows)[None])[0]
            last = np.where(np.isnan(inputs.outflow.flows).any(), np.nan, last)
            ramped = last + thresholds * inputs.elapsed_s / inputs.when.seconds[0]
            steady = inputs.estimate.state.anchors[self.terms] + thresholds
            thresholds = np.select(
                [anchor == Anchor.LAST_STEP, anchor == Anchor.SEASON_START],
                [ramped, steady],
                thresholds,
            )
        return np.asarray(thresholds)

    def _readings(self, flows: Floats, given: Sequence[float] = ()) -> Floats:
        """Under the rivers as they are, unless others are `given`."""
        model, estimate = self.model.steady, self.inputs.estimate
        rivers = np.broadcast_to(
            zeroed(given or estimate.rivers), (len(flows), 1, len(estimate.rivers))
        )
        run = model.roll_out(model.at_rest(estimate.storage), self._instant, rivers, flows[:, None])
        return np.asarray(run.readings[:, 0, model.net.terms["reading"][self.terms]])

    @cached_property
    def _instant(self) -> Conditions:
        return instant(self.inputs.when)


def eased(feasible: FeasibleRange, flows: Floats) -> FeasibleRange:
    """A reservoir's range, with each bound giving way as far as `flows` need."""
    bounds = [replace(b, give=float(np.fmax(b.give, b.beyond(flows)))) for b in feasible.bounds]
    return replace(feasible, bounds=bounds)
