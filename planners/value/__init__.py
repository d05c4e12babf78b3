"""The water value, and the surfaces that represent it."""
