"""The adaptive mechanism."""
