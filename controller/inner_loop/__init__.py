"""Trim: the PID between two schedules, and its tuning by VRFT."""
