"""Keeping users' text inert."""

import unicodedata


def printable(text: str) -> str:
    """Text with control characters written out, so that they cannot steer a terminal or break an SVG."""
    return "".join(
        ascii(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cs") else char for char in text
    )
