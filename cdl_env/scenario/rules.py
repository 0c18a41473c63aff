"""The keys of ``[market]`` that switch on market rules."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from .values import Number, Parameter, Section, name_of, whole, whole_number

#: Scoring a season keeps all of its prices in memory.
MAX_SEASON = 100_000
RULE_KEYS = ("price_step", "reprice_every", "cheapest_share", "reference", "stock", "rules")


class Reference(Section, place="in the market's reference = { KEY = ... }"):
    """Customers who remember prices.

    Attributes:
        memory: The weight that the reference price keeps from one period to the next.
        gain, loss: How much lower a price below the reference feels, and how much higher one above it, as multiples
            of the gap.
    """

    memory: Annotated[Number, Field(ge=0, lt=1)]
    gain: Annotated[Number, Field(ge=0, le=100)]
    loss: Annotated[Number, Field(ge=0, le=100)]


class Stock(Section, place="in the market's stock = { KEY = ... }"):
    """Limited stock: ``units`` for every ``season`` of that many periods. Each unit that is left earns ``salvage``."""

    units: Parameter
    season: Annotated[int, whole(1, MAX_SEASON)]
    salvage: Parameter = 0.0


def _periods(value: Any) -> int | tuple[int, ...]:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return tuple(whole_number(item, 0, 10**9) for item in value)
    return whole_number(value, 0, 10**9)


def _own_rules(value: Any) -> tuple[str | type, ...] | None:
    rules = tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)
    for rule in rules:
        if not isinstance(rule, type) and not (isinstance(rule, str) and ":" in rule):
            raise ValueError(
                f"{rule!r:.60} names no rule of your own. Give 'file.py:Class', or a MarketRule class (not an "
                f"instance). The built-in rules have their own keys: {', '.join(RULE_KEYS[:-1])}"
            )
    return rules or None


def _rule_names(rules: tuple[str | type, ...] | None) -> list[str] | None:
    return (
        None
        if rules is None
        else [rule if isinstance(rule, str) else name_of(rule) for rule in rules]
    )


#: A number of periods, or one for each firm.
Periods = Annotated[int | tuple[int, ...], BeforeValidator(_periods)]
OwnRules = Annotated[
    tuple[str | type, ...] | None, PlainValidator(_own_rules), PlainSerializer(_rule_names)
]
