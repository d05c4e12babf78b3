"""Turn what a user typed for a period, a weight, a tick or a forecast into the thing itself."""

from adapters.choices.forecast import ChosenForecast, choose_forecast
from adapters.choices.options import parse_period, parse_weights, spell_step, with_tick

__all__ = [
    "ChosenForecast",
    "choose_forecast",
    "parse_period",
    "parse_weights",
    "spell_step",
    "with_tick",
]
