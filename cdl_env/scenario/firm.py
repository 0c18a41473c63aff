"""A firm: the agent in a seat with its options, and how to write it in a file."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .options import read_options, write_value
from .values import name_of


@dataclass(frozen=True, init=False)
class Firm:
    """A seat's agent and its options.

    Args:
        agent: A registered name, ``package.module:Class``, ``path/to/file.py:Class``, or the class
            itself.
        **options: The agent's options. Every agent also accepts ``label``, which names it in tables
            and figures.

    >>> from cdl_env import Firm
    >>> Firm("myopic", window=500).label
    'myopic:window=500'
    >>> Firm.parse("fixed:price=3,label=Ours").display_name
    'Ours'
    """

    agent: str | type
    options: Mapping[str, Any]

    def __init__(self, agent: str | type, /, **options: Any) -> None:
        object.__setattr__(self, "agent", agent.strip() if isinstance(agent, str) else agent)
        object.__setattr__(self, "options", options)

    @classmethod
    def parse(cls, text: str) -> "Firm":
        """A firm from ``agent`` or ``agent:key=value,key=value``, the reverse of ``label``.

        Values are numbers, ``true``, ``false``, TOML lists and tables, or text. Quote text that has
        a comma.
        """
        agent, options = read_options(text)
        return cls(agent, **options)

    @classmethod
    def of(cls, value: Any) -> "Firm":
        """A firm from text that ``parse`` reads, a class, or a table with the key ``agent``."""
        if isinstance(value, Firm):
            return value
        if isinstance(value, str):
            return cls.parse(value)
        options = dict(value) if isinstance(value, Mapping) else {"agent": value}
        agent = options.pop("agent", None)
        if not isinstance(agent, str | type):
            raise ValueError(
                f"{value!r:.60} names no agent: give a name, a class (not an instance), or a table "
                'such as { agent = "fixed", price = 3 }'
            )
        return cls(agent, **options)

    @property
    def name(self) -> str:
        """The agent's name, without its options."""
        return self.agent if isinstance(self.agent, str) else self.agent.__name__

    @property
    def label(self) -> str:
        """The agent with all its options, as ``name:key=value,key=value`` for ``parse``."""
        pairs = []
        for key, value in self.options.items():
            written = write_value(value.label if isinstance(value, Firm) else _option(value))
            pairs.append(f"{key}={written}")
        options = ",".join(pairs)
        return f"{self.name}:{options}" if options else self.name

    @property
    def display_name(self) -> str:
        """What tables and figures call the agent: its option ``label``, or else ``self.label``.

        Two different agents may have the same display name, so it must never be used as a key.
        """
        given = self.options.get("label")
        if isinstance(given, str | int | float) and not isinstance(given, bool):
            return str(given).strip() or self.label
        return self.label

    def without_label(self) -> "Firm":
        """The same agent and options without ``label``, which says what it really is."""
        others = {key: value for key, value in self.options.items() if key != "label"}
        return Firm(self.agent, **others) if "label" in self.options else self


def plain(value: Any) -> Any:
    """A value as JSON and TOML can hold it. A class or another object becomes its name.

    TOML has no null, so a table leaves ``None`` out, and a firm with such an option is written as
    text. JSON has no infinity or NaN, so those are text too, and so is a firm that has one.
    """
    if isinstance(value, Firm):
        agent = plain(value.agent)
        options = {key: _option(item) for key, item in value.options.items()}
        if any(item is None or not _all_finite(item) for item in options.values()):
            return Firm(agent, **options).label
        return {"agent": agent, **options} if options else agent
    if isinstance(value, type):
        return name_of(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        listed = value.tolist()
        return listed if _all_finite(listed) else plain(listed)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    return value if isinstance(value, str | int | float | None) else name_of(value)


def _option(value: Any) -> Any:
    """As ``plain``, but an infinite number stays one, because a label can hold it."""
    return float(value) if isinstance(value, float) else plain(value)


def _all_finite(listed: Any) -> bool:
    try:
        return bool(json.dumps(listed, allow_nan=False))
    except (TypeError, ValueError):
        return False
