"""Dynamic programming: the Bellman backup, its kernels and its hydrologic states."""
