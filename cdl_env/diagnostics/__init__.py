"""Warnings about a scenario and about how it was played. They never change a number."""
