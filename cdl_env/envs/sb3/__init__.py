"""Stable-Baselines3: its vector environment, and its global state."""
