"""``cdl list``."""

import inspect
import json
import shutil
import textwrap
from typing import Any

from ..errors import describe
from ..support.docstrings import described_arguments
from ..support.text import printable
from .common import Json

_HEADINGS = {
    "agents": "Agents (yours can be named as path/to/file.py:Class or package.module:Class; "
    "each takes label=NAME)",
    "mechanisms": "\nMechanisms (named in the same ways; in place of an agent, one stands for a "
    "firm that follows it)",
}


def command(as_json: Json = False) -> None:
    """Show the agents and mechanisms, their options, the market rules, presets and suites."""
    from ..scenario import load_scenario, preset_names
    from ..scenario.rules import RULE_KEYS
    from ..suites import SUITE_NAMES
    from ..support.entry_points import registered

    plugins = {kind: [_described(kind, name) for name in registered(kind)] for kind in _HEADINGS}
    presets = [
        {"name": name, "description": load_scenario(name).description} for name in preset_names()
    ]
    if as_json:
        listed = {**plugins, "rules": RULE_KEYS, "presets": presets, "suites": list(SUITE_NAMES)}
        print(json.dumps(listed, indent=2))
        return
    for kind, heading in _HEADINGS.items():
        print(heading, end="\n\n")
        for plugin in plugins[kind]:
            _entry(plugin["name"], plugin["description"])
            for option in plugin["options"]:
                _entry("", _option_text(option), indent="  ")
    print("\nMarket rules (keys of a scenario's [market], or of --with)\n")
    print(f"  {', '.join(RULE_KEYS)}")
    print("\nPresets\n")
    for preset in presets:
        _entry(preset["name"], preset["description"])
    print("\nSuites (for cdl compare, tournament and train)\n")
    print(f"  {', '.join(SUITE_NAMES)}")


def _described(kind: str, name: str) -> dict[str, Any]:
    """An agent or a mechanism, as its docstring and its constructor describe it."""
    from ..plugins.agents import agent_class
    from ..plugins.mechanisms import SUPPLIED, mechanism_class
    from ..plugins.options import options_of
    from ..scenario.schema import plain

    try:
        cls = agent_class(name) if kind == "agents" else mechanism_class(name)
    except Exception as error:  # one broken plug-in must not hide the rest
        return {"name": name, "description": f"Cannot be loaded: {describe(error)}", "options": []}
    explained = described_arguments(cls)
    options = []
    for option, parameter in options_of(cls, 0 if kind == "agents" else SUPPLIED).items():
        required = parameter.default is parameter.empty
        options.append(
            {
                "name": option,
                "required": required,
                "default": None if required else plain(parameter.default),
                "description": explained.get(option, ""),
            }
        )
    first_paragraph = (inspect.getdoc(cls) or "").partition("\n\n")[0]
    return {"name": name, "description": " ".join(first_paragraph.split()), "options": options}


def _option_text(option: dict[str, Any]) -> str:
    text = option["name"]
    if option["required"]:
        text += " (required)"
    elif option["default"] is not None:
        text += f" (default {json.dumps(option['default'])})"
    return f"{text}: {option['description']}" if option["description"] else text


def _entry(name: str, text: str, indent: str = "") -> None:
    """Print a name, and its text in a column beside it."""
    first = f"  {name:<19} {indent}"
    later = " " * 22 + 2 * indent
    width = max(shutil.get_terminal_size((110, 24)).columns - 1, 60)
    lines = textwrap.fill(text, width, initial_indent=first, subsequent_indent=later)
    print(printable(lines or first))
