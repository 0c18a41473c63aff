"""``cdl list``."""

import inspect
import json
import re
import shutil
import textwrap
from typing import Any

from ..errors import describe
from ..support.text import printable
from .common import Json

_HEADINGS = {
    "agents": "Agents (yours can be named as path/to/file.py:Class or package.module:Class; each takes label=NAME)",
    "mechanisms": "\nMechanisms (named in the same ways; in place of an agent, one stands for a firm that follows it)",
}


def command(as_json: Json = False) -> None:
    """Show the agents and mechanisms, their options, the market rules and the presets."""
    from ..scenario import load_scenario, preset_names
    from ..scenario.rules import RULE_KEYS
    from ..support.entry_points import registered

    plugins = {kind: [_described(kind, name) for name in registered(kind)] for kind in _HEADINGS}
    presets = [
        {"name": name, "description": load_scenario(name).description} for name in preset_names()
    ]
    if as_json:
        print(json.dumps({**plugins, "rules": RULE_KEYS, "presets": presets}, indent=2))
        return
    for kind, heading in _HEADINGS.items():
        print(heading, end="\n\n")
        for plugin in plugins[kind]:
            _entry(plugin["name"], plugin["description"])
            for option in plugin["options"]:
                default = (
                    "required" if option["required"] else f"default {json.dumps(option['default'])}"
                )
                shown = "" if default == "default null" else f" ({default})"
                _entry(
                    "",
                    f"{option['name']}{shown}: {option['description']}".rstrip(": "),
                    indent="  ",
                )
    print(
        f"\nMarket rules (keys of a scenario's [market], or of --with)\n\n  {', '.join(RULE_KEYS)}"
    )
    print("\nPresets\n")
    for preset in presets:
        _entry(preset["name"], preset["description"])


def _described(kind: str, name: str) -> dict[str, Any]:
    from ..plugins.agents import agent_class
    from ..plugins.mechanisms import SUPPLIED, mechanism_class
    from ..plugins.options import options_of
    from ..scenario.schema import plain

    try:
        cls, supplied = (
            (agent_class(name), 0) if kind == "agents" else (mechanism_class(name), SUPPLIED)
        )
    except Exception as error:  # one broken plug-in must not hide the rest
        return {"name": name, "description": f"Cannot be loaded: {describe(error)}", "options": []}
    doc = inspect.getdoc(cls) or ""
    explained = dict(
        re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", doc.partition("Args:")[2], re.MULTILINE)
    )
    options = [
        {
            "name": option,
            "required": parameter.default is parameter.empty,
            "default": None if parameter.default is parameter.empty else plain(parameter.default),
            "description": " ".join(explained.get(option, "").split()),
        }
        for option, parameter in options_of(cls, supplied).items()
    ]
    return {
        "name": name,
        "description": " ".join(doc.partition("\n\n")[0].split()),
        "options": options,
    }


def _entry(name: str, text: str, indent: str = "") -> None:
    first = f"  {name:<19} {indent}"
    width = max(shutil.get_terminal_size((110, 24)).columns - 1, 60)
    print(
        printable(
            textwrap.fill(
                text or " ", width, initial_indent=first, subsequent_indent=" " * 22 + 2 * indent
            )
            or first
        )
    )
