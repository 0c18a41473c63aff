"""Which seats the caller of an environment plays, and which agents fill the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, checked
from ..scenario import Firm, Scenario, ScenarioLike, load_scenario
from ..scenario.market_checks import seat_of
from ..scenario.schema import MAX_FIRMS
from ..scenario.values import whole_number

Seats = int | str | Sequence[int | str]


def reserve_seats(
    source: ScenarioLike | None, seats: Seats, rivals: Any = None, /, **overrides: Any
) -> tuple[Scenario, list[int]]:
    """Return the scenario with placeholders in the caller's seats, and those seats' numbers.

    Args:
        seats: A seat's number or name, several, or ``"all"``.
        rivals: Agents for the other seats: a list, which sets the number of firms, or one for all
            of them.
    """
    if rivals is not None and means_all(seats):
        raise InputError(
            "rivals: there are none when you take all the seats. Leave rivals out, or list your "
            "seats, as in seats=0"
        )
    if isinstance(rivals, list | tuple):
        if "firms" in overrides:
            raise InputError("rivals: a list of them sets the firms. Give it or firms, not both")
        overrides["firms"] = len(rivals) + len(_listed(seats))
    scenario = load_scenario(source, **overrides)
    chosen = _seat_numbers(seats, scenario)
    if rivals is None:
        lineup = [firm for seat, firm in enumerate(scenario.firms) if seat not in chosen]
    elif isinstance(rivals, list | tuple):
        lineup = [checked("rivals", Firm.of, rival) for rival in rivals]
    else:
        lineup = [checked("rivals", Firm.of, rivals)] * (len(scenario.firms) - len(chosen))
    for seat in chosen:
        lineup.insert(seat, _placeholder(scenario.firms[seat]))
    return load_scenario(scenario, firms=lineup), chosen


def means_all(seats: Seats) -> bool:
    """Whether the option ``seats`` is ``"all"``."""
    return isinstance(seats, str) and seats.strip().lower() == "all"


def one_seat(seat: Any) -> list[int | str]:
    """Check Gymnasium's option ``seat``, and return it as a list of one."""
    if isinstance(seat, str):
        return [seat]
    return [checked("seat", whole_number, seat, 0, MAX_FIRMS - 1)]


def _placeholder(firm: Firm) -> Firm:
    """An agent that stands in a caller's seat, and keeps any label."""
    if "label" in firm.options:
        return Firm("fixed", label=firm.options["label"])
    return Firm("fixed")


def _listed(seats: Seats) -> list[Any]:
    return seats.split(",") if isinstance(seats, str) else np.ravel(seats).tolist()


def _seat_numbers(seats: Seats, scenario: Scenario) -> list[int]:
    firms = len(scenario.firms)
    if means_all(seats):
        return list(range(firms))
    chosen = sorted(checked("seat", _seat_number, seat, scenario) for seat in _listed(seats))
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f'seats: give one or more different seats, or "all", not {seats!r:.60}')
    if chosen[-1] >= firms:
        raise InputError(
            f"seat: {chosen[-1]} does not exist. With {firms} firms, choose from 0 to {firms - 1}"
        )
    return chosen


def _seat_number(seat: Any, scenario: Scenario) -> int:
    """A seat's number, from that or its firm's name."""
    if scenario.names and isinstance(seat, str) and not seat.strip().isdecimal():
        return seat_of(seat.strip(), len(scenario.firms), scenario.names)
    return whole_number(seat, 0, MAX_FIRMS - 1)
