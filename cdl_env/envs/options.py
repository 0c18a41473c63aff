"""The options that all the environments share. ``batch_env``'s docstring describes them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import InputError, checked, did_you_mean
from ..scenario.overrides import route_of
from ..scenario.schema import OVERRIDES
from ..scenario.values import LARGEST, number, one_of, whole_number

PriceGrid = int | Sequence[float] | None

_LONGEST_HISTORY = 1_000
_FLAGS = ("enrolled", "scaled", "choose_report", "fixed_market")
#: The remedy for a keyword that only some of the environments take.
_ELSEWHERE = {
    "rivals": "PettingZoo leaves every seat to you. For rivals, use batch_env or gymnasium.make.",
    "enrolled": (
        'On PettingZoo the scenario\'s firms decide who is enrolled, as in firms=["cdl", "fixed"].'
    ),
    "max_cycles": "That is PettingZoo's name for it. Here, give periods.",
    "autoreset_mode": (
        'Pass vectorization_mode="sync", vector_kwargs={"autoreset_mode": ...} to make_vec.'
    ),
    "seat": (
        "It is for gymnasium.make and make_vec. batch_env and PricingVecEnv take seats, and "
        "PettingZoo leaves you all."
    ),
    "seats": (
        "It is for batch_env and PricingVecEnv. Gymnasium takes one seat, and PettingZoo leaves "
        "you all."
    ),
}


class UnknownOptionError(InputError, TypeError):
    """An unknown keyword.

    It is a ``TypeError`` too, since some libraries try a keyword and drop it on that error.
    """


@dataclass
class EnvOptions:
    """The options with their defaults. Those that need no scenario are checked here."""

    rivals: Any = None
    enrolled: bool = False
    reward: str = "profit"
    observe: str | Sequence[str] | None = None
    history: int = 1
    scaled: bool = True
    sales_scale: float | None = None
    price_grid: PriceGrid = None
    choose_report: bool = False
    fixed_market: bool = False
    render_mode: str | None = None

    def __post_init__(self) -> None:
        for name in _FLAGS:
            setattr(self, name, checked(name, flag, getattr(self, name)))
        self.reward = checked("reward", one_of("profit", "loss"), self.reward)
        self.history = checked("history", whole_number, self.history, 1, _LONGEST_HISTORY)
        if self.sales_scale is not None:
            self.sales_scale = checked("sales_scale", _positive, self.sales_scale)


OPTION_NAMES = tuple(option.name for option in fields(EnvOptions))


def split_keywords(
    keywords: Mapping[str, Any], without: Sequence[str] = ()
) -> tuple[EnvOptions, dict[str, Any]]:
    """Sort an environment's keywords into its options and its changes to the scenario.

    Args:
        without: Options that this environment does not take.
    """
    names = [name for name in OPTION_NAMES if name not in without]
    options = {key: value for key, value in keywords.items() if key in names}
    changes = {key: value for key, value in keywords.items() if key not in names}
    for key in changes:
        name = route_of(key)[0]
        if name not in OVERRIDES:
            hint = _ELSEWHERE.get(name) or did_you_mean(name, [*OVERRIDES, *names])
            raise UnknownOptionError(
                f"the environment got an unexpected keyword argument {key!r}. {hint}"
            )
    if "markets" in changes:
        warnings.warn(
            "markets: it sets the size of a study, and an environment ignores it. To play many "
            "markets at once, use cdl_env.batch_env(scenario, num_markets)",
            stacklevel=3,
        )
    if changes.get("seed") is None:
        changes.pop("seed", None)
    return EnvOptions(**options), changes


def flag(value: Any) -> bool:
    """Accept True or False, and refuse values that only convert to one."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"must be True or False, not {value!r:.60}")
    return bool(value)


def _positive(value: Any) -> float:
    if number(value) < 1 / LARGEST:
        raise ValueError(f"must be positive, such as a typical period's sales, not {value!r}")
    return number(value)
