"""The markets of a tournament. A published suite never changes: a changed one gets a new version."""

import itertools
import numbers
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from typing import Any

from ...errors import InputError, checked, did_you_mean
from ...scenario import Scenario, ScenarioLike, load_scenario, preset_names
from ...scenario.options import write_value
from ...scenario.overrides import route_of
from ...scenario.schema import MAX_SEED, plain
from .field import DEFAULT_FIELD
from .ranking import DEFAULT_RANKING, MONEY

_FIRM_COUNTS = {"standard-v1": (2, 5), "duopoly-v1": (2,)}
SUITE_NAMES = (*_FIRM_COUNTS, "retail-v1", "dynamic-v1")
_SIZES = ("markets", "periods", "seed")
_STANDARD_SIZE = {"markets": 16, "periods": 2_000}

# The ranges of alpha, of beta, of the sum of gamma over a firm's rivals, and of unequal costs.
_FAMILIES = {
    "linear": ((3, 5), (0.8, 0.9), (0.6, 0.7), (0, 1.5)),
    "logit": ((3, 4), (0.4, 0.5), None, (0, 1.5)),
    "exponential": ((0.8, 1.2), (0.25, 0.5), (0.1, 0.2), (0, 1.5)),
    "semilog": ((0.8, 1), (0.6, 0.8), (0.2, 0.4), (0, 0.5)),
}
_NOISE = {
    "low": (0.16, 0.05),
    "high": (0.48, 0.15),
}  # linear demand's sd, and the other families' relative size

# Each is a preset, whose name begins with retail_.
_RETAIL = ("coffee", "milk", "cereal", "ice_cream", "soup", "detergent", "pasta", "snacks")
_RETAIL_HORIZONS = 104, 1_000


@dataclass(frozen=True)
class Suite:
    """Settings with equally many markets, and a default field and ranking. A setting's own agents are ignored."""

    name: str
    seed: int
    settings: tuple[Scenario, ...]
    field: tuple[str, ...] = DEFAULT_FIELD
    published: bool = False
    rank_by: str = DEFAULT_RANKING


def load_suite(suite: ScenarioLike | None = None, **overrides: Any) -> Suite:
    """A suite by name, or any scenario as a suite of one.

    The overrides are ``markets``, ``periods`` and ``seed``, and changes to the markets of every setting.
    """
    sizes = {key: value for key in _SIZES if (value := overrides.pop(key, None)) is not None}
    _check_changes(overrides)
    suite = "standard-v1" if suite is None else suite
    if isinstance(suite, str) and suite in SUITE_NAMES:
        return _changed(_published(suite, sizes), overrides)
    if (
        isinstance(suite, str)
        and suite not in preset_names()
        and not os.path.exists(os.path.expanduser(suite))
    ):
        hint = did_you_mean(suite, [*SUITE_NAMES, *preset_names()])
        raise InputError(f"suite: {suite!r} is no suite, preset or scenario file. {hint}")
    scenario = load_scenario(suite, **sizes, **overrides)
    return Suite(scenario.name, scenario.seed, (_markets_only(scenario),))


def _published(name: str, sizes: Mapping[str, Any]) -> Suite:
    """A suite by name. Setting k has the seed 100 × seed + k."""
    seed = load_scenario(seed=sizes.get("seed", 0)).seed

    def setting(number: int, base: ScenarioLike, **defaults: Any) -> Scenario:
        return load_scenario(
            base, **{**defaults, **sizes, "seed": (100 * seed + number) % (MAX_SEED + 1)}
        )

    if (
        name == "retail-v1"
    ):  # both horizons meet the same markets and shocks, and the user's horizon replaces them
        settings = [
            _markets_only(
                _rotated(setting(k, f"retail_{good}", name=f"{good}_{t}", markets=32, periods=t))
            )
            for t in (
                [load_scenario(periods=sizes["periods"]).periods]
                if "periods" in sizes
                else _RETAIL_HORIZONS
            )
            for k, good in enumerate(_RETAIL)
        ]
        return Suite(
            name, seed, tuple(settings), (*DEFAULT_FIELD, "keep", "robust"), published=True
        )
    if name == "dynamic-v1":
        listed = tomllib.loads(files(__package__).joinpath(f"{name}.toml").read_text("utf-8"))
        settings = [setting(k, each, **_STANDARD_SIZE) for k, each in enumerate(listed["settings"])]
        return Suite(
            name, seed, tuple(settings), tuple(listed["field"]), published=True, rank_by=MONEY
        )
    levels = enumerate(itertools.product(_FAMILIES, (2, 5), _NOISE))
    settings = [
        setting(k, _setting(*each), **_STANDARD_SIZE)
        for k, each in levels
        if each[1] in _FIRM_COUNTS[name]
    ]
    return Suite(name, seed, tuple(settings), published=True)


def _rotated(scenario: Scenario) -> Scenario:
    """With more than two firms only the first seat is scored, so each market draws which firm sits there."""
    firms, market = len(scenario.firms), scenario.to_dict()["market"]
    listed = {
        key: market[key] for key in scenario.market.per_firm() if isinstance(market.get(key), list)
    }
    turns = {
        key: {"samples": [each[at:] + each[:at] for at in range(firms)]}
        for key, each in listed.items()
    }
    return load_scenario(scenario, **turns) if firms > 2 else scenario


def _check_changes(changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        route = route_of(key)
        if route[0] == "platform" or (
            route[0] == "firms" and (route[1:] or not isinstance(value, numbers.Real))
        ):
            raise InputError(
                f"{key}: a tournament takes only its markets and its number of firms from a scenario. Name agents "
                "and mechanisms, with their options, in the field: --agents adaptive myopic:window=200"
            )


def _changed(suite: Suite, changes: Mapping[str, Any]) -> Suite:
    """A published suite with other markets, under a name that says so."""
    if not changes:
        return suite
    settings = []
    for setting in suite.settings:
        changed = checked(
            f"suite: in its setting {setting.name}", partial(load_scenario, **changes), setting
        )
        settings.append(_markets_only(changed).model_copy(update={"name": setting.name}))
    written = ", ".join(f"{key}={write_value(plain(value))}" for key, value in changes.items())
    return replace(
        suite, name=f"{suite.name} with {written}", settings=tuple(settings), published=False
    )


def _markets_only(scenario: Scenario) -> Scenario:
    """A scenario's markets, without its agents and platform."""
    if len(scenario.firms) < 2:
        raise InputError(
            "suite: a pairing needs a rival, but this scenario has one firm. Give it at least two"
        )
    kept = scenario.model_dump(include={"name", *_SIZES})
    return load_scenario(kept | {"firms": len(scenario.firms), "market": scenario.market})


def _setting(family: str, firms: int, noise: str) -> dict[str, Any]:
    """A standard setting. Half of them have costs: enough to meet every number of firms and level of noise."""
    alpha, beta, gamma, cost = _FAMILIES[family]
    costly = (firms == 2) == (noise == "high")
    sd, relative = _NOISE[noise]
    market = {
        "demand": family,
        "alpha": {"uniform": list(alpha)},
        "beta": {"uniform": list(beta)},
        "cost": {"uniform": list(cost)} if costly else 0,
        # Near 0, a semi-log rival would leave a firm no demand at all, and revenue loss nothing to divide by.
        "min_price": 0.5 if family == "semilog" else 0,
        "max_price": 6,
        "noise": {"sd": sd} if family == "linear" else {"relative": relative},
    }
    if gamma is not None:
        market["gamma"] = {"uniform": [end / (firms - 1) for end in gamma]}
    name = f"{family}_{firms}_{noise}" + ("_costs" if costly else "")
    return {"name": name, "firms": firms, "market": market}
