"""Which of the paper's assumptions a market breaks."""

import numpy as np

from ..support.arrays import Bools, Floats
from .families import Logit
from .market import Market


def broken_assumptions(market: Market) -> dict[str, Bools]:
    """For each assumption, as a phrase that names it, the markets that break it, ``[markets]``.

    The paper asks for them on the whole price range. Slopes are checked at the Nash prices, where they
    decide whether CDL converges; Example 2's condition is checked on the whole range.
    """
    nash, firms = market.nash_prices, market.cost.shape[1]
    step = 1e-4 * np.minimum(market.max_price - market.min_price, np.where(nash > 0, nash, np.inf))
    centre = np.clip(nash, market.min_price + step, market.max_price - step)
    slopes = np.empty((*nash.shape, firms))
    response = np.empty((*nash.shape, firms))
    for firm in range(firms):
        move: Floats = np.where(np.arange(firms) == firm, step, 0.0)
        width = 2 * step[:, [firm]]
        slopes[:, :, firm] = (market.demand.mean(centre + move) - market.demand.mean(centre - move)) / width
        up, down = market.best_response(centre + move)[0], market.best_response(centre - move)[0]
        response[:, :, firm] = (up - down) / width
    own = np.eye(firms, dtype=bool)
    broken = {
        "Assumption 1(i): demand falls with a firm's own price": (slopes[:, own] >= 0).any(axis=1),
        "Assumption 1(ii): demand rises with a rival's price": (slopes[:, ~own] <= 0).any(axis=1),
        "Assumption 1(iii): diagonal dominance, which makes the Nash prices unique": (
            np.abs(response * ~own).sum(axis=2) >= 1
        ).any(axis=1),
        "Assumption 1(v): mean demand is not negative": (market.demand.mean(nash) < 0).any(axis=1),
    }
    if market.curve is Logit:
        utility = market.parameters["alpha"] - market.parameters["beta"] * market.min_price
        broken["condition for logit demand in Example 2: alpha - beta * price < 0"] = (utility >= 0).any(axis=1)
    return broken
