"""The one reader of users' data files.

A layout (`delimited` or one of `layouts`) turns a file into tables of raw text, and `files` picks
the layout. Everything else works on tables: numbers, stamps, units and gaps are read in one way.
"""

from adapters.series.columns import Column, pick, read_columns
from adapters.series.files import forget_files
from adapters.series.forecasts import Issued, read_forecasts
from adapters.series.series import SeriesSource, read_series
from adapters.series.timed import read_timed

__all__ = [
    "Column",
    "Issued",
    "SeriesSource",
    "forget_files",
    "pick",
    "read_columns",
    "read_forecasts",
    "read_series",
    "read_timed",
]
