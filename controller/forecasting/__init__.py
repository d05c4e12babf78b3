"""Forecast: the hydrologic state, and inflow scenarios for the horizon."""
