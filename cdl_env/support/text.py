"""Small helpers for the text of reports and messages."""

import unicodedata
from collections.abc import Iterable


def printable(text: str) -> str:
    """Text with control characters written out: they can steer a terminal or break an SVG."""
    return "".join(
        ascii(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cs") else char
        for char in text
    )


def listed(words: Iterable[str]) -> str:
    """One or more words as ``a, b and c``."""
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def numbered(names: Iterable[str]) -> list[str]:
    """Make names distinct by adding `` #2``, `` #3``, … to those that repeat an earlier one."""
    given = list(names)
    taken = set(given)
    distinct: dict[str, None] = {}
    for name in given:
        if name in distinct:
            candidates = [f"{name} #{count}" for count in range(2, len(taken) + 2)]
            name = next(candidate for candidate in candidates if candidate not in taken)
            taken.add(name)
        distinct[name] = None
    return list(distinct)
