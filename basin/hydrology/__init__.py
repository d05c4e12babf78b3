"""Hydrology: inflow models, forecasts and scenarios."""
