"""The keywords that an environment passes on to its scenario."""

import inspect
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, did_you_mean
from ..scenario.overrides import route_of
from ..scenario.schema import OVERRIDES


class UnknownOptionError(InputError, TypeError):
    """An unknown keyword. It is a ``TypeError`` too, since some libraries try a keyword and drop it on that error."""


def option_names(maker: type) -> list[str]:
    """All the keywords that ``maker`` takes: its own options, and the keys of a scenario."""
    own = [
        name
        for name, given in inspect.signature(maker).parameters.items()
        if given.kind == given.KEYWORD_ONLY
    ]
    return [*OVERRIDES, *own]


def scenario_changes(maker: type, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that ``maker`` passes on to its scenario, and refuse any that a scenario lacks."""
    for key in keywords:
        if (name := route_of(key)[0]) not in OVERRIDES:
            hint = _ELSEWHERE.get(name) or did_you_mean(name, option_names(maker))
            raise UnknownOptionError(
                f"the environment got an unexpected keyword argument {key!r}. {hint}"
            )
    return {key: value for key, value in keywords.items() if key != "seed" or value is not None}


_ELSEWHERE = {
    "rivals": "PettingZoo leaves every seat to you. For rivals, use gymnasium.make or PricingVecEnv.",
    "enrolled": 'On PettingZoo the scenario\'s firms decide who is enrolled, as in firms=["cdl", "fixed"].',
    "max_cycles": "That is PettingZoo's name for it. Here, give periods.",
    "autoreset_mode": 'Pass vectorization_mode="sync", vector_kwargs={"autoreset_mode": ...} to make_vec.',
    "seat": "It is for gymnasium.make and make_vec. PricingVecEnv takes seats, and PettingZoo leaves you all.",
    "seats": "It is for PricingVecEnv. Gymnasium takes one seat, and PettingZoo leaves you all.",
}
