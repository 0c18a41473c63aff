"""Changing any part of a scenario by its dotted key, such as ``noise.sd`` or ``firms.0.window``."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from ..errors import InputError, did_you_mean
from .market import BUSINESS_KEYS
from .options import read_value, split_items
from .schema import (
    FAMILY_NAMES,
    MAX_FIRMS,
    OVERRIDES,
    Enforcement,
    Firm,
    MarketSpec,
    Noise,
    section_of,
)
from .values import Relative, Samples, Total, Uniform, written

#: The steps from the top of a scenario to one of its values. A step into a list is its position, as text.
Route = tuple[str, ...]

_SECTIONS: set[Route] = {("market",), ("platform",)}
_MARKET_TABLES = ("noise", "parameters", "reference", "stock", "features")
_INNER_TABLES = {("platform", "enforcement"), *(("market", key) for key in _MARKET_TABLES)}
_RANGE = ("min_price", "max_price")
_CURVE_KEYS = ("alpha", "beta", "gamma")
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


def route_of(key: str) -> Route:
    """Where a key leads. ``cost[1]``, ``cost.1`` and ``market.cost.1`` are the same."""
    steps = tuple(
        step.strip().replace("-", "_") for step in re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    )
    if not all(re.fullmatch(r"\w+", step) for step in steps) or re.search(r"\.\s*-\d", key):
        raise InputError(
            f"cannot read the key {key!r:.60}. Write it as noise.sd, cost.0 or firms.1.window"
        )
    section = section_of(steps[0])
    return steps if section is None else (section, *steps)


def read_setting(text: str) -> tuple[str, Any]:
    """The key and the value in ``KEY=VALUE``, as ``load_scenario`` takes them. A value is TOML or a bare word."""
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(
            f"cannot read {text!r:.60}. Write KEY=VALUE with no spaces, such as noise.sd=0.4"
        )
    route = route_of(key)
    if route[0] not in OVERRIDES:
        inner = {name: f"noise.{name}" for name in Noise.model_fields}
        inner |= {name: f"enforcement.{name}" for name in Enforcement.model_fields}
        hint = (
            f"Did you mean {inner[key]!r}?" if key in inner else did_you_mean(route[0], OVERRIDES)
        )
        option = (
            "" if hint.startswith("Did") else f" For a mechanism's option write platform.{key}."
        )
        raise InputError(f"unknown key {key!r}. {hint}{option}")
    if route == ("firms",):
        return key, read_firms([value])
    read = read_value(value)
    words = route in (("name",), ("description",), ("platform", "mechanism"))
    return key, value if words and not isinstance(read, str) else read


def read_firms(texts: Iterable[str]) -> Any:
    """A number of firms, or their agents, from words such as ``3``, ``cdl,myopic:window=500`` or a TOML list."""
    firms: list[Any] = []
    for text in texts:
        if isinstance(value := read_value(text), str):
            start = len(firms)
            for item in split_items(value):
                if len(firms) > start and re.match(
                    r"\s*[\w-]+\s*=", item
                ):  # one more option of the last agent
                    firms[-1] += f",{item}"
                else:
                    firms.append(item)
        else:
            firms += value if isinstance(value, list) else [value]
    return firms[0] if len(firms) == 1 and isinstance(firms[0], numbers.Real) else firms


def overridden(
    scenario: Mapping[str, Any], overrides: Mapping[str, Any], *, merge: bool = False
) -> dict[str, Any]:
    """A scenario's tables with these changes, and without what the changes make meaningless.

    ``market`` and ``platform`` are changed key by key. Any other table is replaced, unless ``merge`` is set.
    Neither argument is altered.
    """
    tables = _SECTIONS | _INNER_TABLES if merge else _SECTIONS
    changes = dict(
        pair
        for key, value in overrides.items()
        for pair in _spread(route_of(str(key)), value, tables)
    )
    data = _without_leftovers(dict(scenario), changes)
    for route in sorted(changes, key=len):  # a whole list or table, before any of its entries
        try:
            data = _changed(data, route, changes[route], (), _count(data.get("firms")))
        except ValueError as error:
            raise InputError(f"{'.'.join(route)}: {error}") from None
    return data


def _spread(route: Route, value: Any, tables: set[Route]) -> Iterator[tuple[Route, Any]]:
    if route in tables and isinstance(value, Mapping) and (value or route in _SECTIONS):
        for key, item in value.items():
            yield from _spread((*route, str(key)), item, tables)
    elif route == ("market", "noise") and value is None:
        yield route, {}
    elif route == ("platform", "mechanism"):
        named = _named("none" if value is None else value)
        yield route, named.agent
        yield from ((("platform", key), item) for key, item in named.options.items())
    else:
        yield route, value


def _without_leftovers(data: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    """Remove the keys that belong to a demand family, a noise, a mechanism or a line-up that is being replaced."""
    if isinstance(spec := data.get("market"), MarketSpec) and _has_usual_range(spec, changes):
        data["market"] = {key: value for key, value in spec if key not in _RANGE}
    for name, prune in (("market", _pruned_market), ("platform", _pruned_platform)):
        mine = {route[1:]: value for route, value in changes.items() if route[0] == name}
        if mine and () not in mine and isinstance(data.get(name), Mapping | BaseModel):
            data[name] = prune(dict(data[name]), mine)
    if ("firms",) in changes and _count(changes["firms",]) != _count(data.get("firms")):
        data.pop("names", None)
    return data


def _has_usual_range(spec: MarketSpec, changes: Mapping[Route, Any]) -> bool:
    """Whether the price range came from a price and a cost that are changing, so that it should follow them."""
    touched = {route[1] for route in changes if route[0] == "market" and len(route) > 1}
    entries = {route[1] for route in changes if route[0] == "market" and len(route) > 2}
    if spec.price is None or not touched & {"price", "cost"} or entries & set(_RANGE):
        return False
    return (
        MarketSpec.model_validate({key: value for key, value in spec if key not in _RANGE}) == spec
    )


def _pruned_market(market: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    demand = _word(changes.get(("demand",)))
    if demand == "logit":
        market.pop("gamma", None)
    named = {route[0] for route in changes}
    for ours, theirs in (BUSINESS_KEYS, _CURVE_KEYS), (_CURVE_KEYS, BUSINESS_KEYS):
        if named >= set(ours[:2]):  # demand is stated afresh, in the other way
            market = {key: value for key, value in market.items() if key not in theirs}
    if demand in FAMILY_NAMES:
        market.pop("parameters", None)
    if changes.get(("reprice_every",), 1) is None:
        market.pop("reprice_offset", None)
    if ("noise",) not in changes and isinstance(market.get("noise"), Mapping | BaseModel):
        mine = {route[1:]: value for route, value in changes.items() if route[0] == "noise"}
        market["noise"] = _pruned_noise(dict(market["noise"]), mine) if mine else market["noise"]
    return market


def _pruned_noise(noise: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    old, new = _word(noise.get("kind")), _word(changes.get(("kind",)))
    sizes = {route[0] for route in changes} & {"sd", "relative"}
    if old == "poisson" and new == "normal" and not sizes:
        raise InputError(
            "market.noise: normal noise needs a size. Set noise.sd or noise.relative too"
        )
    dropped = {"sd", "relative"} - sizes if sizes or new == "poisson" else set()
    if (old == "poisson" and sizes) or (old == "lognormal" and "sd" in sizes):
        dropped.add("kind")
    return {key: value for key, value in noise.items() if key not in dropped}


def _pruned_platform(platform: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    old = _named(platform.get("mechanism", "cdl"))
    platform |= {**old.options, "mechanism": old.agent}
    if ("mechanism",) not in changes:
        return platform
    new = _word(changes["mechanism",])
    if new == _word(old.agent):
        return platform
    kept = set() if new == "none" else {"enforcement", "objective"}
    # A user's class may take the paper's clock too. If it does not it says so, where dropping it would go unseen.
    if new in ("cdl", "adaptive", "none") or not isinstance(new, str) or ":" in new:
        kept |= {"initial_interval", "growth"}
    return {key: value for key, value in platform.items() if key in kept}


def _named(mechanism: Any) -> Firm:
    return Firm.of(mechanism) if isinstance(mechanism, str | Firm) else Firm(mechanism)


def _word(value: Any) -> Any:
    return value.strip().lower().replace("-", "") if isinstance(value, str) else value


def _count(firms: Any) -> int:
    """How many firms there are, or 0 where the schema is going to refuse them."""
    if isinstance(firms, numbers.Real):
        return int(float(firms)) if 1 <= float(firms) <= MAX_FIRMS else 0
    return len(firms) if isinstance(firms, list | tuple) else 0


def _changed(current: Any, route: Route, value: Any, here: Route, firms: int) -> Any:
    """A copy of ``current``, which is at ``here``, with ``value`` at the end of ``route``."""
    if here == route:
        return value
    step = route[len(here)]
    opened = _opened(current, here, step, firms)
    if here == ("firms",) and not step.isdecimal():
        return [
            _changed(firm, ("firms", "0", *route[1:]), value, ("firms", "0"), firms)
            for firm in opened
        ]
    if isinstance(opened, dict):
        if here[:1] == ("firms",) and route[2:] == ("agent",):
            return value  # the old agent's options stay behind
        return opened | {step: _changed(opened.get(step), route, value, (*here, step), firms)}
    if not isinstance(opened, list):
        raise ValueError(
            f"{'.'.join(here)} is a single value, with no part {step!r}. Set it as a whole"
        )
    if not step.isdecimal() or int(step) >= len(opened):
        raise ValueError(
            f"{'.'.join(here)} has {len(opened)} entries, numbered from 0, and no entry {step}"
        )
    if (
        here == ("market", "gamma") and len(route) > 3 and route[3].isdecimal()
    ):  # one entry needs the whole matrix
        opened = [_opened(row, (*here, str(firm)), "0", firms) for firm, row in enumerate(opened)]
    opened[int(step)] = _changed(opened[int(step)], route, value, (*here, step), firms)
    return opened


def _opened(value: Any, here: Route, step: str, firms: int) -> Any:
    """The value at ``here`` as a new list or dictionary in which to take ``step``, if it can be one."""
    if here == ("firms",) and isinstance(value, numbers.Real):
        return ["cdl"] * firms
    if len(here) == 2 and here[0] == "firms":
        firm = Firm.of(value)
        return {"agent": firm.agent, **firm.options}
    value = value.tolist() if hasattr(value, "tolist") else value
    value = written(value) if isinstance(value, Uniform | Samples | Total | Relative) else value
    if (depth := _depth_in_parameter(here)) is not None:
        if not step.isdecimal():  # a draw has one key, so another kind of draw replaces it
            return dict(value) if isinstance(value, Mapping) and step in value else {}
        if not isinstance(value, list | tuple) and depth < (2 if here[1] == "gamma" else 1):
            return _for_each_firm(value, here, depth, firms)
    if isinstance(value, list | tuple):
        return list(value)
    if value is None:
        return [] if step.isdecimal() else {}
    return dict(value) if isinstance(value, Mapping | BaseModel) else value


def _depth_in_parameter(here: Route) -> int | None:
    """How many list positions ``here`` is below a per-firm parameter, or None if it is not in one."""
    if len(here) < 2 or here[0] != "market":
        return None
    nested = here[1] == "parameters" or here[1:3] in _NESTED_PER_FIRM
    if (here[1] in _NOT_PER_FIRM and not nested) or len(here) < 2 + nested:
        return None
    below = here[2 + nested :]
    return len(below) if all(step.isdecimal() for step in below) else None


def _for_each_firm(value: Any, here: Route, depth: int, firms: int) -> list[Any]:
    """A value that the firms share, written out so that one firm's can change."""
    if value is None and here[1] in MarketSpec.model_fields and depth == 0:
        value = MarketSpec.model_fields[here[1]].default
    if not isinstance(value, numbers.Real | Mapping):
        raise ValueError(
            f"{'.'.join(here)} has no value for the other firms. Give a list with one for each firm"
        )
    return [0.0 if depth and firm == int(here[-1]) else value for firm in range(firms)]
