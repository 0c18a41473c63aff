"""What a scenario's markets imply, before anything is played."""

import numpy as np

from ..market import Market
from ..market.assumptions import demand_slopes, extremes
from ..scenario import Scenario
from ..simulation.draws import noise_sd
from ..simulation.scores import ratio
from ..support.arrays import Floats
from .markets import first_markets

#: The price change, as a share of the Nash price, whose effect is set against the noise.
PROBE = 0.1
_MOST_MARKETS = 200


def implications(scenario: Scenario) -> dict[str, Floats]:
    """Facts about the first markets, each ``[markets, firms]``, with NaN where one is undefined.

    All but the monopoly's are at the Nash prices. Where demand moves they are for the market before
    any change, and the lowest and highest Nash price and units over the horizon are added.

    ================= =======================================================================
    cross_elasticity  of a firm's demand, when all its rivals' prices rise by the same share
    signal            the sales that a rise of ``PROBE`` in its own price costs, by the slope
    periods_to_see    at each of the two prices, for that difference to be two standard errors
    ================= =======================================================================
    """
    market, _ = first_markets(scenario, _MOST_MARKETS)
    nash = market.nash_prices
    monopoly = market.monopoly_prices
    units = market.mean_demand(nash)
    noise = noise_sd(scenario, market)
    effects = demand_slopes(market, nash) * nash[:, None]
    if market.cheapest_share or market.own_long_run:
        effects[:] = np.nan  # demand may jump, and these are the plain curve's slopes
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
        facts |= _ranges_over_time(market, scenario.periods)
    return facts


def _ranges_over_time(market: Market, periods: int) -> dict[str, Floats]:
    states = list(extremes(market, periods))
    prices = [state.nash_prices for state in states]
    units = [state.mean_demand(state.nash_prices) for state in states]
    return {
        "lowest_nash_price": np.min(prices, axis=0),
        "highest_nash_price": np.max(prices, axis=0),
        "lowest_units": np.min(units, axis=0),
        "highest_units": np.max(units, axis=0),
    }
