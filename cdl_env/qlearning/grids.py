"""Price grids, the profits on them, and the limit on the size of tables over them.

A *profile* is one grid price for each firm, written as one number: the firms' places on their
grids are its digits, and firm 0's is the leading one.
"""

import math

import numpy as np

from ..errors import InputError
from ..market import Market
from ..support.arrays import Floats, Ints

#: The most memory that the tables held at one time may take.
MAX_BYTES = 2 * 2**30
_MARGIN = 0.1
_PROFILES_AT_ONCE = 50_000


def check_size(numbers: int, what: str, remedy: str) -> None:
    """Refuse to hold this many 8-byte numbers, if they would take over 2 GiB.

    Example:
        >>> from cdl_env.toolkit import check_size
        >>> check_size(10**9, "its tables", "Use less")
        Traceback (most recent call last):
        cdl_env.errors.InputError: its tables would take 7.5 GiB, over the limit of 2 GiB. Use less
    """
    if 8 * numbers <= MAX_BYTES:
        return
    if numbers < 10**15:
        size = f"{8 * numbers / 2**30:,.1f}"
    else:
        size = f"about 1e{math.log10(numbers // 2**27):.0f}"
    raise InputError(
        f"{what} would take {size} GiB, over the limit of {MAX_BYTES >> 30} GiB. {remedy}"
    )


def even_grid(low: Floats, high: Floats, prices: int) -> Floats:
    """Evenly spaced prices along a new last axis.

    Unlike ``np.linspace``, this rounds a market's prices alike in any batch.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import even_grid
        >>> even_grid(np.array([1.0]), np.array([2.0]), 3)
        array([[1. , 1.5, 2. ]])
    """
    shares = np.arange(prices) / (prices - 1)
    grid = low[..., None] + (high - low)[..., None] * shares
    return np.minimum(grid, high[..., None])


def calvano_grids(market: Market, prices: int) -> Floats:
    """Each firm's grid in Calvano et al. (2020), ``[markets, firms, prices]``.

    It runs from the Nash price to the monopoly price, and a tenth of that gap beyond each, as far
    as the firm's range allows. A clairvoyant agent has the ``market`` as ``seat.truth``.

    Example:
        >>> import cdl_env
        >>> from cdl_env.toolkit import calvano_grids
        >>> class Highest(cdl_env.Agent):
        ...     clairvoyant = True
        ...     def act(self, observation):
        ...         return calvano_grids(self.seat.truth, 15)[:, self.seat.firm, -1]
        >>> result = cdl_env.run("calvano", firms=[Highest, "nash"], markets=1, periods=1)
        >>> round(result.firms[0].final_price.mean, 2)
        1.97
    """
    nash = market.nash_prices
    monopoly = market.monopoly_prices
    if np.isnan(nash + monopoly).any():
        raise InputError(
            "market: the paper's grid runs from the Nash price to the monopoly price, and under "
            "this market's rules there is no Nash price. Set price_step, or seat q_learning with "
            "its default grid (--agents q_learning)"
        )
    low, high = np.minimum(nash, monopoly), np.maximum(nash, monopoly)
    margin = _MARGIN * (high - low)
    lowest = np.maximum(low - margin, market.min_price)
    highest = np.minimum(high + margin, market.max_price)
    return even_grid(lowest, highest, prices)


def profits_against_random(market: Market, grids: Floats, firm: int) -> Floats:
    """A firm's profit from each grid price against uniformly random rivals, ``[markets, prices]``.

    ``grids`` is ``[markets, firms, prices]``.

    Example:
        >>> import cdl_env
        >>> from cdl_env.toolkit import PriceGrid, calvano_grids, profits_against_random
        >>> class Wary(cdl_env.Agent):
        ...     clairvoyant = True
        ...     def act(self, observation):
        ...         grids = calvano_grids(self.seat.truth, 15)
        ...         profits = profits_against_random(self.seat.truth, grids, self.seat.firm)
        ...         return PriceGrid(grids[:, self.seat.firm]).at(profits.argmax(axis=1))
        >>> result = cdl_env.run("calvano", firms=[Wary, "nash"], markets=1, periods=1)
        >>> round(result.firms[0].final_price.mean, 2)
        1.58
    """
    markets, _, prices = grids.shape
    profits = np.empty((markets, prices))
    for row in range(markets):
        profits[row] = mean_profits(profit_table(market, row, grids[row]), firm, prices)
    return profits


def digits(profiles: Ints, prices: int, firms: int) -> Ints:
    """Each firm's place on its grid, ``[..., firms]``."""
    return profiles[..., None] // prices ** np.arange(firms - 1, -1, -1) % prices


def profit_table(market: Market, row: int, grids: Floats) -> Floats:
    """One market's expected profits, ``[profiles, firms]``. ``grids`` is ``[firms, prices]``."""
    firms, prices = grids.shape
    profits = np.empty((prices**firms, firms))
    for first in range(0, len(profits), _PROFILES_AT_ONCE):
        profiles = np.arange(first, min(first + _PROFILES_AT_ONCE, len(profits)))
        posted = grids[np.arange(firms), digits(profiles, prices, firms)]
        copies = market.take(np.full(len(profiles), row))
        profits[profiles] = copies.profit(posted)
    if not np.isfinite(profits).all():
        raise InputError(
            "market.demand: is NaN or infinite at some grid prices. Define it on the whole range"
        )
    return profits


def mean_profits(profits: Floats, firm: int, prices: int) -> Floats:
    """A firm's mean over the rivals' prices in a ``profit_table``, ``[prices]``."""
    return profits[:, firm].reshape(prices**firm, prices, -1).mean(axis=(0, 2))
