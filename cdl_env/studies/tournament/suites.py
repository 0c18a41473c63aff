"""The markets of a tournament. A published suite never changes: a changed one gets a new version."""

import itertools
import os
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, did_you_mean
from ...scenario import Scenario, ScenarioLike, load_scenario, preset_names
from ...scenario.schema import MAX_SEED

DEFAULT_SUITE = "standard-v1"
_FIRM_COUNTS = {"standard-v1": (2, 5), "duopoly-v1": (2,)}
_MARKETS, _PERIODS = 16, 2_000

# The ranges of alpha, of beta, of the sum of gamma over a firm's rivals, and of unequal costs.
_FAMILIES = {
    "linear": ((3, 5), (0.8, 0.9), (0.6, 0.7), (0, 1.5)),
    "logit": ((3, 4), (0.4, 0.5), None, (0, 1.5)),
    "exponential": ((0.8, 1.2), (0.25, 0.5), (0.1, 0.2), (0, 1.5)),
    "semilog": ((0.8, 1), (0.6, 0.8), (0.2, 0.4), (0, 0.5)),
}
_NOISE = {"low": (0.16, 0.05), "high": (0.48, 0.15)}  # linear demand's sd, and the other families' relative size


@dataclass(frozen=True)
class Suite:
    """Settings with equally many markets and periods. Only the number of each one's firms matters."""

    name: str
    seed: int
    settings: tuple[Scenario, ...]


def load_suite(suite: ScenarioLike | None = None, **overrides: int | None) -> Suite:
    """A suite by name, or any scenario as a suite of one. The overrides are ``markets``, ``periods`` and ``seed``."""
    given = {name: value for name, value in overrides.items() if value is not None}
    suite = DEFAULT_SUITE if suite is None else suite
    if isinstance(suite, str) and suite in _FIRM_COUNTS:
        common = load_scenario(_setting("linear", 2, "low"), **given)
        sizes = {"markets": common.markets, "periods": common.periods}
        settings = (
            load_scenario(_setting(*levels), **sizes, seed=(100 * common.seed + number) % (MAX_SEED + 1))
            for number, levels in enumerate(itertools.product(_FAMILIES, (2, 5), _NOISE))
            if levels[1] in _FIRM_COUNTS[suite]
        )
        return Suite(suite, common.seed, tuple(settings))
    if isinstance(suite, str) and suite not in preset_names() and not os.path.exists(os.path.expanduser(suite)):
        hint = did_you_mean(suite, [*_FIRM_COUNTS, *preset_names()])
        raise InputError(f"suite: {suite!r} is no suite, preset or scenario file. {hint}")
    scenario = load_scenario(suite, **given)
    if len(scenario.firms) < 2:
        raise InputError("suite: a pairing needs a rival, but this scenario has one firm. Give it at least two")
    bare = scenario.model_dump(include={"name", "periods", "markets", "seed"})
    setting = load_scenario(bare | {"firms": len(scenario.firms), "market": scenario.market})
    return Suite(scenario.name, scenario.seed, (setting,))


def _setting(family: str, firms: int, noise: str) -> dict[str, Any]:
    """Costs are in half of the settings, so that every pair of factors meets at all its levels."""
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
    return {"name": name, "markets": _MARKETS, "periods": _PERIODS, "firms": firms, "market": market}
