"""Tabular Q-learning, which the agent ``q_learning`` and the collusion study share."""
