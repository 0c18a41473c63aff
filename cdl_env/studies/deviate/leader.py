"""A benchmark for deviations: what a firm gains by fixing its price against rivals that best-respond."""

from contextlib import suppress

import numpy as np

from ...harness.jobs import Arrays
from ...market import SolverError
from ...market.search import maximise
from ...scenario import Scenario
from ...simulation.draws import draw_markets
from ...support.arrays import Floats, Ints


def lead(scenario: Scenario, ids: Ints, seat: int) -> Arrays:
    """The seat's profit at Nash, and as Stackelberg leader, before any change in demand: ``[markets]`` each.

    The second is NaN if some market has no Nash price, or the rivals no equilibrium among themselves.
    """
    market = draw_markets(scenario, ids)
    nash, followers = market.nash_prices, np.arange(len(scenario.firms)) != seat

    def profit(price: Floats) -> Floats:
        posted = market.on_grid(np.where(followers, nash, price[:, None]))
        return market.profit(market.equilibrium(posted, followers))[:, seat]

    following, leading = market.profit(nash)[:, seat], np.full(len(ids), np.nan)
    if not np.isnan(nash).any():
        with suppress(SolverError):
            leading = profit(maximise(profit, market.min_price[:, seat], market.max_price[:, seat]))
    return {"nash": following, "leader": np.maximum(leading, following)}
