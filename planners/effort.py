"""What a plan will cost to make, roughly, before any of it is done."""

from dataclasses import dataclass

from basin.time.calendar import DAY, YEAR_DAYS
from planners.dp.one_reservoir import is_one_reservoir
from planners.methods import corridor, neuro_dp
from planners.plan import Options
from planners.policy.evaluation import years_needed
from planners.training import Training
from planners.value.fitting import choose_grid, sample_count

HOPELESS_SECONDS, HOPELESS_BYTES = 6 * 3600.0, 8e9
_BASE_BYTES, _BASE_SECONDS = 3.2e8, 4.0


@dataclass(frozen=True)
class Effort:
    """On one core of an ordinary machine, within a factor of about three."""

    seconds: float
    bytes: float

    @property
    def is_hopeless(self) -> bool:
        return self.seconds > HOPELESS_SECONDS or self.bytes > HOPELESS_BYTES


def effort(training: Training, method: str, options: Options) -> Effort:
    plant, search = training.plant, training.search
    reservoirs = len(plant.reservoirs)
    routes = len(search.model.routes)
    stages = training.coarse_year.stages
    step_s = 1.5e-7 * len(plant.nodes)

    def searched(points: float, samples: int, surface_s: float, sweeps: float = 3.0) -> float:
        return sweeps * stages * points * samples * 25 * routes * (step_s + surface_s)

    if method in ("sdp", "ssdp"):
        grid = choose_grid(plant, options)
        points, coefficients = (
            float(grid.points[0]) ** reservoirs,
            (grid.points[0] + 2.0) ** reservoirs,
        )
        years = (training.period.end - training.period.start) / DAY / YEAR_DAYS
        states = round(years) if method == "ssdp" else options.classes or 5
        if grid.degree == 1 and is_one_reservoir(search):
            return Effort(
                _BASE_SECONDS + 6e-5 * training.year.stages * points,
                _BASE_BYTES + 400 * training.year.stages * points,
            )
        seconds = searched(points * states, 1 if method == "ssdp" else 5, 2e-10 * coefficients)
        return Effort(
            _BASE_SECONDS + seconds,
            _BASE_BYTES + 8 * stages * states * (points * (2 + 2 * routes) + 2 * coefficients),
        )
    if method == "corridor":
        each, centres = corridor.sizes(reservoirs, options)
        coefficients = (each + 2.0) ** reservoirs
        seconds = searched(
            each**reservoirs + centres, 6, 2e-10 * coefficients + 2e-9 * centres, sweeps=10
        )
        return Effort(_BASE_SECONDS + seconds, _BASE_BYTES + 24 * stages * coefficients)
    if method == "neuro-dp":
        units, samples = neuro_dp.sizes(reservoirs, options)
        return Effort(
            _BASE_SECONDS + searched(samples, 6 if reservoirs <= 5 else 3, 2e-8 * units, sweeps=10),
            _BASE_BYTES,
        )
    returns = 48 * sample_count(plant, options) * stages * (years_needed(training) - 2)
    evaluation = stages * (returns * step_s / 4 + 0.02 * reservoirs)
    seconds = {
        "policy-search": (options.restarts or 4) * 2.0 * routes * len(plant.nodes),
        "ad-rl": 1.5 * len(plant.nodes),
        "ad-dp": reservoirs * searched(50, 6, 5e-8),
        "mam-dp": reservoirs * searched(36, 6, 5e-8) / 3,
    }[method]
    return Effort(
        _BASE_SECONDS + evaluation + seconds, _BASE_BYTES + 1e8 * (method == "policy-search")
    )
