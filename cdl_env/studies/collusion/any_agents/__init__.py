"""The collusion test for any agents: ``cdl collusion --agents``."""
