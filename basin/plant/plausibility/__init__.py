"""Plausibility checks: what is legal in a plant file, but seldom meant."""
