"""Estimate: sensor validation, and a Kalman filter on each reservoir."""
