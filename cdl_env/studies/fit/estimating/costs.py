"""Each product's cost of a unit."""

import numpy as np

from ....support.arrays import Floats
from ..panel import Panel


def unit_costs(panel: Panel, elasticity: Floats, margin: float | None) -> tuple[Floats, list[str]]:
    """Return each product's cost (NaN if it cannot be found) and the source of that cost.

    ``recorded`` is the mean over the last periods with a record. ``margin`` takes that share off the mean price.
    ``implied`` makes the mean price p a best response: c = p (1 + 1 / elasticity), which is negative where demand is
    inelastic, and then stops at 0.
    """
    costs, sources = [], []
    for product, price in enumerate(panel.mean_price):
        recorded = panel.cost[:, product]
        if (recorded > 0).any():  # among real costs, a 0 stands for an unknown one
            cost, source = panel.take(recorded > 0).recent(panel.cost[recorded > 0])[product], "recorded"
        elif margin is not None:
            cost, source = price * (1 - margin), "margin"
        elif (recorded == 0).any():
            cost, source = 0.0, "recorded"
        else:
            cost = max(price * (1 + 1 / elasticity[product]), 0.0) if elasticity[product] < 0 else np.nan
            source = "implied"
        costs.append(cost)
        sources.append(source)
    return np.array(costs), sources
