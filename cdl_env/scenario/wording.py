"""Describing a scenario in words, given it as ``Scenario.to_dict`` writes it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from .market import CHANGE_KINDS
from .options import without_options
from .rules import RULE_KEYS

_FAMILIES = {"semilog": "semi-log", "loglog": "log-log"}


def market_in_words(scenario: Mapping[str, Any]) -> str:
    """The market in a few short sentences, as in ``Demand: linear. Noise: normal, sd 0.16.``"""
    market = scenario["market"]
    demand = _FAMILIES.get(market["demand"], market["demand"].partition("#")[0])
    if kinds := _kinds_of_change(market):
        demand += f", moving by {' and '.join(f'a {kind}' for kind in kinds)}"
    rules = [
        f"{key.replace('_', ' ')} {_in_words(market[key])}" for key in RULE_KEYS if market.get(key)
    ]
    parts = {
        "Demand": demand,
        "Features": ", ".join(market.get("features", ())),
        "Noise": _noise(market["noise"]),
        "Rules": "; ".join(rules),
        "Owners": ", ".join(map(str, market.get("owners", ()))),
        "Commission": f"{100 * market['commission']:g}%" if market.get("commission") else "",
    }
    return " ".join(f"{title}: {text}." for title, text in parts.items() if text)


def _kinds_of_change(market: Mapping[str, Any]) -> list[str]:
    changes = market.get("changes", ())
    kinds = [kind for change in changes for kind in CHANGE_KINDS if kind in change]
    return list(dict.fromkeys(kinds))


def firm_title(seat: int, firm: Mapping[str, Any]) -> str:
    """Name a summary's firm for a table: ``0 cdl``, ``1 cdl on adaptive``, ``Acme (myopic)``."""
    return firm_legend(seat, firm) if firm.get("name") else f"{seat} {_agent(firm)}"


def firm_legend(seat: int, firm: Mapping[str, Any]) -> str:
    """Name one of a summary's firms for a legend, as in ``Firm 0 (cdl)`` or ``Acme (myopic)``."""
    return f"{firm.get('name') or f'Firm {seat}'} ({_agent(firm)})"


def advantages(agents: Iterable[tuple[str, Mapping[str, Any]]]) -> list[str]:
    """Say which agents knew the true demand or were pre-trained, from names and summaries."""
    sentences = []
    for name, agent in agents:
        if agent["clairvoyant"]:
            sentences.append(f"{name} was given the true demand.")
        if agent["pretraining_periods"]:
            sentences.append(
                f"{name} had {agent['pretraining_periods']:,} periods of pre-training."
            )
    return list(dict.fromkeys(sentences))


def rounded(value: float, digits: int = 3) -> str:
    """A number to some significant digits, as in ``0.0123`` or ``12,300``."""
    return f"{float(f'{value:.{digits}g}'):z,.12g}"


def has_costs(scenario: Mapping[str, Any]) -> bool:
    """Whether profit can differ from revenue."""
    market = scenario["market"]
    salvage = market.get("stock", {}).get("salvage")
    fee = scenario["platform"].get("enforcement", {}).get("fee")
    amounts = [market.get("cost"), market.get("commission"), salvage, fee]
    return any(_numbers(amounts)) or "rules" in market


def moves(scenario: Mapping[str, Any]) -> bool:
    """Whether demand changes over time."""
    return bool(scenario["market"].get("changes"))


def _agent(firm: Mapping[str, Any]) -> str:
    """The agent's name, with its mechanism unless the name has that or the user chose it."""
    label = firm["label"]
    mechanism = without_options(firm.get("mechanism") or "")
    if mechanism in label or firm["clairvoyant"] or "label" in firm.get("options", ()):
        return label
    return f"{label} on {mechanism}"


def _in_words(value: Any) -> str:
    """Write a rule's settings, as in ``(units 5, season 50)``."""
    if isinstance(value, Mapping):
        return f"({', '.join(f'{key} {_in_words(item)}' for key, item in value.items())})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _noise(noise: Mapping[str, Any]) -> str:
    if noise["kind"] == "poisson":
        return "Poisson"
    sizes = sorted(_numbers(noise.get("sd", noise.get("relative"))))
    if not any(sizes):
        return "none"
    ends = sizes[0], sizes[-1]
    if "sd" in noise:
        return f"{noise['kind']}, sd {_span(rounded(end) for end in ends)}"
    return f"{noise['kind']}, sd {_span(f'{rounded(100 * end)}%' for end in ends)} of demand"


def _span(ends: Iterable[str]) -> str:
    return " to ".join(dict.fromkeys(ends))


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, Mapping):
        yield from _numbers([item for key, item in value.items() if key != "spread"])
    elif isinstance(value, list):
        for item in value:
            yield from _numbers(item)
    elif value is not None:
        yield value
