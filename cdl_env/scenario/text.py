"""Reading a scenario file's bytes as TOML, and showing the line where that fails."""

import codecs
import re
import tomllib
from typing import Any

from ..errors import InputError

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_STRING_OR_COMMENT = r""""[^"]*"|'[^']*'|#.*"""
#: Common slips and their remedies. Each is looked for outside a line's strings and its comment.
_SLIPS = (
    (r"^\s*(```|~~~)", "This is a Markdown fence. Delete it, and the one at the other end"),
    (r"[“”‘’„«»]", 'Use straight quotes (")'),
    (
        r"=\s*-?\d+,\d",
        "Write a number without commas, as in 0.3 or 10000, and a list in brackets, as in [1, 2]",
    ),
    (
        r"=\s*\[?\s*(?!true\b|false\b)[^\W\d]",
        'Put text in quotes, as in "linear". Write true and false in lower case',
    ),
)


def read_tables(raw: bytes, file: str) -> dict[str, Any]:
    """Parse a scenario file's bytes. ``file`` is its name, for messages."""
    lines = _lines(raw)
    try:
        tables = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        number = int(place[1]) if place else len(lines)
        code = re.sub(_STRING_OR_COMMENT, '""', lines[number - 1])
        remedy = next((remedy for pattern, remedy in _SLIPS if re.search(pattern, code)), None)
        raise _error_at(file, lines, number, remedy or f"This is not valid TOML: {error}") from None
    if not tables:
        raise InputError(
            f'scenario: {file} is empty. The shortest scenario is the line base = "linear"'
        )
    # TOML reads 10.000 as ten, where much of the world means ten thousand.
    for number, line in enumerate(lines, 1):
        if count := re.match(r"\s*(?:periods|markets)\s*=\s*(\d{1,3})\.000\s*(#|$)", line):
            remedy = f"This could be {count[1]} or {count[1]}000. Leave out the point"
            raise _error_at(file, lines, number, remedy)
    return tables


def decoded(raw: bytes) -> str:
    """Decode bytes as UTF-8 if they are valid, and otherwise as Windows-1252."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _lines(raw: bytes) -> list[str]:
    """Split a file into lines, in any encoding and line ending that editors and shells write."""
    encoding = next((name for marks, name in _BYTE_ORDER_MARKS if raw.startswith(marks)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if encoding:
        text = raw.decode(encoding, "replace")
    else:
        text = "".join(map(decoded, raw.splitlines(keepends=True)))
    text = text.lstrip("\ufeff").rstrip("\x1a\0\r\n")  # the marks of a file's start and end
    return re.split(r"\r+\n?|\n", text.replace("\u00a0", " "))


def _error_at(file: str, lines: list[str], number: int, reason: str) -> InputError:
    line = lines[number - 1].strip()[:100]
    shown = "".join(letter if letter.isprintable() else " " for letter in line)
    return InputError(f"scenario: {file}, line {number}: {shown}  <- {reason}.")
