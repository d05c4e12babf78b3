"""The keys of outlets and units, and of the reaches that they lead into."""

from typing import Annotated, TypeAlias

from pydantic import Field, Tag

from adapters.config.schema.values import (
    LIST,
    TABLE,
    TEXT,
    CurveField,
    Section,
    Share,
    TableSpec,
    Text,
    one_of,
)

TravelField: TypeAlias = Annotated[
    Annotated[Text, Tag(TEXT)]
    | Annotated[list[Text], Field(min_length=1), Tag(LIST)]
    | Annotated[dict[str, Share], Field(min_length=1), Tag(TABLE)],
    one_of("a time, a list of times, or a table of time = share"),
]


class ReachSpec(Section):
    """Where water goes."""

    to: str | None = None
    """The reservoir, run-of-river plant or point that gets the water. Default: it leaves."""
    travel_time: TravelField | None = None
    """How long the water takes: "6 h"; or a list of times, or a table of time = share."""
    loss: Share | None = None
    """The share that never arrives, such as "20 %"."""


SpillField: TypeAlias = Annotated[
    Annotated[str, Tag(TEXT)] | Annotated[ReachSpec, Tag(TABLE)],
    one_of('the name of a destination, or a table such as { to = "town", travel_time = "2 h" }'),
]


class HillChartSpec(TableSpec):
    """Efficiency by flow and net head. Give a file or points, with several flows at each head."""

    file: str | None = None
    """A table with a header. Its columns are found by their units."""
    columns: Annotated[list[str], Field(min_length=3, max_length=3)] | None = None
    """The file's three columns, where their units do not single them out."""
    points: list[Annotated[list[float], Field(min_length=3, max_length=3)]] | None = None
    """Rows of three numbers, in `units`."""
    units: Annotated[list[str], Field(min_length=3, max_length=3)] | None = None
    """The units of the three columns, such as ["m3/s", "m", "%"]."""


class PumpPowerSpec(Section):
    """What a pump draws. Give one of efficiency, hill_chart and by_flow."""

    tailwater: CurveField | None = None
    """The level below the plant: a level, or a curve of the whole release."""
    efficiency: CurveField | None = None
    """Between water and wire: a share, or a curve of head or of flow."""
    hill_chart: HillChartSpec | None = None
    """Efficiency by flow and head."""
    by_flow: CurveField | None = None
    """Power as a curve of flow alone. It needs no levels."""


class PowerSpec(PumpPowerSpec):
    """What it generates. Give one of efficiency, hill_chart, reference and by_flow."""

    reference: CurveField | None = None
    """Power as a curve of flow, measured at `reference_head` and scaled to other heads."""
    reference_head: Text | None = None
    """The head at which `reference` was measured."""


class OutageSpec(Section):
    """A time when an outlet is known to be out of service."""

    period: str
    """Two dates, both included, or two times: "2026-03-02..2026-03-13"."""
    available: Share = "0 %"
    """The share of the capacity that is left."""


class PenstockSpec(Section):
    """A waterway in which outlets lose head, by the square of their summed flow."""

    loss: Text
    """The head that is lost at `flow`, such as "3 m"."""
    flow: Text
    """The flow at which `loss` was measured."""


class PumpSpec(PumpPowerSpec):
    """A unit's pumping. Give one of efficiency, hill_chart and by_flow."""

    capacity: Text
    """The flow that it lifts."""
    least_flow: Text | None = None
    """At a variable speed, the least that it lifts. Default: its capacity."""


class WaterwaySpec(ReachSpec):
    """What outlets and units have in common."""

    power: PowerSpec | None = None
    """What it generates. Default: nothing."""
    penstock: str | None = None
    """The penstock that it draws from, among its reservoir's."""
    least_stable_flow: Text | None = None
    """It is either shut or passes at least this."""
    forbidden: list[str] = Field(default_factory=list)
    """Bands of flow to stay out of, such as "60 .. 90 m3/s". Their edges are allowed."""
    rough: list[str] = Field(default_factory=list)
    """Bands of flow that may be used, at `rough_cost`."""
    rough_cost: Text | None = None
    """What time in a rough band costs, such as "200 EUR/h" or "2 MWh/h"."""
    start_cost: Text | None = None
    """What a start costs, such as "300 EUR" or "5 MWh"."""
    stop_cost: Text | None = None
    """What a stop costs."""
    smallest_move: Text | None = None
    """Its flow changes by at least this, or not at all. It may always shut."""
    least_between_moves: Text | None = None
    """The least time from one change of its flow to the next."""
    outages: list[OutageSpec] = Field(default_factory=list)
    """Planned outages."""
    consent: bool = False
    """It opens only after an operator agrees."""
    notice: Text | None = None
    """It opens only this long after the opening is announced."""
    recorded: str | None = None
    """The series of its past flow. A run starts from it."""


class OutletSpec(WaterwaySpec):
    """Turbines, gates, a spillway or a diversion."""

    capacity: CurveField
    """The most that it passes: a flow, or a curve of level or of storage."""
    starts_at: list[Text] = Field(default_factory=list)
    """For a station known only as a whole: the flow from which each of its units runs."""


class UnitSpec(WaterwaySpec):
    """One turbine, pump or reversible machine, which Forebay starts and stops."""

    like: str | None = None
    """An earlier unit whose keys it takes, but for `outages`, `recorded` and those given here."""
    capacity: CurveField | None = None
    """The most that it passes when generating: a flow, or a curve of level or of storage."""
    pump: PumpSpec | None = None
    """It can lift water, from the reservoir that `to` names or else from outside the system."""
    least_on: Text | None = None
    """Once started, it runs for at least this long."""
    least_off: Text | None = None
    """Once stopped, it rests for at least this long."""
