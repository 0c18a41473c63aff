"""When the test scores, cuts and stops."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....errors import InputError
from ....scenario import Scenario
from ..policies import RESPONSE_PERIODS

_LEAST_WEIGHT = 0.05  # a cut is followed until the discount leaves a period less weight than this
_MOST_ROUNDS = 10
_PERIODS_PER_CUT = 100


@dataclass(frozen=True)
class Schedule:
    """The agents play ``periods`` periods, and then a follow-up.

    Attributes:
        scored: How many of those periods, at their end, give the profit gain.
        rounds: In each round of the follow-up, every firm makes one forced cut, on its first turn.
        spacing: The periods in a round.
        followed: For how many periods a cut is followed, its own included.
        follow_up: The periods in the follow-up.
        season: The periods in a selling season, or 1. ``scored`` and ``follow_up`` are whole
            seasons.
    """

    periods: int
    scored: int
    rounds: int
    spacing: int
    followed: int
    follow_up: int
    season: int
    discount: float

    @classmethod
    def of(cls, scenario: Scenario, discount: float) -> Self:
        """The schedule for agents that play the scenario's horizon."""
        market = scenario.market
        periods = scenario.periods
        season = 1 if market.stock is None else market.stock.season
        if periods < season:
            raise InputError(
                f"periods: the test scores whole selling seasons. Play at least {season:,} periods"
            )
        between_turns = int(np.max(market.reprice_every or 1))
        rounds = min(max(periods // (_PERIODS_PER_CUT * len(scenario.firms)), 1), _MOST_ROUNDS)
        spacing = max(between_turns, season // rounds)
        fading = math.ceil(math.log(_LEAST_WEIGHT) / math.log(discount))
        followed = max(fading, RESPONSE_PERIODS, 2 * between_turns)
        return cls(
            periods=periods,
            scored=math.ceil(periods / (10 * season)) * season,
            rounds=rounds,
            spacing=spacing,
            followed=followed,
            follow_up=math.ceil((rounds * spacing + followed) / season) * season,
            season=season,
            discount=discount,
        )

    def periods_played(self, firms: int) -> int:
        """The most periods that each agent plays in one market, over all copies of the match."""
        uncut_and_among_strangers = 2 * self.follow_up
        each_round = self.spacing + firms * self.followed
        return self.periods + uncut_and_among_strangers + self.rounds * each_round
