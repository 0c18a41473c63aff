"""The names under which installed packages, this one included, offer agents and mechanisms."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points


@cache
def registered(kind: str) -> dict[str, EntryPoint]:
    """The entry points of the group ``cdl_env.<kind>``, by name."""
    return {entry.name: entry for entry in sorted(entry_points(group=f"cdl_env.{kind}"))}


def registered_name(kind: str, text: str) -> str | None:
    """The registered name that ``text`` spells, in any case and with hyphens for underscores."""
    for name in (text, text.lower().replace("-", "_")):
        if name in registered(kind):
            return name
    return None
