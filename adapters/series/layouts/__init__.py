"""Agencies' layouts. Each yields a table for each site or series, or none for another's file."""
