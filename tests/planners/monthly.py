"""Small monthly plants whose rivers come in the wrong season, so that storage matters."""

from basin.plant.goals import Objective, Place
from basin.time.calendar import Period, Season
from planners.training import Training
from tests.basin.builders import FULL, gate, lake, plant, turbine, two_rivers, years

RECORD = two_rivers(90, "month", persistence=0.3)
TRAINED = years(50)
UNSEEN = Period(TRAINED.end, years(90).end)


def _sales(name, outlet, rate, season=None):
    place = Place("flow", name, outlet)
    more = {"season": season} if season else {}
    return Objective(f"{name}-{rate}", "benefit", place, "$", rate=rate, **more)


def _monthly(*nodes, **more):
    return plant(*nodes, step="month", **more)


_DRY = Season(181, 303)
PLANTS = {
    "one-hydro": _monthly(lake(turbine(80), full=6 * FULL)),
    "one-canal": _monthly(
        lake(gate(110), full=8 * FULL),
        objectives=[_sales("lake", "gate", 1.0), _sales("lake", "gate", 2.0, _DRY)],
    ),
    "two-hydro": _monthly(
        lake(turbine(90, "low"), name="top", full=8 * FULL),
        lake(turbine(150), name="low", river="side", full=5 * FULL),
    ),
    "two-canal": _monthly(
        lake(gate(100, "low"), name="top", full=9 * FULL),
        lake(gate(200), name="low", river="side", full=6 * FULL),
        objectives=[
            _sales("top", "gate", 0.5),
            _sales("low", "gate", 1.0),
            _sales("low", "gate", 2.0, _DRY),
        ],
    ),
}
TRAININGS = {name: Training(site, RECORD, TRAINED) for name, site in PLANTS.items()}
