"""Users' names inside messages and scenarios."""

import re
import unicodedata
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager

from ...errors import InputError
from ...scenario.features import TAKEN_NAMES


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


def feature_name(text: str, used: Container[str]) -> str:
    """Turn a user's text into a name that a feature may have, and that is not ``used``."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = "_".join(re.findall("[A-Za-z0-9]+", plain))
    if not stem.isidentifier() or stem in TAKEN_NAMES:
        stem = f"feature_{stem}".rstrip("_")
    name = stem
    number = 1
    while name in used:
        number += 1
        name = f"{stem}_{number}"
    return name


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Give a list for warnings, and add them to any refusal, since one often names its cause."""
    warnings: list[str] = []
    try:
        yield warnings
    except InputError as error:
        raise InputError("\n".join([str(error), *dict.fromkeys(warnings)])) from None
