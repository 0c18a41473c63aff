"""A demand curve from what a business knows: prices, units, elasticities and diversion."""

import numpy as np

from ..support.arrays import Floats
from .demand import Demand
from .families import Exponential, Logit, Loglog, Semilog


def calibrate(
    curve: type[Demand], price: Floats, units: Floats, elasticity: Floats, diversion: Floats
) -> tuple[dict[str, Floats], Floats | None]:
    """The parameters, and for logit demand the size, that give these values at ``price``.

    All are ``[markets, firms]``. The share ``diversion`` of a firm's lost sales goes to its rivals
    in proportion to their units, as it does under logit demand, where it fixes the size.
    """
    others = ~np.eye(price.shape[1], dtype=bool)
    rivals_units = (units[:, None, :] * others).sum(axis=2)
    own = np.abs(elasticity) * units / price  # −∂q_i/∂p_i
    if curve is Logit:
        size = units + rivals_units / diversion
        share = units / size
        outside_share = 1 - share.sum(axis=1, keepdims=True)
        beta = own / (units * (1 - share))
        alpha = np.log(share / outside_share) + beta * price
        return {"alpha": alpha, "beta": beta}, size

    diverted = diversion * own / np.where(rivals_units > 0, rivals_units, 1.0)
    cross = units[:, :, None] * diverted[:, None, :] * others  # ∂q_i/∂p_j
    # Each family is linear in units and prices, or in the logarithms of either.
    level = units
    per_unit = np.ones_like(units)
    if curve in (Exponential, Loglog):
        level = np.log(units)
        per_unit = 1 / units
    point = price
    per_price = np.ones_like(price)
    if curve in (Semilog, Loglog):
        point = np.log(price)
        per_price = price
    beta = own * per_unit * per_price
    gamma = cross * per_unit[:, :, None] * per_price[:, None, :]
    alpha = level + beta * point - (gamma * point[:, None, :]).sum(axis=2)
    return {"alpha": alpha, "beta": beta, "gamma": gamma}, None
