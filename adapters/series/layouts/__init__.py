"""Agencies' layouts. Each yields a table for each site or series, or none if it does not fit."""
