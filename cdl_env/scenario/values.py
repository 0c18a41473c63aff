"""The kinds of value that a scenario holds, and the base class that explains what is wrong with them."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from ..errors import InputError, did_you_mean

LARGEST = 1e15


@dataclass(frozen=True)
class Uniform:
    """A parameter drawn afresh, for each market and each firm, between two limits."""

    low: float
    high: float


@dataclass(frozen=True)
class Samples:
    """A parameter that takes one of these values in each market. All such parameters take the same entry."""

    values: tuple[Any, ...]


@dataclass(frozen=True)
class Total:
    """A firm's cross effects as their sum, which its rivals share equally."""

    value: Any


def name_of(thing: object) -> str:
    """A name for people, the same in every run. Different things may share one: ``plugins.identity`` parts them."""
    if isinstance(thing, type):
        return f"{thing.__module__}:{thing.__qualname__}"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(thing))


def number(value: Any) -> float:
    """A finite number, also from text such as ``"1e4"``."""
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"must be a number, not {value!r:.60}") from None
    if not math.isfinite(result) or abs(result) > LARGEST:
        raise ValueError(f"must be a finite number, at most {LARGEST:g} in size, not {value!r:.60}")
    return result


def whole_number(value: Any, least: int, most: int) -> int:
    """A whole number within limits, also from ``1e4`` or ``"10_000"``."""
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        value = number(value)
    if value != int(value) or not least <= int(value) <= most:
        raise ValueError(f"must be a whole number from {least:,} to {most:,}, not {value!r:.60}")
    return int(value)


def whole(least: int, most: int) -> BeforeValidator:
    """An annotation for a whole number within limits."""
    return BeforeValidator(lambda value: whole_number(value, least, most))


def one_of(*choices: str) -> Callable[[Any], str]:
    """A validator that takes one of these words, in any case."""

    def choose(value: Any) -> str:
        word = str(value).strip().lower().replace("-", "")
        if word not in choices:
            raise ValueError(f"{value!r} is unknown. {did_you_mean(word, choices)}")
        return word

    return choose


def parameter(
    value: Any, depth: int = 0, draws: tuple[str, ...] = ("uniform", "samples", "total")
) -> Any:
    """A parameter from what a file or a user gives. ``depth`` counts the lists around it."""
    if isinstance(value, Uniform | Samples | Total):
        value = written(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and depth < 2:
        return tuple(parameter(item, depth + 1, ("uniform",)) for item in value)
    if not isinstance(value, Mapping):
        return number(value)
    for key in value.keys() - set(draws):
        if key in ("samples", "total"):
            raise ValueError(f"{key} must stand for the whole parameter, as in {{ {key} = [...] }}")
        raise ValueError(f"unknown draw {key!r}. {did_you_mean(str(key), draws)}")
    if len(value) != 1:
        raise ValueError("write a draw as { uniform = [low, high] }")
    ((kind, given),) = value.items()
    given = given.tolist() if hasattr(given, "tolist") else given
    if kind == "total":
        return Total(parameter(given, 1, ("uniform",)))
    if kind == "samples":
        if not isinstance(given, list | tuple) or not given:
            raise ValueError("write samples as { samples = [first, second, ...] }")
        return Samples(tuple(parameter(sample, 0, ("uniform",)) for sample in given))
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("write a draw as { uniform = [low, high] }")
    low, high = map(number, given)
    if low > high:
        raise ValueError(f"the range [{low:g}, {high:g}] is reversed: write [{high:g}, {low:g}]")
    return Uniform(low, high)


def written(value: Any) -> Any:
    """A parameter as a file would give it."""
    if isinstance(value, Uniform):
        return {"uniform": [value.low, value.high]}
    if isinstance(value, Samples):
        return {"samples": written(value.values)}
    if isinstance(value, Total):
        return {"total": written(value.value)}
    return [written(item) for item in value] if isinstance(value, tuple) else value


Number = Annotated[float, BeforeValidator(number)]

#: A number, a draw, a list of those with one per firm, or (for gamma) a firms × firms matrix or a total;
#: or samples of any of them.
Parameter = Annotated[
    float
    | Uniform
    | Sequence[float | Uniform]
    | Sequence[Sequence[float | Uniform]]
    | Mapping[str, Any],
    PlainValidator(parameter),
    PlainSerializer(written),
]


def limits(value: Any, firms: int) -> list[tuple[float, float]]:
    """The least and the greatest value that a per-firm parameter can take, for each firm."""
    if isinstance(value, Samples):
        by_firm = zip(*(limits(sample, firms) for sample in value.values), strict=True)
        return [
            (min(low for low, _ in ranges), max(high for _, high in ranges)) for ranges in by_firm
        ]
    entries = value if isinstance(value, tuple) else (value,) * firms
    return [
        (entry.low, entry.high) if isinstance(entry, Uniform) else (entry, entry)
        for entry in entries
    ]


def samples_of(value: Any) -> tuple[Any, ...]:
    """A parameter's samples; the parameter alone if it has none."""
    return value.values if isinstance(value, Samples) else (value,)


class Section(BaseModel):
    """A frozen table of a scenario, which says where a key of another table belongs, or suggests the nearest.

    A subclass says where its own keys go, as in ``class Noise(Section, place="in noise = {...}")``.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init_subclass__(cls, place: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if place is not None:
            _PLACES[cls] = place

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}. {cls._hint(str(key))}")
        elif not isinstance(data, cls):
            keys = ", ".join(cls.model_fields)
            raise ValueError(
                f"must be a table such as {{ key = value }}, not {data!r:.60}; its keys are {keys}"
            )
        return data

    @classmethod
    def _hint(cls, key: str) -> str:
        for table, place in reversed(_PLACES.items()):
            if key in table.model_fields:
                return f"It belongs {place.replace('KEY', key)}."
        return did_you_mean(key, cls._keys())

    @classmethod
    def _keys(cls) -> Iterable[str]:
        return cls.model_fields


_PLACES: dict[type[Section], str] = {}


def explained(error: ValidationError, prefix: str = "") -> InputError:
    """Pydantic's findings as one line each, starting with the field."""
    lines = []
    for finding in error.errors()[:5]:
        field = prefix + "".join(
            f"[{part}]" if isinstance(part, int) else f".{part}" for part in finding["loc"]
        )
        message = finding["msg"].removeprefix("Value error, ")
        if finding["type"] == "missing":
            message = "is missing: add it"
        lines.append(f"{field.lstrip('.')}: {message}" if field else message)
    return InputError("\n".join(lines))
