"""Checking the numbers that a seller hands to a pricer."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, checked
from ..scenario.values import number


def is_list(value: Any) -> bool:
    """Whether a value holds several numbers, as a list, an array or a column of a table does."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def as_list(name: str, value: Any, count: int, each: str) -> list[Any]:
    """``count`` values, one for ``each`` of something. If that is one, it may stand alone."""
    values = list(value) if is_list(value) else [value]
    if len(values) != count:
        raise InputError(
            f"{name}: has {len(values)} values. Give a list of {count}, one for each {each}"
        )
    return values


def amount(name: str, value: Any) -> float:
    """A price or a quantity: a finite number that is not negative."""
    found: float = checked(name, number, value)
    if found < 0:
        raise InputError(f"{name}: is {found:g}. Give a number that is not negative")
    return found


def amounts(name: str, value: Any, count: int, each: str = "product") -> list[float]:
    """An ``amount`` for each product, or for each rival."""
    return [amount(name, item) for item in as_list(name, value, count, each)]


def named_numbers(name: str, value: Any) -> dict[str, float]:
    """A finite number for each name."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f'{name}: give a number for each name, such as {{"holiday": 1}}')
    return {
        key: checked(f"{name}.{key}", number, int(item) if isinstance(item, bool) else item)
        for key, item in value.items()
    }
