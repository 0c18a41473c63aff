"""A demand curve from what a business knows: prices, units, elasticities, and where lost sales go."""

import numpy as np

from ..support.arrays import Floats
from .demand import Demand
from .families import Exponential, Logit, Loglog, Semilog


def calibrate(
    curve: type[Demand], price: Floats, units: Floats, elasticity: Floats, diversion: Floats
) -> tuple[dict[str, Floats], Floats | None]:
    """The parameters, and for logit demand the size, that give these values at ``price``. All are ``[markets, firms]``.

    The share ``diversion`` of a firm's lost sales goes to its rivals in proportion to their units, as it does
    under logit demand, where it fixes the size.
    """
    others = ~np.eye(price.shape[1], dtype=bool)
    rivals = (units[:, None, :] * others).sum(axis=2)
    own = np.abs(elasticity) * units / price  # −∂q_i/∂p_i
    if curve is Logit:
        size = units + rivals / diversion
        share = units / size
        beta = own / (units * (1 - share))
        return {
            "alpha": np.log(share / (1 - share.sum(axis=1, keepdims=True))) + beta * price,
            "beta": beta,
        }, size
    cross = (
        units[:, :, None]
        * (diversion * own / np.where(rivals > 0, rivals, 1.0))[:, None, :]
        * others
    )
    level, per_unit = (
        (np.log(units), 1 / units)
        if curve in (Exponential, Loglog)
        else (units, np.ones_like(units))
    )
    point, per_price = (
        (np.log(price), price) if curve in (Semilog, Loglog) else (price, np.ones_like(price))
    )
    beta, gamma = own * per_unit * per_price, cross * per_unit[:, :, None] * per_price[:, None, :]
    return {
        "alpha": level + beta * point - (gamma * point[:, None, :]).sum(axis=2),
        "beta": beta,
        "gamma": gamma,
    }, None
