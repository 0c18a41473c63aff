"""Checks on prices, audits of reports, and penalties."""
