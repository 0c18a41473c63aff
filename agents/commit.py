"""The most that theory promises a firm against a rival that learns well."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env import Agent, InputError, Observation, Seat
from cdl_env.toolkit import best_commitments


class Commit(Agent):
    """Knows the market, and draws every price from the distribution that is best to commit to.

    The distribution earns most if its one rival best-responds to it. It never enrols. If demand
    moves, it keeps the distribution that is best in the first period. It refuses features.

    Args:
        shade: Any other price than the intended one costs the rival at least this share of what
            the same mistake would cost it against a steady price. With 0 the rival is indifferent
            between that price and undercutting. More gives up profit, and teaches the rival sooner.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.deviate("linear", to="commit", markets=2, periods=50)
        >>> result.summary["deviations"][0]["clairvoyant"]
        True
    """

    clairvoyant = True

    def __init__(self, shade: Annotated[float, Field(ge=0, le=0.9)] = 0.2) -> None:
        self._shade = shade

    def start(self, seat: Seat) -> None:
        assert seat.truth is not None
        try:
            commitments = best_commitments(seat.truth, seat.firm, self._shade)
        except ValueError as error:
            raise InputError(f"{error}. Seat another agent, such as high_low") from error

        # A market with fewer prices than the others is padded with ones that are never drawn.
        shape = seat.markets, max(len(each.prices) for each in commitments)
        self._prices = np.zeros(shape)
        self._thresholds = np.full(shape, np.inf)
        for market, each in enumerate(commitments):
            count = len(each.prices)
            self._prices[market, :count] = each.prices
            self._thresholds[market, : count - 1] = np.cumsum(each.probabilities)[:-1]

    def act(self, observation: Observation) -> ArrayLike:
        drawn = (self.seat.random.uniform()[:, None] >= self._thresholds).sum(axis=1)
        return self._prices[np.arange(self.seat.markets), drawn]
