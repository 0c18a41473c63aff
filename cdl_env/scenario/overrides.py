"""Changing any part of a scenario by its dotted key, such as ``noise.sd`` or ``firms.0.window``."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from ..errors import InputError, did_you_mean
from .firm import Firm
from .leftovers import Route as Route
from .leftovers import firm_count, named_mechanism, without_leftovers
from .market import MarketSpec, Noise
from .options import read_value, split_items
from .rules import rule_with_options
from .schema import OVERRIDES, Enforcement, section_of
from .values import Relative, Samples, Total, Uniform, as_lists, written

_SECTIONS: set[Route] = {("market",), ("platform",)}
_MARKET_TABLES = ("noise", "parameters", "reference", "stock", "features")
_INNER_TABLES = {("platform", "enforcement"), *(("market", key) for key in _MARKET_TABLES)}
_NOT_PER_FIRM = (
    *_MARKET_TABLES,
    *("demand", "changes", "floor", "cheapest_share", "rules", "commission", "owners"),
)
_NESTED_PER_FIRM = (
    ("noise", "sd"),
    ("noise", "relative"),
    ("stock", "units"),
    ("stock", "salvage"),
)
_FIRMS = ("firms",)
_RULES = ("market", "rules")
_GAMMA = ("market", "gamma")
#: The keys whose values are text, even where they look like a number.
_TEXTS = (("name",), ("description",), ("platform", "mechanism"))


def route_of(key: str) -> Route:
    """Where a key leads. ``cost[1]``, ``cost.1`` and ``market.cost.1`` are the same."""
    dotted = re.sub(r"\[(\d+)\]", r".\1", key)
    steps = tuple(step.strip().replace("-", "_") for step in dotted.split("."))
    if not all(re.fullmatch(r"\w+", step) for step in steps) or re.search(r"\.\s*-\d", key):
        raise InputError(
            f"cannot read the key {key!r:.60}. Write it as noise.sd, cost.0 or firms.1.window"
        )
    section = section_of(steps[0])
    return steps if section is None else (section, *steps)


def read_setting(text: str) -> tuple[str, Any]:
    """The key and the value in ``KEY=VALUE``, as ``load_scenario`` takes them.

    A value is TOML or a bare word.
    """
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(
            f"cannot read {text!r:.60}. Write KEY=VALUE with no spaces, such as noise.sd=0.4"
        )
    route = route_of(key)
    if route[0] not in OVERRIDES:
        raise InputError(f"unknown key {key!r}. {_hint(key, route[0])}")
    if route == _FIRMS:
        return key, read_firms([value])
    read = read_value(value)
    if route in _TEXTS and not isinstance(read, str):
        return key, value
    return key, read


def _hint(key: str, first_step: str) -> str:
    for table, schema in (("enforcement", Enforcement), ("noise", Noise)):
        if key in schema.model_fields:
            return f"Did you mean '{table}.{key}'?"
    hint = did_you_mean(first_step, OVERRIDES)
    if hint.startswith("Did"):
        return hint
    return f"{hint} For a mechanism's option write platform.{key}."


def read_firms(texts: Iterable[str]) -> Any:
    """A number of firms, or their agents.

    The texts are words such as ``3``, ``cdl,myopic:window=500`` or a TOML list.
    """
    firms: list[Any] = []
    for text in texts:
        value = read_value(text)
        if isinstance(value, str):
            firms += _split_agents(value)
        elif isinstance(value, list):
            firms += value
        else:
            firms.append(value)
    return firms[0] if len(firms) == 1 and isinstance(firms[0], numbers.Real) else firms


def _split_agents(text: str) -> list[str]:
    agents: list[str] = []
    for item in split_items(text):
        is_option = re.match(r"\s*[\w-]+\s*=", item)
        if agents and is_option:
            agents[-1] += f",{item}"
        else:
            agents.append(item)
    return agents


def overridden(
    scenario: Mapping[str, Any], overrides: Mapping[str, Any], *, merge: bool = False
) -> dict[str, Any]:
    """A scenario's tables with these changes, and without what the changes make meaningless.

    ``market`` and ``platform`` are changed key by key. Any other table is replaced, unless
    ``merge`` is set. Neither argument is altered.
    """
    tables = _SECTIONS | _INNER_TABLES if merge else _SECTIONS
    changes: dict[Route, Any] = {}
    for key, value in overrides.items():
        changes.update(_single_changes(route_of(str(key)), value, tables))
    data = without_leftovers(dict(scenario), changes)
    for route in sorted(changes, key=len):  # a whole list or table, before any of its entries
        firms = firm_count(data.get("firms"))
        try:
            data = _changed(data, here=(), rest=route, value=changes[route], firms=firms)
        except ValueError as error:
            raise InputError(f"{'.'.join(route)}: {error}") from None
    return data


def _single_changes(route: Route, value: Any, tables: set[Route]) -> Iterator[tuple[Route, Any]]:
    """Split a change to one of the ``tables`` into a change for each of its keys."""
    if route in tables and isinstance(value, Mapping) and (value or route in _SECTIONS):
        for key, item in value.items():
            yield from _single_changes((*route, str(key)), item, tables)
    elif route == ("market", "noise") and value is None:
        yield route, {}
    elif route == ("platform", "mechanism"):
        named = named_mechanism("none" if value is None else value)
        yield route, named.agent
        yield from ((("platform", key), item) for key, item in named.options.items())
    else:
        yield route, value


def _changed(current: Any, here: Route, rest: Route, value: Any, firms: int) -> Any:
    """A copy of ``current``, which is at ``here``, with ``value`` at the ``rest`` of the route."""
    if not rest:
        return value
    step, later = rest[0], rest[1:]
    opened = _opened(current, here, step, firms)
    if here in (_FIRMS, _RULES) and not step.isdecimal():  # an option for every entry
        if not opened:
            raise ValueError(f"{'.'.join(here)} is empty, so nothing has the option {step}")
        return [_changed(entry, (*here, "0"), rest, value, firms) for entry in opened]
    if isinstance(opened, dict):
        if here[:-1] == _FIRMS and rest == ("agent",):
            return value  # the old agent's options stay behind
        return opened | {step: _changed(opened.get(step), (*here, step), later, value, firms)}

    place = _place_in_list(opened, here, step)
    if here == _GAMMA and later and later[0].isdecimal():  # one entry needs the whole matrix
        opened = [_opened(row, (*here, str(firm)), "0", firms) for firm, row in enumerate(opened)]
    opened[place] = _changed(opened[place], (*here, step), later, value, firms)
    return opened


def _place_in_list(entries: Any, here: Route, step: str) -> int:
    key = ".".join(here)
    if not isinstance(entries, list):
        raise ValueError(f"{key} is a single value, with no part {step!r}. Set it as a whole")
    if not step.isdecimal() or int(step) >= len(entries):
        raise ValueError(f"{key} has {len(entries)} entries, numbered from 0, and no entry {step}")
    return int(step)


def _opened(value: Any, here: Route, step: str, firms: int) -> Any:
    """The value at ``here`` as a new list or dictionary in which to take ``step``, if it can be."""
    if here == _FIRMS and isinstance(value, numbers.Real):
        return ["cdl"] * firms
    if here[:-1] == _FIRMS:
        firm = Firm.of(value)
        return {"agent": firm.agent, **firm.options}
    if here == _RULES and not isinstance(value, list | tuple):
        return [] if value is None else [value]
    if here[:-1] == _RULES:
        rule = rule_with_options(value)
        return {"rule": rule.agent, **rule.options}

    value = as_lists(value)
    if isinstance(value, Uniform | Samples | Total | Relative):
        value = written(value)
    depth = _depth_in_parameter(here)
    if depth is not None:
        if not step.isdecimal():
            return _opened_draw(value, step)
        axes = 2 if here[:2] == _GAMMA else 1
        if not isinstance(value, list | tuple) and depth < axes:
            return _for_each_firm(value, here, depth, firms)
    if isinstance(value, list | tuple):
        return list(value)
    if value is None:
        return [] if step.isdecimal() else {}
    return dict(value) if isinstance(value, Mapping | BaseModel) else value


def _opened_draw(value: Any, key: str) -> dict[str, Any]:
    """A draw's table in which to set ``key``. Another kind of draw replaces it."""
    is_kept = isinstance(value, Mapping) and (key in value or key == "spread")
    return dict(value) if is_kept else {}


def _depth_in_parameter(here: Route) -> int | None:
    """How many list positions ``here`` is below a per-firm parameter, or None if it is in none."""
    if len(here) < 2 or here[0] != "market":
        return None
    inside = here[1:]
    if (inside[0] == "parameters" and len(inside) > 1) or inside[:2] in _NESTED_PER_FIRM:
        below = inside[2:]
    elif inside[0] in _NOT_PER_FIRM:
        return None
    else:
        below = inside[1:]
    return len(below) if all(step.isdecimal() for step in below) else None


def _for_each_firm(value: Any, here: Route, depth: int, firms: int) -> list[Any]:
    """A value that the firms share, written out so that one firm's can change."""
    key = here[1]
    if value is None and key in MarketSpec.model_fields and depth == 0:
        value = MarketSpec.model_fields[key].default
    if not isinstance(value, numbers.Real | Mapping):
        raise ValueError(
            f"{'.'.join(here)} has no value for the other firms. Give a list with one for each firm"
        )
    values: list[Any] = [value] * firms
    if depth:  # a row of gamma, which has 0 on the diagonal
        values[int(here[-1])] = 0.0
    return values
