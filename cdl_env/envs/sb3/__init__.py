"""Stable-Baselines3: its vector environment, and its models as stored policies."""
