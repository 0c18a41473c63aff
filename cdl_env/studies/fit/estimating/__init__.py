"""Estimating demand from a panel, and the market that the estimates support."""
