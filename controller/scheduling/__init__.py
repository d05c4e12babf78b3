"""Schedule: the economic MPC, its fallback chain, and which planner is due."""
