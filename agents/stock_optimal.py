"""A seller that knows its demand and spreads its stock over the season."""

import numpy as np
from numpy.typing import ArrayLike

from cdl_env.agent import Agent, Observation, Seat
from cdl_env.errors import InputError
from cdl_env.market.responses import Responses
from cdl_env.market.seasons import dynamic_programme, fluid_optimum


class StockOptimal(Agent):
    """Knows its demand, and prices its stock by the dynamic programme for one seller.

    The programme is that of Gallego and van Ryzin (1994) in discrete time, and needs one firm with Poisson sales in a
    market that stands still. Anywhere else this agent posts the price that would be best if all the season's remaining
    periods were like the last one and had no noise. That is optimal for one seller without noise, and a good
    heuristic otherwise.
    """

    clairvoyant = True

    def start(self, seat: Seat) -> None:
        assert seat.truth is not None
        if seat.truth.stock is None:
            raise InputError(
                "it needs limited stock. Add stock to [market], or seat clairvoyant instead"
            )
        self._policies = dynamic_programme(seat.truth)[1] if seat.truth.stock.exact else None

    def act(self, observation: Observation) -> ArrayLike:
        seat, truth, stock, left = (
            self.seat,
            self.seat.truth,
            observation.stock,
            observation.season_left,
        )
        assert truth is not None
        assert truth.stock is not None
        assert left is not None
        if self._policies is not None:
            return [
                policy[left, round(units)]
                for policy, units in zip(self._policies, stock, strict=True)
            ]
        absent = np.zeros(observation.prices.shape, bool)
        absent[:, seat.rivals] = observation.rules["rivals_in_stock"] == 0
        each_period = np.repeat(stock[:, None] / left, seat.firms, axis=1)
        unit_value = fluid_optimum(truth, observation.prices, absent, each_period)[1]
        cost = truth.cost + truth.stock.salvage + unit_value
        return Responses(truth, observation.prices, absent).best(cost)[0][:, seat.firm]
