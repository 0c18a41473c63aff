"""An agent and its options on one line: ``name:key=value,key=value``."""

import json
import re
import tomllib
from typing import Any

from ..errors import InputError

_MOST_BRACKETS = 200  # keeps the recursion shallow
_WORDS = {"true": True, "false": False, "none": None}
_WITH_OPTIONS = re.compile(r"(.*?):(\s*[\w-]+\s*=.*)", re.DOTALL)
_PIECE = re.compile(r"""(?<=[=\[,\s])(?:"(?:[^"\\]|\\.)*"|'[^']*')|.""", re.DOTALL)


def read_options(text: str) -> tuple[str, dict[str, Any]]:
    """The agent and its options. A value is TOML where it can be, and otherwise plain text."""
    found = _WITH_OPTIONS.fullmatch(text.strip())
    agent = (found[1] if found else text).strip().removesuffix(":")
    if not agent or (not found and "=" in agent and ":" not in agent):
        raise InputError(f"{text!r:.80} names no agent. Write name or name:key=value,key=value")
    options: dict[str, Any] = {}
    for item in split_items(found[2]) if found else []:
        key, _, value = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not key.isidentifier() or not value:
            raise InputError(
                f"{agent}: cannot read the option {item.strip()!r:.60}. Write key=value,key=value"
            )
        if key in options or key == "agent":
            raise InputError(f"{agent}: {key} is given twice. Keep one")
        options[key] = _value(value)
    return agent, options


def without_options(label: str) -> str:
    """The name in ``name:key=value``, which may have a colon, as ``file.py:Class`` does."""
    found = _WITH_OPTIONS.fullmatch(label)
    return found[1] if found else label


def read_value(text: str) -> Any:
    """A TOML value or a bare word.

    Words in a list or a table need no quotes either, since a shell removes them.
    """
    text = text.strip()
    value = _value(text)
    if value != text or text.count("[") + text.count("{") > _MOST_BRACKETS:
        return value
    if text.startswith("[") and text.endswith("]"):
        return [read_value(item) for item in split_items(text[1:-1])]
    pairs = [item.partition("=") for item in split_items(text[1:-1])]
    if text.startswith("{") and text.endswith("}") and all(sign for _, sign, _ in pairs):
        return {key.strip(): read_value(item) for key, _, item in pairs}
    return value


def write_value(value: Any) -> str:
    """A plain value as ``read_options`` reads it. Text has quotes only where it needs them."""
    if isinstance(value, str):
        needs_quotes = re.search(r"""^$|^\s|\s$|[,"'\[\]{}]""", value) or _value(value) != value
        return write_toml(value) if needs_quotes else value
    return write_toml(value) if isinstance(value, dict | list) else str(value)


def write_toml(value: Any) -> str:
    """A plain value as TOML on one line."""
    if isinstance(value, dict):
        pairs = [f"{_write_key(key)}={write_toml(item)}" for key, item in value.items()]
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(write_toml, value)) + "]"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)


def _write_key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_-]+", key) else write_toml(key)


def split_items(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    items = [""]
    depth = 0
    for piece in _PIECE.findall(text):
        if piece in ("[", "{"):
            depth += 1
        elif piece in ("]", "}"):
            depth -= 1
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item for item in items if item.strip()]


def _value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text):  # numbers that TOML refuses
        return float(text)
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    # TOML also has dates, but here a date is a name.
    return value if isinstance(value, str | int | float | list | dict) else text
