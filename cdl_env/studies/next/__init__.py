"""``cdl next``: the next prices, from a sales log and a saved ``Pricer``."""
