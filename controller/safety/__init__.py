"""Guard: interlocks, bumpless transfer, and the last check on every setpoint."""
