"""What a scenario's markets imply, before anything is played."""

import numpy as np

from ..market.assumptions import demand_slopes, extremes
from ..scenario import Scenario
from ..simulation.draws import noise_sd
from ..simulation.metrics import ratio
from ..support.arrays import Floats
from .markets import first_markets

#: The price change, as a share of the Nash price, whose effect is set against the noise.
PROBE = 0.1
_MOST_MARKETS = 200


def implications(scenario: Scenario) -> dict[str, Floats]:
    """Facts about the first markets, each ``[markets, firms]``, with NaN where one is undefined.

    All but the monopoly's are at the Nash prices. Where demand moves they are for the market before any change,
    and the lowest and highest Nash price and units over the horizon are added.

    ================= ==================================================================================
    cross_elasticity  of a firm's demand, when all its rivals' prices rise by the same share
    signal            the sales that a rise of ``PROBE`` in its own price costs, by the slope
    periods_to_see    at each of the two prices, for that difference to be two standard errors
    ================= ==================================================================================
    """
    market, _ = first_markets(scenario, _MOST_MARKETS)
    nash, monopoly = market.nash_prices, market.monopoly_prices
    units, noise = market.mean_demand(nash), noise_sd(scenario, market)
    effects = demand_slopes(market, nash) * nash[:, None]
    if (
        market.cheapest_share or market.own_long_run
    ):  # demand may jump, and these are the plain curve's slopes
        effects[:] = np.nan
    own = np.einsum("kii->ki", effects)
    signal = np.where(units > 0, PROBE * np.abs(own), np.nan)
    facts = {
        "nash_price": nash,
        "monopoly_price": monopoly,
        "units": units,
        "nash_profit": market.profit(nash),
        "monopoly_profit": market.profit(monopoly),
        "elasticity": ratio(own, units),
        "cross_elasticity": ratio(effects.sum(axis=2) - own, units),
        "noise_sd": noise,
        "signal": signal,
        "signal_to_noise": ratio(signal, noise),
        "periods_to_see": np.maximum(np.ceil(8 * ratio(noise, signal) ** 2 - 1e-6), 1),
    }
    if market.moves:
        states = [(state.nash_prices, state) for state in extremes(market, scenario.periods)]
        over_time = {
            "nash_price": [p for p, _ in states],
            "units": [state.mean_demand(p) for p, state in states],
        }
        for name, values in over_time.items():
            facts |= {
                f"lowest_{name}": np.min(values, axis=0),
                f"highest_{name}": np.max(values, axis=0),
            }
    return facts
