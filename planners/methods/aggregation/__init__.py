"""Aggregation–decomposition: a small problem for each reservoir, with the others lumped together.

Sections and equations are those of the paper on aggregation–decomposition reinforcement learning
(AD-RL).
"""
