"""`steps.xml`: a backtest's flows, levels and power, for Delft-FEWS."""

from collections.abc import Iterator

from adapters.results.pi import Signal, pi_xml
from adapters.results.run import Run
from adapters.results.steps import UNITS, levels, places, readings
from controller.trace import Trace


def steps_xml(run: Run) -> str:
    description = (
        f"Backtest of {run.plant.site}{', on synthetic data' if run.synthetic else ''}. "
        f"Controller: {run.controller}. Forecast: {run.forecast}."
    )
    return pi_xml(_signals(run.trace), run.trace.edges, run.plant.calendar, description)


def _signals(trace: Trace) -> Iterator[Signal]:
    for i, lake in enumerate(trace.model.plant.reservoirs):
        yield Signal(lake.name, "setpoint", "m3/s", trace.setpoints[:, i])
        yield Signal(lake.name, "release", "m3/s", trace.releases[:, i])
        yield Signal(lake.name, "level", "m", levels(lake, trace.storage[:, i]))
        yield Signal(lake.name, "inflow", "m3/s", trace.inflow[:, i])
        yield Signal(lake.name, "storage", "m3", trace.storage[:, i])
    for place in places(trace):
        location = str(place).rpartition(".")[0]
        yield Signal(location, place.quantity, UNITS[place.quantity], readings(trace, place))
