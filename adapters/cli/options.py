"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

PlantPath = Annotated[Path, Argument(metavar="PLANT", help="The plant file.")]
DataFolder = Annotated[
    Path | None,
    Option(metavar="DIR", help="Where the plant's files are looked up. [default: beside it]"),
]
PlanPath = Annotated[Path, Option(metavar="FILE", help="A plan from `forebay plan`.")]
Dates = Annotated[
    str,
    Option(
        metavar="FROM..TO",
        help="Two dates, both included: 1962-01-01..1969-12-31. "
        "Or two times: 2020-08-19T00:00..2020-08-20T00:45.",
    ),
]
ForecastChoice = Annotated[
    str,
    Option(
        metavar="F",
        help="Inflow forecasts: none, perfect, skill:0.95 (synthetic, with that R²), "
        "skill:0.95..0.5 (falling with lead), or a file of issued forecasts.",
    ),
]
Horizon = Annotated[
    str | None,
    Option(metavar="TIME", help="How far forecasts reach. [default: 15d, or a file's own]"),
]
Seed = Annotated[int, Option(min=0, help="Seeds the random numbers.")]
StatePath = Annotated[Path, Option(metavar="DIR", help="The service's state folder.")]
PricesKnown = Annotated[
    str | None,
    Option(
        metavar="TIME", help="How far the true prices reach from each daily issue. [default: 7d]"
    ),
]
PriceForecast = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="The site's outlook of prices: a forward curve, or issued forecasts."
    ),
]
Tick = Annotated[
    str | None,
    Option(metavar="TIME", help="How often the inner loop runs. [default: the plant's tick]"),
]
