"""Stable-Baselines3: its vector environment, and the algorithms that ``cdl train`` builds."""
