"""Users' names inside messages."""

import re
from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 12) -> str:
    """Return names in quotes, with a count in place of those beyond ``most``."""
    quoted = [repr(name[:60]) for name in names]
    text = ", ".join(quoted[:most])
    if len(quoted) > most:
        text += f" and {len(quoted) - most:,} more"
    return text


def flag(option: str, *values: str) -> str:
    """Return an option once for each value, ready to paste into a shell."""
    return " ".join(f"--{option} {_shell_word(value)}" for value in values)


def _shell_word(value: str) -> str:
    """Quote a value if it needs it. Double quotes are preferred, since Windows knows no others."""
    if re.fullmatch(r"[\w.-]+", value):
        return value
    if re.search(r'["$`\\!]', value):
        return "'" + value.replace("'", "'\\''") + "'"
    return f'"{value}"'


def count(number: int, noun: str) -> str:
    """Return ``1 row`` or ``1,200 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
