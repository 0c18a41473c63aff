"""The keys of ``[market]`` that switch on market rules."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from .firm import Firm
from .values import Number, Parameter, Section, as_lists, name_of, whole, whole_number

#: Scoring a season keeps all of its prices in memory.
MAX_SEASON = 100_000
RULE_KEYS = ("price_step", "reprice_every", "cheapest_share", "reference", "stock", "rules")


class Reference(Section, place="in the market's reference = { KEY = ... }"):
    """Customers who remember prices.

    Attributes:
        memory: The weight that the reference price keeps from one period to the next.
        gain: How much lower a price below the reference feels, as a multiple of the gap.
        loss: How much higher a price above it feels.
    """

    memory: Annotated[Number, Field(ge=0, lt=1)]
    gain: Annotated[Number, Field(ge=0, le=100)]
    loss: Annotated[Number, Field(ge=0, le=100)]


class StockSpec(Section, place="in the market's stock = { KEY = ... }"):
    """Limited stock.

    Attributes:
        units: What a firm starts each season with.
        season: A season's length in periods.
        salvage: What each unit that is left earns.
    """

    units: Parameter
    season: Annotated[int, whole(1, MAX_SEASON)]
    salvage: Parameter = 0.0


def _periods(value: Any) -> int | tuple[int, ...]:
    value = as_lists(value)
    if isinstance(value, list | tuple):
        return tuple(whole_number(item, 0, 10**9) for item in value)
    return whole_number(value, 0, 10**9)


def rule_with_options(value: Any) -> Firm:
    """A user's rule from ``file.py:Class:key=value``, a class, or a table with the key ``rule``."""
    rule = value
    if isinstance(value, str) and ":" in value:
        rule = Firm.parse(value)
    elif isinstance(value, Mapping):
        options = dict(value)
        rule = Firm(options.pop("rule", None), **options)
    elif not isinstance(value, Firm):
        rule = Firm(value)
    if not (isinstance(rule.agent, type) or (isinstance(rule.agent, str) and ":" in rule.agent)):
        raise ValueError(
            f"{value!r:.60} names no rule of your own. Give 'file.py:Class', or a MarketRule class "
            "(not an instance). The built-in rules have their own keys: "
            + ", ".join(key for key in RULE_KEYS if key != "rules")
        )
    return rule


def _own_rules(value: Any) -> tuple[str | type | Firm, ...] | None:
    if value is None:
        return None
    rules = map(rule_with_options, value if isinstance(value, list | tuple) else [value])
    return tuple(rule if rule.options else rule.agent for rule in rules) or None


def _rule_names(rules: tuple[str | type | Firm, ...] | None) -> list[str] | None:
    if rules is None:
        return None
    names = []
    for rule in map(rule_with_options, rules):
        name = rule.agent if isinstance(rule.agent, str) else name_of(rule.agent)
        names.append(Firm(name, **rule.options).label)
    return names


#: A number of periods, or one for each firm.
Periods = Annotated[int | tuple[int, ...], BeforeValidator(_periods)]
#: The user's rules. One that has options is a ``Firm``.
OwnRules = Annotated[
    tuple[str | type | Firm, ...] | None, PlainValidator(_own_rules), PlainSerializer(_rule_names)
]
