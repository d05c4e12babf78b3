"""Unit commitment: which units run in each step, and in which zone of their curves."""
