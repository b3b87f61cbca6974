"""Which column holds what, and the names, numbers, units and dates in it."""
