"""The cost of a unit of each product: recorded, from a margin, or implied by the prices."""

import numpy as np
from numpy.typing import NDArray

from ....support.arrays import Floats
from ..panel import Panel
from .uncertainty import Estimates


def unit_costs(estimates: Estimates, margin: float | None) -> tuple[Floats, NDArray[np.object_]]:
    """Return each product's cost (NaN if it cannot be found) and the source of that cost.

    ``recorded`` is the mean over the last periods with a record. ``margin`` takes that share off
    the mean price. ``implied`` makes the mean prices a best response, but stops at 0.
    """
    panel = estimates.model.panel
    costs = np.array([_recorded(panel, cost) for cost in panel.cost.T])
    sources = np.full(len(costs), "recorded", object)
    if margin is not None:  # beside a margin, a recorded 0 stands for an unknown cost
        unknown = ~(costs > 0)
        costs[unknown] = (1 - margin) * panel.mean_price[unknown]
        sources[unknown] = "margin"
    sources[np.isnan(costs)] = "implied"
    return _with_implied(costs, estimates), sources


def _recorded(panel: Panel, cost: Floats) -> float:
    """Return a product's recent cost. Beside real costs, a 0 stands for an unknown one."""
    known = cost > 0
    if known.any():
        return float(panel.take(known).recent(cost[known]))
    return 0.0 if (cost == 0).any() else np.nan


def _with_implied(costs: Floats, estimates: Estimates) -> Floats:
    """Fill in the costs that are NaN, from their owners' first-order conditions.

    With the elasticity e_kj of the sales q_k in the price p_j, the condition for product j is

        p_j q_j + Σ_k (p_k − c_k) q_k e_kj = 0,

    summed over the products k of its owner. For a firm of one product, c = p (1 + 1 / e).
    """
    panel = estimates.model.panel
    prices = panel.mean_price
    elasticities = estimates.elasticities[0]
    owners = np.array(panel.owners or panel.names)
    same_owner = owners[:, None] == owners
    weights = same_owner * elasticities.T * estimates.units
    known_margins = np.nan_to_num(prices - costs)
    remainder = prices * estimates.units + weights @ known_margins

    implied = np.isnan(costs) & panel.identified & (np.diag(elasticities) < 0)
    margins = np.linalg.solve(weights[implied][:, implied], -remainder[implied])
    costs = costs.copy()
    costs[implied] = np.maximum(prices[implied] - margins, 0.0)
    return costs
