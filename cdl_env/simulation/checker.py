"""Testing that an agent or a mechanism keeps the promises on which every study relies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..agent import OwnerAgent
from ..errors import FAULTS, AgentError, InputError, checked, describe
from ..plugins.agents import build_agent, build_agents, split_mechanism
from ..plugins.remote import remote_agents
from ..scenario import Firm, Scenario, ScenarioLike, load_scenario
from ..scenario.values import whole_number
from ..support.arrays import Floats
from .match import Match

_MARKETS = 6
#: As a share of ``max_price``. Linear algebra rounds differently in batches of different sizes.
_ROUNDING = 1e-6

_REPEATS = (
    "must repeat under a seed",
    "Take random numbers from self.seat.random (a SimpleAgent's observation.random, a mechanism's "
    "self.random), and keep its memory on self, not in the class or a global variable",
)
_IGNORES_THE_BATCH = (
    "must give a market the same result in any batch",
    "Treat rows separately: take no mean, minimum or decision over markets, and draw random "
    "numbers for all markets or for none, whatever the batch holds",
)
_CAN_BE_COPIED = (
    "must go on alike after being copied with copy.deepcopy",
    "Keep its memory in attributes of self. A closure, a view of another attribute's array, or an "
    "open file or lock is not copied properly: do without it, or write a __deepcopy__ method",
)


def check_agent(agent: Any, scenario: ScenarioLike = "linear", *, periods: int = 300) -> None:
    """Raise ``AgentError``, with the remedy, unless an agent or a mechanism keeps three promises.

    - It repeats under a seed.
    - It gives a market the same result in any batch, so that workers and shards change nothing.
    - It goes on alike after being copied, as the collusion test needs.

    An agent takes the scenario's first seat, and a mechanism takes all of them. The test plays a
    few markets, so it can miss a fault that is rare.

    Args:
        agent: A name, ``name:key=value``, ``file.py:Class``, a class or a ``Firm``.
        scenario: Where it plays. Choose one with the rules and features that the agent reads.
        periods: How many of the scenario's first periods to play.

    Example:
        >>> import cdl_env
        >>> cdl_env.check_agent("thompson")
        >>> class Pooled(cdl_env.Agent):
        ...     def act(self, observation):
        ...         return observation.prices.mean()
        >>> cdl_env.check_agent(Pooled)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        cdl_env.errors.AgentError: firms[0] (Pooled) must give a market the same result in any ...
    """
    periods = checked("periods", whole_number, periods, 2, 10**9)
    seated = _seated(checked("agent", Firm.of, agent), load_scenario(scenario))
    check = _Check(seated, min(periods, seated.periods))
    everyone = list(range(check.markets))

    expected = check.play(everyone)
    check.compare(check.play(everyone), expected, _REPEATS)
    for batch in (everyone[-1:], everyone[::-2]):
        check.compare(check.play(batch), expected[:, batch], _IGNORES_THE_BATCH)
    for prices in check.play_with_a_copy(everyone):
        check.compare(prices, expected, _CAN_BE_COPIED)


def _seated(firm: Firm, scenario: Scenario) -> Scenario:
    """The scenario with the agent in the seats that it is tested in."""
    firms = list(scenario.firms)
    seats = [0]
    _, mechanism = split_mechanism(firm)
    if mechanism is firm:
        seats = list(range(len(firms)))
    elif isinstance(build_agent(firm), OwnerAgent) and scenario.market.owners is not None:
        owners = scenario.market.owners
        seats = [seat for seat, owner in enumerate(owners) if owner == owners[0]]
    for seat in seats:
        firms[seat] = firm
    return load_scenario(scenario, firms=firms)


class _Check:
    """Plays the first ``periods`` of a scenario. Its prices are ``[periods, markets, firms]``."""

    def __init__(self, scenario: Scenario, periods: int) -> None:
        self._scenario = scenario
        self._periods = periods
        self._halfway = periods // 2
        agents = build_agents(scenario)
        if any(remote_agents(agent) for agent in agents):
            raise InputError(
                "agent: the test plays thousands of periods, and an agent here calls a server for "
                "each price. Test agents that need no server"
            )
        self.markets = min(_MARKETS, *(agent.batch_limit or _MARKETS for agent in agents))

    def play(self, markets: Sequence[int]) -> Floats:
        """The prices of a new match."""
        match = Match(self._scenario, np.array(markets))
        first_half = _prices(match, self._halfway)
        return np.array(first_half + _prices(match, self._periods))

    def play_with_a_copy(self, markets: Sequence[int]) -> list[Floats]:
        """The prices of a new match, and those of a copy that was made of it halfway."""
        match = Match(self._scenario, np.array(markets))
        first_half = _prices(match, self._halfway)
        try:
            fork = match.fork()
        except InputError as error:
            cause = error.__cause__ or error
            raise self._broken(0, _CAN_BE_COPIED, f"copying raised {describe(cause)}") from error
        original = np.array(first_half + _prices(match, self._periods))
        try:
            return [original, np.array(first_half + _prices(fork, self._periods))]
        except FAULTS as error:
            raise self._broken(0, _CAN_BE_COPIED, f"the copy failed: {error}") from error

    def compare(self, found: Floats, expected: Floats, promise: tuple[str, str]) -> None:
        """Blame the first firm whose price differs."""
        differs = np.abs(found - expected) > _ROUNDING
        if differs.any():
            period, _, firm = np.argwhere(differs)[0].tolist()
            raise self._broken(firm, promise, f"its price differed in period {period + 1}")

    def _broken(self, firm: int, promise: tuple[str, str], evidence: str) -> AgentError:
        must, remedy = promise
        return AgentError(
            firm, self._scenario.firms[firm].name, f"{must}, but {evidence}. {remedy}"
        )


def _prices(match: Match, until: int) -> list[Floats]:
    """Play on, and list each period's posted prices as shares of ``max_price``."""
    prices = []
    for span in match.spans(until):
        prices += [span.prices / match.engine.market.max_price] * span.periods
    return prices
