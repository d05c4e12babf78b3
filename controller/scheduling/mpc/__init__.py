"""The economic MPC: a nonlinear program in CasADi over the same plant that is simulated."""
