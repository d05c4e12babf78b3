"""The offline planners. Each computes the water value: the future benefit of stored water."""
