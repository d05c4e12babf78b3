"""Methods that give each reservoir a small problem of its own, with the others lumped together."""
