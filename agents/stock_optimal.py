"""A seller that knows its demand and spreads its stock over the season."""

import numpy as np
from numpy.typing import ArrayLike

from cdl_env import Agent, InputError, Observation, Seat


class StockOptimal(Agent):
    """Knows its demand, and prices its stock by the dynamic programme for one seller.

    The programme is that of Gallego and van Ryzin (1994) in discrete time, and needs one firm with
    Poisson sales in a market that stands still. Anywhere else this agent posts the price that would
    be best if all the season's remaining periods were like the last one and had no noise. That is
    optimal for one seller without noise, and a good heuristic otherwise.

    Example:
        >>> import cdl_env
        >>> firms = ["stock_optimal", "fixed"]
        >>> result = cdl_env.run("stock_duopoly", firms=firms, markets=2, periods=20)
    """

    clairvoyant = True

    def start(self, seat: Seat) -> None:
        truth = seat.truth
        assert truth is not None
        if truth.stock is None:
            raise InputError(
                "it needs limited stock. Add stock to [market], or seat clairvoyant instead"
            )
        self._policies = truth.season_prices() if truth.stock.exact else None

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        left = observation.season_left
        assert seat.truth is not None
        assert left is not None
        if self._policies is not None:
            each_market = zip(self._policies, observation.stock, strict=True)
            return [policy[left, round(units)] for policy, units in each_market]
        sold_out = np.zeros(observation.prices.shape, bool)
        sold_out[:, seat.rivals] = observation.rules["rivals_in_stock"] == 0
        pace = np.repeat(observation.stock[:, None] / left, seat.firms, axis=1)
        return seat.truth.paced_best_response(observation.prices, sold_out, pace)[:, seat.firm]
