"""The keys that a plant file may have. Quantities stay text here; the builders read them."""
