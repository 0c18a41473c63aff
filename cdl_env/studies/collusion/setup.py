"""The scenario that the Q-learners play, and how they learn."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...diagnostics.markets import first_markets
from ...errors import InputError, checked
from ...scenario import Firm, Scenario, ScenarioLike, load_scenario
from ...scenario.overrides import overridden, route_of
from ...scenario.schema import MAX_FIRMS, MAX_PERIODS
from ...scenario.text import read_tables
from ...scenario.values import explained, whole_number
from ...support.text import listed
from .learning import Learning, grid_size, takes_turns

PRESET = "calvano"
#: The preset whose learners and horizon are used where firms take turns.
TURNS_PRESET = "klein"
MARKETS = 1000
PERIOD_CAP = 100_000_000
# Where firms take turns, the chance of exploring falls to this at the horizon.
_LAST_EXPLORATION = 1e-6
_REFUSED_KEYS = {
    "firms": "every firm is the same Q-learner. Use options such as discount and learning_rate, or "
    "--agents",
    "platform": "there is no platform in this benchmark. Test a platform's firms with --agents",
}
_HONOURED = ("price_step", "cheapest_share", "reprice_every")
_USE_AGENTS = "Test Q-learners there with --agents q_learning"


def prepare(
    firms: int | None = None,
    max_periods: int = PERIOD_CAP,
    options: Mapping[str, Any] | None = None,
    source: ScenarioLike | None = None,
    **overrides: Any,
) -> tuple[Scenario, Learning]:
    """Seat the published experiment's learners in a market, and check everything.

    Args:
        options: Changes to the way in which they learn.
        source: The scenario whose market they play. The default is the preset's.
        **overrides: Changes to that scenario.
    """
    periods = overrides.pop("periods", None)
    max_periods = checked("max_periods", whole_number, max_periods, 1, MAX_PERIODS)
    scenario = _market_alone(source, firms, overrides)
    _check_market(scenario)

    preset = load_scenario(TURNS_PRESET if takes_turns(scenario) else PRESET)
    if takes_turns(scenario):
        horizon = preset if periods is None else load_scenario(preset, periods=periods)
        max_periods = min(max_periods, horizon.periods)
    elif periods is not None:
        raise InputError(
            "periods: each market runs until its policies settle. Set the cap with max_periods"
        )
    learning = _learning(scenario, max_periods, options or {})

    chosen = learning.model_dump(exclude={"patience"})
    chosen["grid"] = "calvano" if scenario.market.price_step is None else "range"
    seat = Firm("q_learning", **{**preset.firms[0].options, **chosen})
    seats = [seat] * len(scenario.firms)
    return load_scenario(scenario, firms=seats, periods=max_periods), learning


def refuse_owners(scenario: Scenario) -> None:
    """Refuse a market in which an owner has several products, in either form of the study."""
    owners = scenario.market.owners or ()
    if len(set(owners)) < len(owners):
        raise InputError(
            "market.owners: the collusion study cuts one product's price, and takes all others for "
            "its rivals. Remove owners, or compare owners' prices with `cdl run`"
        )


def _market_alone(
    source: ScenarioLike | None, firms: int | None, overrides: Mapping[str, Any]
) -> Scenario:
    """The scenario with Q-learners in its seats, and without its noise and its platform."""
    for key in overrides:
        section = route_of(key)[0]
        if section in _REFUSED_KEYS:
            raise InputError(f"{key}: {_REFUSED_KEYS[section]}")
    preset = load_scenario(PRESET, markets=MARKETS)
    base = preset if source is None else load_scenario(source, noise=None)
    count = len(base.firms) if firms is None else firms
    count = checked("firms", whole_number, count, 2, MAX_FIRMS)
    without_platform = {**dict(base), "platform": preset.platform}
    # This comes before the scenario's own checks, which would refuse long walks for their size.
    market = dict(overridden(without_platform, overrides)["market"])
    for key in "features", "changes":
        if market.get(key):
            raise InputError(
                f"market.{key}: policies settle, and have a limit cycle, only where demand stands "
                "still. Hold it still with --with changes=[] and no features, or let Q-learners "
                "play the moving market with --agents q_learning"
            )
    return load_scenario(without_platform, firms=[preset.firms[0]] * count, **overrides)


def _learning(scenario: Scenario, periods: int, options: Mapping[str, Any]) -> Learning:
    """The user's options, over Calvano's defaults or Klein's."""
    defaults: dict[str, Any] = {}
    if takes_turns(scenario):
        decay = -math.log(_LAST_EXPLORATION) / periods
        defaults = {"learning_rate": 0.3, "exploration_decay": decay, "patience": 10_000}
    has_step = scenario.market.price_step is not None
    if has_step:
        defaults["prices"] = grid_size(first_markets(scenario)[0])
    try:
        learning = Learning.model_validate(defaults | dict(options))
    except ValidationError as error:
        raise explained(error) from None
    if has_step and learning.prices != defaults["prices"]:
        raise InputError(
            f"prices: the market's price_step allows {defaults['prices']:,}. Change that step "
            "instead"
        )
    if takes_turns(scenario) and learning.memory != 1:
        raise InputError(
            "memory: where firms take turns, a state is the rival's standing price. Leave memory "
            "at 1"
        )
    learning.check_size(len(scenario.firms))
    return learning


def _check_market(scenario: Scenario) -> None:
    """Refuse a market in which one table of profits does not describe every period."""
    market = scenario.market
    refuse_owners(scenario)
    if _is_noisy(scenario):
        raise InputError(f"market.noise: this benchmark has none. {_USE_AGENTS}")
    for key in market.rule_keys:
        if key not in _HONOURED:
            raise InputError(f"market.{key}: this benchmark cannot honour that rule. {_USE_AGENTS}")
    every_other = np.all(np.asarray(market.reprice_every) == 2)
    in_turn = every_other and sorted(np.ravel(market.reprice_offset or 0)) == [0, 1]
    if takes_turns(scenario) and not in_turn:
        raise InputError(
            "market.reprice_every: the only turns that this benchmark plays are those of two firms "
            f"that alternate, with reprice_every = 2 and reprice_offset = [0, 1]. {_USE_AGENTS}"
        )


def set_aside(given: ScenarioLike, played: Scenario) -> list[str]:
    """Warnings about what the study leaves out of the user's scenario: its noise and its agents."""
    source = load_scenario(given)
    warnings = []
    if _is_noisy(source):
        warnings.append(
            "The scenario's noise is left out: these firms learn from their expected profits, and "
            f"noise could change how far they collude. {_USE_AGENTS}."
        )
    presets = PRESET, "calvano_grid", TURNS_PRESET
    usual = [played.firms[0], *(load_scenario(name).firms[0] for name in presets)]
    if not _lists_firms(given):  # a number of firms, and most presets, seat cdl unasked
        usual.append(Firm("cdl"))
    others = [firm.display_name for firm in source.firms if firm not in usual]
    if others:
        warnings.append(
            f"The scenario's agents ({listed(dict.fromkeys(others))}) are set aside, and these "
            "numbers are those of tabular Q-learners. To test your own agents, name them with "
            "--agents (agents= in Python)."
        )
    return warnings


def _is_noisy(scenario: Scenario) -> bool:
    noise = scenario.market.noise
    has_size = any(np.any(np.asarray(size)) for size in (noise.sd, noise.relative))
    return noise.kind == "poisson" or has_size


def _lists_firms(source: ScenarioLike) -> bool:
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        source = read_tables(Path(source).read_bytes(), str(source))
    return isinstance(source, Mapping) and isinstance(source.get("firms"), list | tuple)
