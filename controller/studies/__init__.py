"""Runs against a simulated plant: backtests, baselines and Pareto fronts."""
