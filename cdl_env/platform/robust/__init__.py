"""The robust mechanism."""
