"""Trained policies: seating them as agents, saving them and loading them."""
