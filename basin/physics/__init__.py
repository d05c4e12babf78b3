"""The water balance and the power that it makes, as compiled kernels and a simulator."""
