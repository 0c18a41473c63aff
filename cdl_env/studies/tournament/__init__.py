"""Every pairing of a field of agents over a suite of markets, and the standings."""
