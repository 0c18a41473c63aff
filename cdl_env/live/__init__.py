"""Using an agent on real sales, one period at a time."""
