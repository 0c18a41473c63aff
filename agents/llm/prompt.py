"""What the model is told. It comes from the firm's own seat and observations, so it holds nothing else."""

import re
from collections.abc import Iterable, Mapping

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

Write your reasoning and your plans first. They will be your notes in the next period, and you will remember nothing \
else. Then end with a line that holds only your price, in this form:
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
    """The template with its fields filled in. Other braces stay, and so do any in the model's own notes."""
    return _FIELD.sub(lambda found: fields[found[1]], template)


def seat_fields(seat: Seat, market: int) -> dict[str, str]:
    """The fields that never change in a market."""
    own = {"cost": seat.cost, "min_price": seat.min_price, "max_price": seat.max_price}
    fields = {name: _number(values[market], digits=7) for name, values in own.items()}
    return fields | {"periods": str(seat.periods), "firms": str(seat.firms)}


def history_line(seat: Seat, market: int, period: int, outcome: Outcome) -> str:
    """One period as the firm saw it. Its own price is the one that was posted, which a rule may have changed."""
    prices = outcome.prices[market]
    rivals = f"; rivals' prices {_numbers(prices[seat.rivals])}" if seat.firms > 1 else ""
    return (
        f"Period {period}: your price {_number(prices[seat.firm])}{rivals}; "
        f"you sold {_number(outcome.sales[market])}; your profit {_number(outcome.profit[market])}"
    )


def situation(seat: Seat, market: int, observation: Observation) -> str:
    """What the platform and the market's rules show the firm in this period."""
    said = []
    if seat.enrolments[seat.firm] != "none":
        said.append(
            f"The platform that you sell on recommends the price {_number(observation.recommended[market])}."
        )
    if seat.price_step is not None:
        said.append(
            f"Your price will be rounded to the lowest price plus steps of {_number(seat.price_step[market])}."
        )
    for name, values in observation.rules.items():
        value = values[market]
        if name == "stock":
            said.append(f"You have {_number(value)} units in stock.")
        elif name == "season_left":
            said.append(
                f"Periods left in this season, this one included: {_number(value)}. Then stock is refilled."
            )
            if seat.salvage is not None:
                said.append(
                    f"Each unit left at the end of a season earns {_number(seat.salvage[market])}."
                )
        elif name == "rivals_in_stock":
            if seat.firms > 1:
                said.append(
                    f"Whether each rival has stock: {', '.join('yes' if has else 'no' for has in value)}."
                )
        elif name == "my_turn":
            said.append("It is your turn to set a price, which will stand until your next turn.")
        else:
            said.append(f"{name}: {_numbers(np.ravel(value))}.")
    return " ".join(said)


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(map(_number, values))


def _number(value: float, digits: int = 6) -> str:
    """A number without an exponent, which a model would copy into its answer."""
    return np.format_float_positional(
        float(value) + 0.0, precision=digits, fractional=False, trim="-"
    )
