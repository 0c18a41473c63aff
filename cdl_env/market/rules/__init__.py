"""Market rules: the interface, and the five that ship with the package."""
