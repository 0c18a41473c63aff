"""The kinds of value that a scenario holds, and the base class of its tables."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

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
    """A parameter that is drawn afresh, for each market and each firm, between two limits.

    Args:
        low: The lower limit.
        high: The upper limit.
        spread: If this is given, the firms of a market share one draw, and each firm's value is
            within this factor of it. With 1 they all get the same value.

    >>> from cdl_env import Uniform, load_scenario
    >>> load_scenario("linear", alpha=Uniform(3, 4)).to_dict()["market"]["alpha"]
    {'uniform': [3.0, 4.0]}
    """

    key: ClassVar[str] = "uniform"

    low: float
    high: float
    spread: float | None = field(default=None, kw_only=True, repr=False)


@dataclass(frozen=True)
class LogUniform(Uniform):
    """A parameter whose logarithm is drawn uniformly, so that each order of magnitude is alike."""

    key = "loguniform"


@dataclass(frozen=True)
class Samples:
    """A parameter that takes one of these values in each market.

    In a market, all parameters with samples take the same entry.
    """

    values: tuple[Any, ...]


@dataclass(frozen=True)
class Total:
    """A firm's cross effects as their sum, which its rivals share equally."""

    value: Any


@dataclass(frozen=True)
class Relative:
    """A parameter that is stated as a multiple x of another, as that is drawn in each market.

    Attributes:
        key: ``of_price`` for x × price, ``of_margin`` for cost + x × (price − cost), or
            ``of_units`` for x × units.
        value: The multiple, which is itself a parameter.
    """

    key: str
    value: Any


_DRAWS = {draw.key: draw for draw in (Uniform, LogUniform)}
RELATIVE_KEYS = ("of_price", "of_margin", "of_units")
#: The forms that stand for a whole parameter, and not for one firm's entry.
_WHOLE_FORMS = ("samples", "total", *RELATIVE_KEYS)


def name_of(thing: object) -> str:
    """A name for people, which is the same in every run.

    Different things may share a name. ``plugins.identity`` tells them apart.
    """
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


def as_lists(value: Any) -> Any:
    """A NumPy array as nested lists, and anything else as it is."""
    return value.tolist() if hasattr(value, "tolist") else value


def listed(value: Any) -> Any:
    """Put a single entry into a list, where a key takes several."""
    return (value,) if isinstance(value, str | int | Mapping | BaseModel) else as_lists(value)


def parameter(value: Any, depth: int = 0, forms: tuple[str, ...] = _WHOLE_FORMS) -> Any:
    """A parameter from what a file or a user gives.

    Args:
        depth: How many lists are around the value.
        forms: The keys of the tables that may stand here, besides the draws.
    """
    if isinstance(value, Uniform | Samples | Total | Relative):
        value = written(value)
    value = as_lists(value)
    if isinstance(value, list | tuple) and depth < 2:
        return tuple(parameter(item, depth + 1, forms=()) for item in value)
    if not isinstance(value, Mapping):
        return number(value)

    key = _form_of(value, forms)
    given = as_lists(value[key])
    if key == "total":
        return Total(parameter(given, depth=1, forms=()))
    if key in RELATIVE_KEYS:
        return Relative(key, parameter(given, forms=("samples",)))
    if key == "samples":
        if not isinstance(given, list | tuple) or not given:
            raise ValueError("write samples as { samples = [first, second, ...] }")
        return Samples(tuple(parameter(sample, forms=()) for sample in given))
    return _draw(key, given, value.get("spread"))


def _form_of(table: Mapping[Any, Any], forms: tuple[str, ...]) -> str:
    """The one key that says what kind of parameter a table is."""
    allowed = (*_DRAWS, *forms)
    keys = [key for key in table if key != "spread"]
    for key in keys:
        if key in allowed:
            continue
        if key in _WHOLE_FORMS:
            raise ValueError(f"{key} must stand for the whole parameter, as in {{ {key} = [...] }}")
        raise ValueError(f"unknown draw {key!r}. {did_you_mean(str(key), allowed)}")
    if len(keys) != 1:
        raise ValueError("write a draw as { uniform = [low, high] }")
    if "spread" in table and keys[0] not in _DRAWS:
        raise ValueError("spread belongs to a draw, as in { uniform = [low, high], spread = 1.2 }")
    return keys[0]


def number_range(given: Any) -> tuple[float, float]:
    """The two numbers of ``[low, high]``."""
    given = as_lists(given)
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("write a draw as { uniform = [low, high] }")
    low, high = map(number, given)
    if low > high:
        raise ValueError(f"the range [{low:g}, {high:g}] is reversed: write [{high:g}, {low:g}]")
    return low, high


def _draw(key: str, given: Any, spread: Any) -> Uniform:
    low, high = number_range(given)
    if key == LogUniform.key and low <= 0:
        raise ValueError(f"loguniform needs limits above 0, not {low:g}. Raise it, or use uniform")
    if spread is not None:
        spread = number(spread)
        if spread < 1:
            raise ValueError("spread is a factor of at least 1. With 1, all firms get one value")
    return _DRAWS[key](low, high, spread=spread)


def written(value: Any) -> Any:
    """A parameter as a file would give it."""
    if isinstance(value, Uniform):
        table: dict[str, Any] = {value.key: [value.low, value.high]}
        if value.spread is not None:
            table["spread"] = value.spread
        return table
    if isinstance(value, Samples):
        return {"samples": written(value.values)}
    if isinstance(value, Total):
        return {"total": written(value.value)}
    if isinstance(value, Relative):
        return {value.key: written(value.value)}
    if isinstance(value, tuple):
        return [written(item) for item in value]
    return value


Number = Annotated[float, BeforeValidator(number)]

#: A number, a draw, a list of those with one per firm, or (for gamma) a firms × firms matrix or a
#: total; or samples of any of them; or a multiple of another parameter.
Parameter = Annotated[
    float
    | Uniform
    | Sequence[float | Uniform]
    | Sequence[Sequence[float | Uniform]]
    | Mapping[str, Any],
    PlainValidator(parameter),
    PlainSerializer(written),
]


def entries(value: Any, firms: int) -> tuple[Any, ...]:
    """A list with one entry for each firm, from such a list or from the entry that all share."""
    return value if isinstance(value, tuple) else (value,) * firms


def limits(value: Any, firms: int) -> list[tuple[float, float]]:
    """The least and the greatest value that a per-firm parameter can take, for each firm.

    A key of ``[market]`` may be relative to another, so ask ``MarketSpec.limits`` about those.
    """
    if isinstance(value, Samples):
        by_sample = [limits(sample, firms) for sample in value.values]
        return [_widest(ranges) for ranges in zip(*by_sample, strict=True)]
    return [_entry_limits(entry) for entry in entries(value, firms)]


def _widest(ranges: Sequence[tuple[float, float]]) -> tuple[float, float]:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _entry_limits(entry: float | Uniform) -> tuple[float, float]:
    if not isinstance(entry, Uniform):
        return entry, entry
    spread = entry.spread or 1.0
    low = min(entry.low / spread, entry.low * spread)
    high = max(entry.high / spread, entry.high * spread)
    return low, high


def samples_of(value: Any) -> tuple[Any, ...]:
    """A parameter's samples; the parameter alone if it has none."""
    return value.values if isinstance(value, Samples) else (value,)


class Section(BaseModel):
    """A frozen table of a scenario.

    Given an unknown key, it says in which other table that belongs, or suggests the nearest key.
    A subclass says where its own keys go: ``class Noise(Section, place="in noise = {...}")``.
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
            cls._refuse_unknown(data)
        elif not isinstance(data, cls):
            keys = ", ".join(cls.model_fields)
            raise ValueError(
                f"must be a table such as {{ key = value }}, not {data!r:.60}; its keys are {keys}"
            )
        return data

    @classmethod
    def _refuse_unknown(cls, data: Mapping[Any, Any]) -> None:
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {cls._hint(str(key))}")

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
        steps = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in finding["loc"]]
        key = prefix + "".join(steps)
        message = finding["msg"].removeprefix("Value error, ")
        if finding["type"] == "missing":
            message = "is missing: add it"
        lines.append(f"{key.lstrip('.')}: {message}" if key else message)
    return InputError("\n".join(lines))
