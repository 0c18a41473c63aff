"""The values of the varied keys: reading them, and writing them for people."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ...errors import InputError, checked
from ...scenario import Firm, Scenario
from ...scenario.options import write_value
from ...scenario.schema import plain
from ...support.text import numbered
from .keys import RIVALS, SCENARIO
from .seating import read_agents


def value_lists(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Each varied key's values, as a list."""
    if not isinstance(vary, Mapping) or not all(isinstance(key, str) for key in vary):
        raise InputError(
            f'vary: give each key\'s values, such as {{"noise.sd": [0.1, 0.4]}}, not {vary!r:.60}'
        )
    return {key: _value_list(key, values) for key, values in vary.items()}


def _value_list(key: str, values: Iterable[Any]) -> list[Any]:
    is_collection = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    listed = [_as_python(value) for value in values] if is_collection else []
    if not listed:
        raise InputError(f"vary: {key}: give a list of one or more values, not {values!r:.60}")
    if isinstance(values, set | frozenset):
        listed.sort(key=_numbers_first)
    if key == RIVALS:
        return checked(f"vary: {RIVALS}", read_agents, listed)
    return listed


def _as_python(value: Any) -> Any:
    """A NumPy scalar as a Python number, and anything else as it is."""
    return value.tolist() if hasattr(value, "dtype") and not value.shape else value


def _numbers_first(value: Any) -> tuple[int, Any]:
    return (0, value) if isinstance(value, numbers.Real) else (1, str(value))


def shown_values(key: str, values: Sequence[Any]) -> list[Any]:
    """A key's values as JSON can hold them. Those that would print alike are numbered."""
    simple = [value for value in values if isinstance(value, numbers.Real | str)]
    for value in simple:
        if simple.count(value) > 1:
            raise InputError(f"vary: {key} has the value {value_label(value)} twice. Keep one")
    shown = [_shown(key, value) for value in values]
    labels = [value_label(value) for value in shown]
    return shown if len(set(labels)) == len(labels) else numbered(labels)


def _shown(key: str, value: Any) -> Any:
    if isinstance(value, Firm):
        return value.display_name
    if isinstance(value, Scenario):
        return value.name
    if key == SCENARIO and isinstance(value, Mapping):
        return str(value.get("name", SCENARIO))
    return getattr(value, "__name__", None) or plain(value)


def setting_label(vary: Mapping[str, Any]) -> str:
    """A setting as ``--with`` would give it, such as ``noise.sd=0.4, firms=3``."""
    return ", ".join(f"{key}={value_label(value)}" for key, value in vary.items())


def value_label(value: Any) -> str:
    """One value of a varied key, as tables and figures show it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else write_value(value)
