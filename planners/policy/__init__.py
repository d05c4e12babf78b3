"""Release policies: simulating one, and finding the water value that it implies."""
