"""Presenting a fit: its scenario file, report and figures."""
