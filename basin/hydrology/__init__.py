"""What the rivers may do: inflow models, forecasts and scenarios."""
