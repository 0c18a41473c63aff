"""Removing the keys of a scenario that a change makes meaningless.

They belong to a demand family, a noise, a mechanism or a line-up that is being replaced.
"""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

from pydantic import BaseModel

from ..errors import InputError
from .firm import Firm
from .market import BUSINESS_KEYS, FAMILY_NAMES, MarketSpec
from .schema import MAX_FIRMS

#: The steps from the top of a scenario to a value. A step into a list is its position, as text.
Route = tuple[str, ...]

_RANGE = ("min_price", "max_price")
_CURVE_KEYS = ("alpha", "beta", "gamma")


def without_leftovers(data: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    """The scenario's tables ``data``, made ready for ``changes``."""
    market = data.get("market")
    if isinstance(market, MarketSpec) and _has_usual_range(market, _below("market", changes)):
        data["market"] = _without(dict(market), _RANGE)
    for name, prune in (("market", _pruned_market), ("platform", _pruned_platform)):
        mine = _below(name, changes)
        is_replaced = () in mine
        if mine and not is_replaced and isinstance(data.get(name), Mapping | BaseModel):
            data[name] = prune(dict(data[name]), mine)
    if ("firms",) in changes and firm_count(changes["firms",]) != firm_count(data.get("firms")):
        data.pop("names", None)
    return data


def named_mechanism(mechanism: Any) -> Firm:
    """A mechanism with the options that its name carries."""
    return Firm.of(mechanism) if isinstance(mechanism, str | Firm) else Firm(mechanism)


def firm_count(firms: Any) -> int:
    """How many firms there are, or 0 where the schema is going to refuse them."""
    if isinstance(firms, numbers.Real):
        return int(float(firms)) if 1 <= float(firms) <= MAX_FIRMS else 0
    return len(firms) if isinstance(firms, list | tuple) else 0


def _below(table: str, changes: Mapping[Route, Any]) -> dict[Route, Any]:
    """The changes inside a table, by their routes from there."""
    return {route[1:]: value for route, value in changes.items() if route[:1] == (table,)}


def _without(table: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _word(value: Any) -> Any:
    return value.strip().lower().replace("-", "") if isinstance(value, str) else value


def _has_usual_range(market: MarketSpec, changes: Mapping[Route, Any]) -> bool:
    """Whether the range came from a price and a cost that are changing, and should follow them."""
    changed = {route[0] for route in changes if route}
    changed_in_part = {route[0] for route in changes if len(route) > 1}
    if market.price is None or not changed & {"price", "cost"} or changed_in_part & set(_RANGE):
        return False
    return MarketSpec.model_validate(_without(dict(market), _RANGE)) == market


def _pruned_market(market: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    demand = _word(changes.get(("demand",)))
    if demand == "logit":
        market.pop("gamma", None)
    if demand in FAMILY_NAMES:
        market.pop("parameters", None)
    # Demand may be stated afresh, in the other way.
    changed = {route[0] for route in changes}
    if changed >= {"price", "units"}:
        market = _without(market, _CURVE_KEYS)
    if changed >= {"alpha", "beta"}:
        market = _without(market, BUSINESS_KEYS)
    if changes.get(("reprice_every",), 1) is None:
        market.pop("reprice_offset", None)
    of_noise = _below("noise", changes)
    if of_noise and () not in of_noise and isinstance(market.get("noise"), Mapping | BaseModel):
        market["noise"] = _pruned_noise(dict(market["noise"]), of_noise)
    return market


def _pruned_noise(noise: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    old = _word(noise.get("kind"))
    new = _word(changes.get(("kind",)))
    sizes = {route[0] for route in changes} & {"sd", "relative"}
    if old == "poisson" and new == "normal" and not sizes:
        raise InputError(
            "market.noise: normal noise needs a size. Set noise.sd or noise.relative too"
        )
    dropped = set()
    if sizes or new == "poisson":
        dropped = {"sd", "relative"} - sizes
    if (old == "poisson" and sizes) or (old == "lognormal" and "sd" in sizes):
        dropped.add("kind")
    return _without(noise, dropped)


def _pruned_platform(platform: dict[str, Any], changes: Mapping[Route, Any]) -> dict[str, Any]:
    old = named_mechanism(platform.get("mechanism", "cdl"))
    platform |= {**old.options, "mechanism": old.agent}
    new = _word(changes.get(("mechanism",), old.agent))
    if new == _word(old.agent):
        return platform
    kept = set() if new == "none" else {"enforcement", "objective"}
    # A user's class may take the paper's clock too. If it does not it says so, whereas dropping the
    # clock would go unseen.
    is_users = not isinstance(new, str) or ":" in new
    if new in ("cdl", "adaptive", "none") or is_users:
        kept |= {"initial_interval", "growth"}
    return {key: value for key, value in platform.items() if key in kept}
