"""Describing a scenario in words. These functions take it as ``Scenario.to_dict`` writes it and results store it."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..support.text import listed
from .options import without_options

_FAMILIES = {"semilog": "semi-log", "loglog": "log-log"}


def market_in_words(scenario: Mapping[str, Any]) -> str:
    """The demand, the noise and any rules, as in ``Demand: linear. Noise: normal, sd 0.16.``"""
    market = scenario["market"]
    demand = _FAMILIES.get(market["demand"], market["demand"].partition("#")[0])
    kinds = [kind for change in market.get("changes", ()) for kind in ("season", "step", "walk") if kind in change]
    moving = f", moving by {' and '.join(f'a {kind}' for kind in dict.fromkeys(kinds))}" if kinds else ""
    rules = "; ".join(_rules(market))
    return f"Demand: {demand}{moving}. Noise: {_noise(market['noise'])}." + (f" Rules: {rules}." if rules else "")


def firm_title(seat: int, firm: Mapping[str, Any]) -> str:
    """Name one of a summary's firms for a table, as in ``0 cdl``, ``1 cdl on adaptive`` or ``Acme (myopic)``."""
    return firm_legend(seat, firm) if firm.get("name") else f"{seat} {_agent(firm)}"


def firm_legend(seat: int, firm: Mapping[str, Any]) -> str:
    """Name one of a summary's firms for a legend, as in ``Firm 0 (cdl)`` or ``Acme (myopic)``."""
    return f"{firm.get('name') or f'Firm {seat}'} ({_agent(firm)})"


def rounded(value: float, digits: int = 3) -> str:
    """A number to some significant digits, as in ``0.0123`` or ``12,300``."""
    return f"{float(f'{value:.{digits}g}'):z,.12g}"


def has_costs(scenario: Mapping[str, Any]) -> bool:
    """Whether profit can differ from revenue."""
    market, fee = scenario["market"], scenario["platform"].get("enforcement", {}).get("fee")
    return any(_numbers([market.get("cost"), market.get("stock", {}).get("salvage"), fee])) or "rules" in market


def moves(scenario: Mapping[str, Any]) -> bool:
    """Whether demand changes over time."""
    return bool(scenario["market"].get("changes"))


def _agent(firm: Mapping[str, Any]) -> str:
    """The agent's name, with its mechanism unless the name says that already or the user chose the name."""
    label, mechanism = firm["label"], without_options(firm.get("mechanism") or "")
    if mechanism in label or firm["clairvoyant"] or "label" in firm.get("options", ()):
        return label
    return f"{label} on {mechanism}"


def _rules(market: Mapping[str, Any]) -> Iterator[str]:
    if step := market.get("price_step"):
        yield f"prices move in steps of {_range(step)}"
    if every := market.get("reprice_every"):
        yield f"a firm can change its price every {_range(every)} periods"
    if share := market.get("cheapest_share"):
        yield f"{rounded(100 * share)}% of customers see only the cheapest seller"
    if reference := market.get("reference"):
        yield "customers remember prices, with " + listed(f"{key} {value:g}" for key, value in reference.items())
    if stock := market.get("stock"):
        salvage = f", and {_range(stock['salvage'])} for each unit left" if any(_numbers(stock["salvage"])) else ""
        yield f"{_range(stock['units'], 9)} units of stock for each season of {stock['season']:,} periods{salvage}"
    yield from (rule.rpartition(":")[2].rpartition(".")[2] for rule in market.get("rules", ()))


def _range(value: Any, digits: int = 3, scale: float = 1, unit: str = "") -> str:
    """Write the smallest and the largest of a parameter's numbers, as in ``3 to 5``, or its only number."""
    ends = min(_numbers(value)), max(_numbers(value))
    return " to ".join(dict.fromkeys(f"{rounded(scale * end, digits)}{unit}" for end in ends))


def _noise(noise: Mapping[str, Any]) -> str:
    if noise["kind"] == "poisson":
        return "Poisson"
    if not any(_numbers(noise.get("sd", noise.get("relative")))):
        return "none"
    size = _range(noise["sd"]) if "sd" in noise else f"{_range(noise['relative'], scale=100, unit='%')} of demand"
    return f"{noise['kind']}, sd {size}"


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _numbers(item)
    elif value is not None:
        yield value
