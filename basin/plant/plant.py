"""A whole plant, as its file describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

from basin.errors import InputError
from basin.plant.caution import NO_CAUTION, Caution
from basin.plant.goals import FromSeries, Limit, Objective
from basin.plant.network import (
    Node,
    Outlet,
    Point,
    Reservoir,
    Withdrawal,
    merit_order,
    reaches_from,
)
from basin.time.calendar import DAY, Calendar, Step, nominal_seconds


@dataclass(frozen=True)
class Gains:
    """Discrete PID gains per tick, in m³/s per m³ of storage below its reference. All are ≤ 0."""

    proportional: float
    integral: float = 0.0
    derivative: float = 0.0


@dataclass(frozen=True)
class Loop:
    """One reservoir's inner loop."""

    gains: Gains | None = None  # None: what VRFT gives on a noise-free reservoir
    band: float = 0.1  # the share of the planned release that it may add or hold back
    dead_band_m: float = 0.0075
    level_noise_m: float = 0.01  # the standard deviation of the level sensor


@dataclass(frozen=True)
class Control:
    horizon_s: float | None = None  # the MPC looks no further, however long the forecast
    members: int = 5  # an ensemble is reduced to this many
    deadline_s: float | None = None  # for each solve; None: see `Plant.deadline_s`
    blind_after_s: float | None = None  # with no valid level; None: see `Plant.blind_after_s`
    transfer_s: float = 1800.0  # the duration of a bumpless transfer
    level_ages_s: tuple[tuple[str, float], ...] = ()  # by reservoir, where the site sets `max_age`
    breach_probability: float = 0.25  # above this, a later breach counts in its rank
    commitment_s: float = 2 * DAY  # how far ahead units are committed
    caution: Caution = NO_CAUTION


@dataclass(frozen=True)
class Planning:
    seasonal: Literal["monthly", "quarterly", "yearly", "never"] = "quarterly"
    weekly_s: float = DAY  # between runs of the weekly layer, when no forecast prompts one
    learn: bool = False  # seasonal reruns also train on what has been recorded since
    weekly_layer: Literal["auto", "always", "never"] = "auto"  # auto: only for a plan on a grid
    price_level: bool = True  # whether the water value follows the level of prices


@dataclass(frozen=True, eq=False)
class Plant:
    site: str
    calendar: Calendar
    step: Step
    tick: Step
    nodes: tuple[Node, ...]  # from upstream to downstream
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...] = ()
    loops: Mapping[str, Loop] = field(default_factory=dict)
    control: Control = Control()
    planning: Planning = Planning()
    units: Literal["metric", "us"] = "metric"  # in what operators read

    @property
    def tick_s(self) -> float:
        return nominal_seconds(self.tick)

    @property
    def step_s(self) -> float:
        return nominal_seconds(self.step)

    @property
    def deadline_s(self) -> float:
        return self.control.deadline_s or min(self.tick_s / 2, 20.0)

    @cached_property
    def blind_after_s(self) -> tuple[float, ...]:
        """[reservoir]. A level that is sent only on change serves for as long as its `max_age`."""
        usual, ages = max(3 * self.tick_s, 1800.0), dict(self.control.level_ages_s)
        given = self.control.blind_after_s
        return tuple(given or max(usual, ages.get(r.name, 0.0)) for r in self.reservoirs)

    @cached_property
    def reservoirs(self) -> tuple[Reservoir, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Reservoir))

    @cached_property
    def outlets(self) -> tuple[tuple[Node, Outlet], ...]:
        """Every outlet with its node. Arrays of outlet flows follow this order."""
        return tuple((node, outlet) for node in self.nodes for outlet in node.outlets)

    @cached_property
    def withdrawals(self) -> tuple[tuple[Node, Withdrawal], ...]:
        """Every withdrawal with its node. Arrays by withdrawal follow this order."""
        return tuple((node, one) for node in self.nodes for one in node.withdrawals)

    @cached_property
    def outlet_names(self) -> tuple[str, ...]:
        """As `<node>/<outlet>`, in the order of `outlets`."""
        return tuple(f"{node.name}/{outlet.name}" for node, outlet in self.outlets)

    @cached_property
    def rivers(self) -> tuple[str, ...]:
        """The names of the inflow series. They are uncertain."""
        return tuple(sorted({name for node in self.nodes for name, _ in node.inflows}))

    @cached_property
    def drivers(self) -> tuple[str, ...]:
        """The series that set prices, demands, limits or evaporation. They are taken as known."""
        values = [reservoir.evaporation for reservoir in self.reservoirs]
        values += [value for goal in self.objectives for value in (goal.rate, goal.threshold)]
        values += [limit.value for limit in self.limits]
        values += [withdrawal.demand for _, withdrawal in self.withdrawals]
        return tuple(sorted({value.name for value in values if isinstance(value, FromSeries)}))

    @cached_property
    def prices(self) -> tuple[str, ...]:
        """The drivers that power is sold at."""
        rates = (goal.rate for goal in self.objectives if goal.kind == "revenue")
        return tuple(sorted({rate.name for rate in rates if isinstance(rate, FromSeries)}))

    @cached_property
    def price_columns(self) -> list[int]:
        """Their places among the drivers."""
        return [self.drivers.index(name) for name in self.prices]

    @property
    def is_large(self) -> bool:
        """Whether shortcuts that pay for a few reservoirs cost more than they save."""
        return len(self.reservoirs) > 12

    @property
    def has_price_level(self) -> bool:
        return self.planning.price_level and bool(self.prices)

    @cached_property
    def forecast_names(self) -> tuple[str, ...]:
        """All that may be forecast, as their topics are named after `forecast/`."""
        return (*self.rivers, *self.drivers, *map(outlook_name, self.prices))

    @cached_property
    def merit(self) -> tuple[int, ...]:
        """[outlet]: its place in its node's merit order, from 0 for the best."""
        orders = map(merit_order, self.nodes)
        return tuple(order.index(o) for order in orders for o in range(len(order)))

    @cached_property
    def has_memory(self) -> bool:
        """Whether flows before a start matter: through water in transit, a ramp or wear."""
        travels = any(reach.travel_s for node in self.nodes for reach in reaches_from(node))
        kinds = {goal.kind for goal in self.limits} | {goal.kind for goal in self.objectives}
        wears = any(o.unit or o.wear.charged_to or o.smallest_move_m3s for _, o in self.outlets)
        return travels or wears or bool(kinds & {"rise", "fall", "change"})

    @cached_property
    def has_pumps(self) -> bool:
        return any(outlet.pump for _, outlet in self.outlets)

    @cached_property
    def wear_weights(self) -> tuple[float, ...]:
        """[outlet]: what a unit of its costs of wear counts for among the objectives."""
        weights: dict[str | None, float] = {goal.name: goal.weight for goal in self.objectives}
        return tuple(weights.get(outlet.wear.charged_to, 0.0) for _, outlet in self.outlets)

    @cached_property
    def stored_credit(self) -> tuple[float, ...]:
        """[reservoir]: the `stored` credits for a m³, in the weighted objective."""
        return tuple(
            sum(g.sign * g.weight * dict(g.stored).get(r.name, 0.0) for g in self.objectives)
            for r in self.reservoirs
        )

    def node(self, name: str) -> Node:
        return next(node for node in self.nodes if node.name == name)

    def outlets_of(self, node: Node) -> slice:
        """A node's part of an array of outlet flows."""
        return self._outlet_slices[node.name]

    def loop(self, reservoir: Reservoir) -> Loop:
        return self.loops.get(reservoir.name) or Loop()

    def weighted(self, weights: Mapping[str, float]) -> "Plant":
        """The same plant with other weights on some objectives."""
        names = [objective.name for objective in self.objectives]
        for name in weights:
            if name not in names:
                raise InputError(f"There is no objective '{name}'. Choose from {', '.join(names)}.")
        objectives = (replace(o, weight=weights.get(o.name, o.weight)) for o in self.objectives)
        return replace(self, objectives=tuple(objectives))

    def cautious(self, weight: float | None) -> "Plant":
        """The same plant with another weight on the worst outcomes, if one is given."""
        if weight is None:
            return self
        caution = replace(self.control.caution, weight=weight)
        return replace(self, control=replace(self.control, caution=caution))

    @cached_property
    def _outlet_slices(self) -> dict[str, slice]:
        slices, first = {}, 0
        for node in self.nodes:
            slices[node.name] = slice(first, first + len(node.outlets))
            first += len(node.outlets)
        return slices


def outlook_name(price: str) -> str:
    """Of the site's long forecast of a price, which stands beside the day-ahead market's."""
    return f"{price}/outlook"


SignalKind: TypeAlias = Literal["level", "flow", "flag", "driver", "forecast"]


def signal_kinds(plant: Plant) -> dict[str, SignalKind]:
    """Every signal that the plant may send, by name."""
    kinds: dict[str, SignalKind] = dict.fromkeys(plant.drivers, "driver")
    kinds |= dict.fromkeys(plant.rivers, "flow")
    for node in plant.nodes:
        if isinstance(node, Reservoir) or (isinstance(node, Point) and node.rating):
            kinds[f"{node.name}/level"] = "level"
        if isinstance(node, Reservoir):
            kinds |= {f"{node.name}/release": "flow", f"{node.name}/remote": "flag"}
            kinds |= {f"{node.name}/{outlet.name}/flow": "flow" for outlet in node.outlets}
            kinds |= {f"{node.name}/{one.name}/state": "flag" for one in node.outlets if one.unit}
        kinds |= {f"{node.name}/{outlet.name}/available": "flag" for outlet in node.outlets}
    return kinds | {f"forecast/{name}": "forecast" for name in plant.forecast_names}
