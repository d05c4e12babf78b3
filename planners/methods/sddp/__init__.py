"""Stochastic dual dynamic programming: `method` drives `passes`, on `stage` and `inflows`."""
