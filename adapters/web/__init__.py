"""The HTTP API, and the operator's console on top of it."""
