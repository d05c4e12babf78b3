"""The `recorded` baseline: the releases that were really made, run through the same simulator."""

from basin.arrays import zeroed
from basin.errors import InputError
from basin.physics.simulator import Simulator
from basin.physics.start import recorded_flows, records_of
from basin.plant.plant import Plant
from basin.time.series import Record
from controller.studies.trace import Trace


def unrecorded(plant: Plant) -> list[str]:
    """The reservoirs that have a record neither of their release nor of each outlet."""
    records = {reservoir.name: records_of(reservoir) for reservoir in plant.reservoirs}
    return [name for name, (whole, *each) in records.items() if not (whole or all(each))]


def recorded_series(plant: Plant) -> list[str]:
    """The series that it needs. An outlet's own may have gaps, where the whole release has none."""
    if names := unrecorded(plant):
        raise InputError(
            f"reservoirs.{names[0]} has no record of its release. Name the series as its "
            "`recorded`, or as that of each of its outlets."
        )
    records = map(records_of, plant.reservoirs)
    return [name for whole, *each in records for name in ([whole] if whole else each) if name]


def follow_record(simulator: Simulator, trace: Trace, record: Record) -> None:
    """Outlets with no record of their own share the rest of the release, the best first."""
    plant, model = simulator.plant, simulator.model
    while not simulator.finished:
        tick = plant.calendar.time_grid_from(simulator.time, 1, plant.tick)
        known = simulator.state.storage, simulator.available
        asked = zeroed(recorded_flows(model, record, tick, *known)[0])
        trace.add(
            simulator.advance(asked), asked, simulator.state.storage, simulator.state.in_transit
        )
