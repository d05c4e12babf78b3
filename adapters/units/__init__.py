"""Units as water engineers write them, and their factors to SI."""

from adapters.units.measures import Dimension
from adapters.units.quantities import (
    EXAMPLES,
    dimension_of,
    factor,
    familiar_dimension,
    is_day_of_flow,
    is_per_month,
    quantity,
    rate,
)

__all__ = [
    "EXAMPLES",
    "Dimension",
    "dimension_of",
    "factor",
    "familiar_dimension",
    "is_day_of_flow",
    "is_per_month",
    "quantity",
    "rate",
]
