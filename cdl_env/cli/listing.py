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


def command(as_json: Json = False) -> None:
    """Show the agents, their options, and the presets."""
    from ..plugins.agents import registered_agents
    from ..scenario import load_scenario, preset_names

    agents = [_agent(name) for name in registered_agents()]
    presets = [{"name": name, "description": load_scenario(name).description} for name in preset_names()]
    if as_json:
        print(json.dumps({"agents": agents, "presets": presets}, indent=2))
        return
    print("Agents (yours can be named as path/to/file.py:Class or package.module:Class)\n")
    for agent in agents:
        _entry(agent["name"], agent["description"])
        for option in agent["options"]:
            default = "required" if option["required"] else f"default {json.dumps(option['default'])}"
            shown = "" if default == "default null" else f" ({default})"
            _entry("", f"{option['name']}{shown}: {option['description']}".rstrip(": "), indent="  ")
    print("\nPresets\n")
    for preset in presets:
        _entry(preset["name"], preset["description"])


def _agent(name: str) -> dict[str, Any]:
    from ..plugins.agents import agent_class, agent_options
    from ..scenario.schema import plain

    try:
        cls = agent_class(name)
    except Exception as error:  # one broken plug-in must not hide the rest
        return {"name": name, "description": f"Cannot be loaded: {describe(error)}", "options": []}
    doc = inspect.getdoc(cls) or ""
    explained = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", doc.partition("Args:")[2], re.MULTILINE))
    options = [
        {
            "name": option,
            "required": parameter.default is parameter.empty,
            "default": None if parameter.default is parameter.empty else plain(parameter.default),
            "description": " ".join(explained.get(option, "").split()),
        }
        for option, parameter in agent_options(cls).items()
    ]
    return {"name": name, "description": " ".join(doc.partition("\n\n")[0].split()), "options": options}


def _entry(name: str, text: str, indent: str = "") -> None:
    first = f"  {name:<19} {indent}"
    width = max(shutil.get_terminal_size((110, 24)).columns - 1, 60)
    print(
        printable(
            textwrap.fill(text or " ", width, initial_indent=first, subsequent_indent=" " * 22 + 2 * indent) or first
        )
    )
