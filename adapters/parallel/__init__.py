"""Parallel execution: worker processes, a Dask cluster and checkpoints."""
