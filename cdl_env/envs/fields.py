"""An observation is a flat vector of named fields. These functions lay the fields out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ..errors import did_you_mean
from ..support.arrays import Floats, Ints

Vectors = NDArray[np.float32]

#: A tight bound would reveal the true demand, so sales and fees get one that no market reaches.
UNBOUNDED = 1e36
#: The same for a field that is scaled by its logarithm.
UNBOUNDED_LOG = 128.0
#: The fields that have a history, and the field that holds it.
PAST_FIELDS = {"price": "past_prices", "sales": "past_sales", "rival_prices": "past_rival_prices"}


def lay_out(sizes: Mapping[str, int], chosen: list[str] | None = None) -> dict[str, slice]:
    """Put the ``chosen`` fields end to end, or else all of them, and return where each lies."""
    places = {}
    start = 0
    for name in chosen or sizes:
        places[name] = slice(start, start + sizes[name])
        start += sizes[name]
    return places


def columns_of(sizes: Mapping[str, int], chosen: list[str] | None) -> Ints:
    """The positions of the ``chosen`` fields' values, in a vector that holds all the fields."""
    places = lay_out(sizes)
    columns = [np.arange(places[name].start, places[name].stop) for name in chosen or sizes]
    return np.concatenate(columns)


def box_of(places: Mapping[str, slice], bounds: Mapping[str, tuple[float, float]]) -> Box:
    """The space of a vector. A field that ``bounds`` does not name lies between 0 and 1."""
    length = max(place.stop for place in places.values())
    low, high = np.empty((2, length), np.float32)
    for name, place in places.items():
        low[place], high[place] = bounds.get(name, (0, 1))
    return Box(low, high)


def signed_log(values: Floats) -> Floats:
    """sign(x) ln(1 + abs(x)), which keeps small values and shrinks large ones."""
    return np.sign(values) * np.log1p(abs(values))


def chosen_fields(value: Any, sizes: Mapping[str, int]) -> list[str] | None:
    """Read the option ``observe``.

    Returns the fields that it names, followed by their earlier periods unless it names some of
    those itself.
    """
    if value is None:
        return None
    if not isinstance(value, str | list | tuple):
        raise ValueError(
            f'must be a list of fields, such as ["price", "rival_prices"], not {value!r:.60}'
        )
    listed = value.split(",") if isinstance(value, str) else value
    names = [str(name).strip() for name in listed]
    for name in names:
        if name not in sizes:
            is_past = name in PAST_FIELDS.values()
            hint = "It needs a history above 1." if is_past else did_you_mean(name, sizes)
            raise ValueError(f"this environment has no field {name!r:.60}. {hint}")
    if len(set(names)) < len(names) or not sum(sizes[name] for name in names):
        raise ValueError(
            f"must name each field once, and at least one that is not empty, not {value!r:.60}"
        )
    if set(names) & set(PAST_FIELDS.values()):
        return names
    return names + [PAST_FIELDS[name] for name in names if PAST_FIELDS.get(name) in sizes]
