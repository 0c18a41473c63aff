"""Reading scenarios from files, presets and dictionaries."""

import codecs
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError, did_you_mean, nearest
from .options import read_options
from .overrides import overridden
from .schema import OVERRIDES, Firm, Scenario
from .values import explained

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]

DEFAULT_PRESET = "linear"
MAX_FILE_BYTES = 16 * 2**20
_PRESETS = resources.files(__package__) / "presets"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def preset_names() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(file.name.removesuffix(".toml") for file in _PRESETS.iterdir() if file.name.endswith(".toml"))


def load_scenario(scenario: ScenarioLike | None = None, **overrides: Any) -> Scenario:
    """A validated scenario from a preset's name, a TOML file, a dictionary or another scenario.

    An override is a top-level key (``periods=500``), a key of the market or the platform
    (``noise={"sd": 0}``, ``mechanism="adaptive"``), a dictionary of those (``market={"cost": 1}``), or a dotted
    key that reaches further in (``**{"noise.sd": 0.4, "cost.1": 2, "firms.0.window": 500}``). Keys that a new
    demand family, noise or mechanism has no use for are left behind.
    Raises ``InputError``, whose message names the field.
    """
    scenario = DEFAULT_PRESET if scenario is None else scenario
    if isinstance(scenario, Scenario) and not overrides:
        return scenario
    data = overridden(dict(scenario) if isinstance(scenario, Scenario | Mapping) else _read(scenario), overrides)
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise explained(error) from None


def check_keywords(function: Callable[..., Any], overrides: Mapping[str, Any]) -> None:
    """Catch a misspelt option of ``function``, which ``load_scenario`` would take for a misspelt scenario key."""
    options = [name for name, p in inspect.signature(function).parameters.items() if p.kind == p.KEYWORD_ONLY]
    for key in overrides:
        if (meant := nearest(re.split(r"[.\[]", key)[0], [*OVERRIDES, *options])) in options:
            raise InputError(f"unknown option {key!r}. Did you mean {meant!r}?")


def _read(source: str | os.PathLike[str]) -> dict[str, Any]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario: give a preset's name, a file, a dict or a Scenario, not {source!r:.60}")
    if source == "":
        raise InputError("scenario: the name is empty. Give a file or a preset")
    path = Path(source).expanduser()
    preset = re.sub(r"[-\s]", "_", str(source).strip().lower())
    if not os.path.isfile(path) and preset in preset_names():
        return {"name": preset} | tomllib.loads((_PRESETS / f"{preset}.toml").read_text("utf-8"))
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        hint = did_you_mean(preset, preset_names())
        raise InputError(f"scenario: {str(source)!r} is neither a file nor a preset. {hint}") from None
    except OSError as error:
        raise InputError(f"scenario: cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"scenario: {path} is over the limit of {MAX_FILE_BYTES >> 20} MB for a scenario file")
    text = _decode(raw)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ' Use straight quotes (").' if re.search("[“”‘’]", text) else ""
        raise InputError(f"scenario: {path} is not valid TOML: {error}.{hint}") from None
    return {"name": _decode(os.fsencode(path.stem))} | _beside(data, path.parent)


def _decode(raw: bytes) -> str:
    """Text as editors save it. Bytes that are not UTF-8 are read as Windows-1252, which is harmless in the
    comments where they occur; keys and numbers are ASCII in every code page."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode(encoding or "cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0")).replace("\u00a0", " ")


def _beside(value: Any, folder: Path, key: str = "") -> Any:
    """Point ``file.py:Class`` references and ``path`` options at files beside the scenario, where they exist."""
    if isinstance(value, dict):
        return {name: _beside(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_beside(item, folder) for item in value]
    if not isinstance(value, str) or key in ("name", "description"):
        return value
    reference = re.fullmatch(r"(.+\.py):\w+", value)
    if (reference or key == "path") and os.path.exists(folder / (reference[1] if reference else value)):
        return str(folder / value)
    try:
        agent, options = read_options(value)
    except InputError:  # the schema will say so, and name the field
        return value
    if not options:
        return value
    moved = Firm(_beside(agent, folder), **_beside(options, folder))
    return value if moved == Firm(agent, **options) else moved.label
