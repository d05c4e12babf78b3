"""A finished backtest, and its figures as `summary.json` and `steps.csv` hold them."""

from adapters.results.run import Run
from adapters.results.steps import steps_csv
from adapters.results.summary import summary_json

__all__ = ["Run", "steps_csv", "summary_json"]
