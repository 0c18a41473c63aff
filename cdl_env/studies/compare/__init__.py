"""Several agents on the same markets and shocks, over a grid of settings."""
