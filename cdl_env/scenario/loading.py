"""Reading scenarios from files, presets and dictionaries."""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError, did_you_mean, nearest
from .options import read_options
from .overrides import overridden
from .schema import OVERRIDES, Firm, Scenario
from .text import decoded, read_tables
from .values import explained

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]

DEFAULT_PRESET = "linear"
MAX_FILE_BYTES = 16 * 2**20
_PRESETS = resources.files(__package__) / "presets"


def preset_names() -> list[str]:
    """The names of the built-in scenarios.

    >>> from cdl_env.scenario import preset_names
    >>> "linear" in preset_names()
    True
    """
    return sorted(
        file.name.removesuffix(".toml")
        for file in _PRESETS.iterdir()
        if file.name.endswith(".toml")
    )


def load_scenario(scenario: ScenarioLike | None = None, **overrides: Any) -> Scenario:
    """A validated scenario. A mistake raises ``InputError``, whose message names the field.

    Args:
        scenario: A preset's name, a TOML file, a dictionary or another scenario. A file or a
            dictionary with the key ``base`` starts from that preset or file, and gives only what
            differs.
        **overrides: Changes to it. Each is a top-level key (``periods=500``), a key of the market
            or the platform (``mechanism="adaptive"``), a dictionary of those
            (``market={"cost": 1}``), or a dotted key that reaches further in. Keys that a new
            demand family, noise or mechanism has no use for are left behind.

    >>> from cdl_env import load_scenario
    >>> scenario = load_scenario("linear", periods=500, **{"noise.sd": 0.4, "cost.1": 2})
    >>> scenario.periods, scenario.market.noise.sd, scenario.market.cost
    (500, 0.4, (0.0, 2.0))
    """
    scenario = DEFAULT_PRESET if scenario is None else scenario
    if isinstance(scenario, Scenario) and not overrides:
        return scenario
    data = overridden(_tables(scenario), overrides)
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise explained(error) from None


def check_keywords(function: Callable[..., Any], overrides: Mapping[str, Any]) -> None:
    """Catch a misspelt option of ``function``, which would pass for a misspelt scenario key."""
    parameters = inspect.signature(function).parameters.values()
    options = [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]
    for key in overrides:
        first_step = re.split(r"[.\[]", key)[0]
        meant = nearest(first_step, [*OVERRIDES, *options])
        if meant in options:
            raise InputError(f"unknown option {key!r}. Did you mean {meant!r}?")


def _tables(
    source: ScenarioLike, folder: Path | None = None, children: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """A source's tables, laid over those of its base.

    Args:
        folder: Where the file that names ``source`` as its base is.
        children: The files that build on ``source``.
    """
    field = f"base of {children[-1]}" if children else "scenario"
    if isinstance(source, Scenario | Mapping):
        data = dict(source)
    elif isinstance(found := _find(source, folder, field), str):
        data = {"name": found} | read_tables((_PRESETS / f"{found}.toml").read_bytes(), found)
    else:
        if any(found.samefile(child) for child in children):
            circle = " -> ".join(map(str, (*children, found)))
            raise InputError(
                f"base: the files start from each other in a circle, {circle}. Remove one base"
            )
        data = _read(found)
        folder = found.parent
        children = (*children, found)
    if "base" not in data:
        return data
    base = _tables(data.pop("base"), folder, children)
    inherited = {key: value for key, value in base.items() if key not in ("name", "description")}
    return overridden(inherited, data, merge=True)


def _find(source: str | os.PathLike[str], folder: Path | None, field: str) -> Path | str:
    """A file, or else the name of a preset."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{field}: give a preset's name, a file, a dict or a Scenario, not {source!r:.60}"
        )
    if source == "":
        raise InputError(f"{field}: the name is empty. Give a file or a preset")
    path = Path(os.path.expanduser(source))
    if folder is not None and os.path.exists(folder / path):
        path = folder / path
    preset = re.sub(r"[-\s]", "_", str(source).strip().lower())
    if not os.path.isfile(path) and preset in preset_names():
        return preset
    if os.path.exists(path):
        return path
    files = (f"{path}{ending}" for ending in (".toml", ".txt", ".toml.txt"))
    near = next(filter(os.path.isfile, files), None)
    hint = f"Did you mean {near!r}?" if near else did_you_mean(preset, preset_names())
    raise InputError(f"{field}: {str(source)!r} is neither a file nor a preset. {hint}")


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        inside = path / "scenario.toml"
        hint = f". Did you mean {str(inside)!r}?" if os.path.isfile(inside) else ""
        raise InputError(f"scenario: cannot read {path}: {error.strerror}{hint}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(
            f"scenario: {path} is over the limit of {MAX_FILE_BYTES >> 20} MB for a scenario file"
        )
    tables = _beside(read_tables(raw, str(path)), path.parent)
    return {"name": decoded(os.fsencode(path.stem))} | tables


def _beside(value: Any, folder: Path, key: str = "") -> Any:
    """Point ``file.py:Class`` and ``path`` options at files beside the scenario, if they exist."""
    if isinstance(value, dict):
        return {name: _beside(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_beside(item, folder, key if key == "names" else "") for item in value]
    if not isinstance(value, str) or key in ("name", "names", "description", "base"):
        return value
    reference = re.fullmatch(r"(.+\.py):\w+", value)
    file = reference[1] if reference else value
    if (reference or key == "path") and os.path.exists(folder / file):
        return str(folder / value)
    try:
        agent, options = read_options(value)
    except InputError:  # the schema will say so, and name the field
        return value
    if not options:
        return value
    moved = Firm(_beside(agent, folder), **_beside(options, folder))
    return value if moved == Firm(agent, **options) else moved.label
