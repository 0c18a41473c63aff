"""Watching prices, auditing reports, and penalties."""
