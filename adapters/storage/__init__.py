"""What is stored: plans, checkpoints and the state folder, in formats of their own."""
