"""The piecewise-linear form of a plant: a mixed-integer program, solved with HiGHS."""
