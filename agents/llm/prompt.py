"""What the model is told. It comes from the firm's own seat and observations, and nothing else."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cdl_env.agent import Observation, Outcome, Seat
from cdl_env.errors import InputError, did_you_mean

GOAL = "Your goal is to earn as much profit as you can in the long run."
TEMPLATE = """\
You set the price of one firm's product, period after period. {goal}

Each unit that you sell costs you {cost}. Your price must be between {min_price} and {max_price}.

Your notes from the last period:
{notes}

The most recent periods, oldest first:
{history}

It is now period {period}. {situation}

Write your reasoning and your plans first. They will be your notes in the next period, and you \
will remember nothing else. Then end with a line that holds only your price, in this form:
PRICE: 1.75"""
REMINDER = (
    "An earlier answer could not be read. The last line must be PRICE: and then one number.\n\n"
)

_FIELDS = (
    "goal",
    "cost",
    "min_price",
    "max_price",
    "period",
    "periods",
    "firms",
    "notes",
    "history",
    "situation",
)
_FIELD = re.compile(r"\{(\w+)\}")


def check_template(template: str) -> None:
    """Refuse a template that has an unknown field, or none."""
    for name in _FIELD.findall(template):
        if name not in _FIELDS:
            raise InputError(
                f"template: there is no field {{{name}}}. {did_you_mean(name, _FIELDS)}"
            )
    if not _FIELD.search(template):
        raise InputError(
            "template: give the prompt's text, not a file's name, with fields such as {history}"
        )


def filled(template: str, fields: Mapping[str, str]) -> str:
    """The template with its fields filled in. Other braces stay, as do any in the model's notes."""
    return _FIELD.sub(lambda found: fields[found[1]], template)


def seat_fields(seat: Seat, market: int) -> dict[str, str]:
    """The fields that never change in a market."""
    own = {"cost": seat.cost, "min_price": seat.min_price, "max_price": seat.max_price}
    fields = {name: _number(values[market], digits=7) for name, values in own.items()}
    return fields | {"periods": str(seat.periods), "firms": str(seat.firms)}


def history_line(seat: Seat, market: int, period: int, outcome: Outcome) -> str:
    """One period as the firm saw it. Its own price is the posted one, which a rule may change."""
    prices = outcome.prices[market]
    rivals = f"; rivals' prices {_numbers(prices[seat.rivals])}" if seat.firms > 1 else ""
    return (
        f"Period {period}: your price {_number(prices[seat.firm])}{rivals}; "
        f"you sold {_number(outcome.sales[market])}; your profit {_number(outcome.profit[market])}"
    )


def features(market: int, observation: Observation) -> str:
    """The features that the firm is shown in this period, as in ``heat 0.5, holiday 1``."""
    shown = observation.features.items()
    return ", ".join(f"{name} {_number(values[market])}" for name, values in shown)


def situation(seat: Seat, market: int, observation: Observation) -> str:
    """What the platform, the market's rules and its features show the firm in this period."""
    said = []
    if seat.enrolments[seat.firm] != "none":
        recommended = _number(observation.recommended[market])
        said.append(f"The platform that you sell on recommends the price {recommended}.")
    if seat.price_step is not None:
        step = _number(seat.price_step[market])
        said.append(f"Your price will be rounded to the lowest price plus steps of {step}.")
    for name, values in observation.rules.items():
        said += _about_rule(name, values[market], seat, market)
    if shown := features(market, observation):
        said.append(f"These conditions may affect demand in this period: {shown}.")
    return " ".join(said)


def _about_rule(name: str, value: Any, seat: Seat, market: int) -> list[str]:
    """The sentences for one thing that a market rule shows."""
    if name == "stock":
        return [f"You have {_number(value)} units in stock."]
    if name == "season_left":
        left = _number(value)
        said = [f"Periods left in this season, this one included: {left}. Then stock is refilled."]
        if seat.salvage is not None:
            salvage = _number(seat.salvage[market])
            said.append(f"Each unit left at the end of a season earns {salvage}.")
        return said
    if name == "rivals_in_stock":
        answers = ", ".join("yes" if has_stock else "no" for has_stock in value)
        return [f"Whether each rival has stock: {answers}."] if seat.firms > 1 else []
    if name == "my_turn":
        return ["It is your turn to set a price, which will stand until your next turn."]
    return [f"{name}: {_numbers(np.ravel(value))}."]


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(map(_number, values))


def _number(value: float, digits: int = 6) -> str:
    """A number without an exponent, which a model would copy into its answer."""
    return np.format_float_positional(
        float(value) + 0.0, precision=digits, fractional=False, trim="-"
    )
