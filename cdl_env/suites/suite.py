"""What a suite is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..errors import InputError
from ..scenario import Scenario, load_scenario

#: The capability whose settings are kept out of training.
UNSEEN = "unseen"

DEFAULT_FIELD = (
    "cdl",
    "adaptive",
    "lego",
    "besbes_zeevi",
    "cvp",
    "cils",
    "thompson",
    "myopic",
    "ucb",
    "exp3",
    "q_learning",
    "match",
    "undercut",
    "grim_trigger",
    "fixed",
    "random",
    "nash",
)


@dataclass(frozen=True)
class Suite:
    """Scenarios with equally many markets, which are called the suite's settings.

    Attributes:
        name: The suite's name, with any changes that were made to its markets.
        seed: The seed from which each setting's own seed is derived.
        settings: The scenarios, each with a name of its own. Seat 0 is for the agent that is
            scored or trained, and the other seats hold its rivals.
        capabilities: What each setting tests, by the setting's name.
        field: The agents of a tournament that names none.
        published: Whether this is a named suite, with its markets unchanged.
        rank_by: The metric that ranks a tournament that names none.

    Examples:
        >>> import cdl_env
        >>> suite = cdl_env.load_suite("duopoly-v1")
        >>> suite.settings[0].name
        'linear_2_low'
        >>> suite.capabilities["linear_2_low"]
        'linear'
    """

    name: str
    seed: int
    settings: tuple[Scenario, ...]
    capabilities: Mapping[str, str]
    field: tuple[str, ...] = DEFAULT_FIELD
    published: bool = False
    rank_by: str = "relative_profit"

    @property
    def training(self) -> tuple[Scenario, ...]:
        """The settings that training may draw: all but those of the capability ``unseen``."""
        return tuple(each for each in self.settings if self.capabilities[each.name] != UNSEEN)

    def markets_only(self) -> "Suite":
        """The suite without its agents and platforms, for a study that fills every seat itself."""
        return replace(self, settings=tuple(map(markets_only, self.settings)))


def markets_only(scenario: Scenario) -> Scenario:
    """A scenario's markets, without its agents and platform."""
    if len(scenario.firms) < 2:
        raise InputError(
            "suite: a pairing needs a rival, but this scenario has one firm. Give it at least two"
        )
    kept = scenario.model_dump(include={"name", "markets", "periods", "seed"})
    return load_scenario(kept | {"firms": len(scenario.firms), "market": scenario.market})
