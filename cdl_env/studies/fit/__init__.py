"""``cdl fit``: a market from a sales log."""
