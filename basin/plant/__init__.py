"""A plant as its file describes it: river network, curves, objectives and limits."""
