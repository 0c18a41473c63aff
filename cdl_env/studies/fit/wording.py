"""Users' names inside messages."""

import re
from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names in quotes, with a count in place of those beyond ``most``."""
    quoted = [f"{name[:60]!r}" for name in names]
    return ", ".join(quoted[:most]) + (
        f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    )


def flag(option: str, *values: str) -> str:
    """An option once for each value, ready to paste into a shell."""

    def word(value: str) -> str:
        if re.fullmatch(r"[\w.-]+", value):
            return value
        return (
            "'" + value.replace("'", "'\\''") + "'"
            if re.search(r'["$`\\!]', value)
            else f'"{value}"'
        )

    return " ".join(f"--{option} {word(value)}" for value in values)


def count(number: int, noun: str) -> str:
    """``1 row`` or ``1,200 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
