"""`forebay tune`. All that it prints on stdout is TOML, ready for the plant file."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from adapters.config import PlantFile
from adapters.config.options import spell_step
from adapters.config.tuning_log import read_log
from adapters.series.intervals import StampsAt
from adapters.terminal import note, warn
from basin.errors import InputError
from basin.plant.network import Reservoir
from basin.plant.plant import Gains, Plant
from controller.inner_loop.pid import settling_pole
from controller.inner_loop.vrft import is_stable, tune
from controller.studies.experiment import Samples, experiment

_POOR_FIT = 0.5
_ROUNDING = 1e-5
"""A term below this share of the proportional gain is only the log's rounding."""


@dataclass(frozen=True)
class Request:
    """The options, as typed."""

    log: Path | None
    reservoir: str | None
    pole: float | None
    instruments: bool
    columns: Sequence[str]
    stamps: StampsAt | None
    seed: int


def run(site: PlantFile, request: Request) -> None:
    site.require_levels("tune")
    plant, reservoir = site.plant, _reservoir(site.plant, request.reservoir)
    pole = settling_pole(plant) if request.pole is None else request.pole
    if not 0 <= pole < 1:
        raise InputError(f"--pole is {pole:g}. Give a share from 0 to below 1, such as 0.8.")
    samples = _samples(site, reservoir, pole, request)
    note(samples.notes)
    try:
        fit = tune(
            samples.net_m3s,
            samples.storage_m3,
            samples.interval_s,
            pole,
            instruments=request.instruments,
        )
    except InputError as error:
        raise InputError(f"{samples.origin}: {error}") from error
    gains = _for_the_tick(fit.gains, samples, plant)
    explained = f"the gains explain {100 * max(fit.explained, 0):.1f} % of the filtered release"
    cure = "Check the columns and --stamps, or log larger and longer moves of the release."
    if not is_stable(gains, plant.tick_s):
        raise InputError(
            f"{samples.origin}: the fit gives a loop that would not settle ({_table(gains)}; "
            f"{explained}). {cure}"
        )
    if fit.explained < _POOR_FIT and request.log:
        warn(f"the fit is poor: the level is noisy, or does not follow these flows. {cure}")
    method = "instrumental variables" if request.instruments else "least squares"
    print(f"# Tuned on {samples.origin}")
    print(f"# {len(samples.net_m3s):,} samples {spell_step(samples.interval_s)} apart, by {method}")
    print(f"# Fit: {explained}")
    print(f"# Stable at a tick of {spell_step(plant.tick)}, aiming for a pole of {pole:.4g}")
    print(f"[reservoirs.{reservoir.name}.loop]")
    print(f"gains = {{ {_table(gains)} }}")


def _reservoir(plant: Plant, name: str | None) -> Reservoir:
    reservoirs = {reservoir.name: reservoir for reservoir in plant.reservoirs}
    if name is None and len(reservoirs) == 1:
        return plant.reservoirs[0]
    if name not in reservoirs:
        problem = f"There is no reservoir '{name}'" if name else "The plant has several reservoirs"
        raise InputError(f"{problem}. Give --reservoir one of {', '.join(reservoirs)}.")
    return reservoirs[name]


def _samples(site: PlantFile, reservoir: Reservoir, pole: float, request: Request) -> Samples:
    if request.log:
        return read_log(request.log, site, reservoir, request.columns, request.stamps or "start")
    if request.columns or request.stamps:
        raise InputError("--column and --stamps describe a log. Give --log, or remove them.")
    return experiment(site.plant, reservoir, pole, request.seed)


def _for_the_tick(fitted: Gains, samples: Samples, plant: Plant) -> Gains:
    """A reservoir is an integrator, so the loop's poles depend only on gain times interval."""
    ratio = samples.interval_s / plant.tick_s
    if ratio != 1:
        note(
            [
                f"the log's interval is {spell_step(samples.interval_s)}, so the gains are scaled "
                f"to the tick of {spell_step(plant.tick)}. It cannot show lags shorter than itself."
            ]
        )
    least = _ROUNDING * abs(fitted.proportional)
    p, i, d = (ratio * gain if abs(gain) > least else 0.0 for gain in astuple(fitted))
    # An integrator needs no integral term, so noise gives it either sign. A positive one diverges.
    return Gains(p, min(i, 0.0), d)


def _table(gains: Gains) -> str:
    return ", ".join(
        f"{name} = {gain:.5e}" if gain else f"{name} = 0.0" for name, gain in vars(gains).items()
    )
