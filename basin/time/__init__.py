"""Time: the calendar, the stages of a year, and time series."""
