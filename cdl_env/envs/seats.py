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
    """Return the scenario with placeholders in the caller's seats, and their numbers. A placeholder keeps any label.

    Args:
        seats: A seat's number or name, several, or ``"all"``.
        rivals: Agents for the other seats: a list, which sets the number of firms, or one for all of them.
    """
    everyone = isinstance(seats, str) and seats.strip().lower() == "all"
    listed = (
        [] if everyone else seats.split(",") if isinstance(seats, str) else np.ravel(seats).tolist()
    )
    if rivals is not None and everyone:
        raise InputError(
            "rivals: there are none when you take all the seats. Leave rivals out, or list your seats"
        )
    if isinstance(rivals, list | tuple):
        if "firms" in overrides:
            raise InputError("rivals: a list of them sets the firms. Give it or firms, not both")
        overrides["firms"] = len(rivals) + len(listed)
    scenario = load_scenario(source, **overrides)
    firms = len(scenario.firms)
    chosen = (
        list(range(firms))
        if everyone
        else sorted(checked("seat", _number, seat, scenario) for seat in listed)
    )
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f'seats: give one or more different seats, or "all", not {seats!r:.60}')
    if chosen[-1] >= firms:
        raise InputError(
            f"seat: {chosen[-1]} does not exist. With {firms} firms, choose from 0 to {firms - 1}"
        )
    if rivals is None:
        lineup = [firm for seat, firm in enumerate(scenario.firms) if seat not in chosen]
    else:
        named = rivals if isinstance(rivals, list | tuple) else [rivals] * (firms - len(chosen))
        lineup = [checked("rivals", Firm.of, rival) for rival in named]
    for seat in chosen:
        label = {
            key: value for key, value in scenario.firms[seat].options.items() if key == "label"
        }
        lineup.insert(seat, Firm("fixed", **label))
    return load_scenario(scenario, firms=lineup), chosen


def one_seat(seat: Any) -> list[int | str]:
    """Check Gymnasium's option ``seat``, and return it as a list of one."""
    return [
        seat if isinstance(seat, str) else checked("seat", whole_number, seat, 0, MAX_FIRMS - 1)
    ]


def _number(seat: Any, scenario: Scenario) -> int:
    """A seat's number, from that or its firm's name."""
    if scenario.names and isinstance(seat, str) and not seat.strip().isdecimal():
        return seat_of(seat.strip(), len(scenario.firms), scenario.names)
    return whole_number(seat, 0, MAX_FIRMS - 1)
