"""What Q-learners start from: price grids, payoffs and first values, and the limit on their size."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..market import Market
from ..support.arrays import Floats, Ints
from .q_rule import Tables, remember

GridSize = Annotated[int, Field(ge=2, le=1000)]
Memory = Annotated[int, Field(ge=0, le=100)]
LearningRate = Annotated[float, Field(gt=0, le=1)]
Discount = Annotated[float, Field(ge=0, lt=1)]
Decay = Annotated[float, Field(ge=0, allow_inf_nan=False)]

#: The most memory that the tables held at one time may take.
MAX_BYTES = 2 * 2**30
_MARGIN = 0.1
_PROFILES_AT_ONCE = 50_000


def check_size(numbers: int, what: str, remedy: str) -> None:
    """Refuse to hold this many 8-byte numbers, if they are over the limit."""
    if 8 * numbers > MAX_BYTES:
        size = (
            f"{8 * numbers / 2**30:,.1f}"
            if numbers < 10**15
            else f"about 1e{math.log10(numbers // 2**27):.0f}"
        )
        raise InputError(
            f"{what} would take {size} GiB, over the limit of {MAX_BYTES >> 30} GiB. {remedy}"
        )


def calvano_grids(market: Market, prices: int) -> Floats:
    """Each firm's grid, ``[markets, firms, prices]``: Nash to monopoly and a tenth of that gap beyond each,
    as far as its range allows."""
    if np.isnan(market.nash_prices + market.monopoly_prices).any():
        raise InputError(
            "market: the paper's grid runs from the Nash price to the monopoly price, and under this market's rules "
            "there is no Nash price. Set price_step, or seat q_learning with its default grid (--agents q_learning)"
        )
    low = np.minimum(market.nash_prices, market.monopoly_prices)
    high = np.maximum(market.nash_prices, market.monopoly_prices)
    margin = _MARGIN * (high - low)
    return even_grid(
        np.maximum(low - margin, market.min_price),
        np.minimum(high + margin, market.max_price),
        prices,
    )


def even_grid(low: Floats, high: Floats, prices: int) -> Floats:
    """Evenly spaced prices along a new last axis. ``np.linspace`` would round a row according to its neighbours."""
    return np.minimum(
        low[..., None] + (high - low)[..., None] * (np.arange(prices) / (prices - 1)),
        high[..., None],
    )


def pass_through(grid: Floats, price: Floats) -> Ints:
    """Move each market's nearest point of ``grid``, ``[markets, prices]``, to ``price``, and say which it was."""
    places = np.abs(grid - price[:, None]).argmin(axis=1)
    grid[np.arange(len(grid)), places] = price
    return places


def shuffled(uniform: Floats, first: Ints | None = None) -> Ints:
    """A random order of each market's grid, from draws of its shape, that begins with ``first`` if that is given."""
    return (
        uniform if first is None else uniform * (np.arange(uniform.shape[1]) != first[:, None])
    ).argsort(axis=1)


def digits(profiles: Ints, prices: int, firms: int) -> Ints:
    """Each firm's place on its grid, ``[..., firms]``. Firm 0 is a profile's leading digit."""
    return profiles[..., None] // prices ** np.arange(firms - 1, -1, -1) % prices


def profit_table(market: Market, row: int, grids: Floats) -> Floats:
    """One market's expected profits, ``[profiles, firms]``, at every profile of ``grids``, ``[firms, prices]``."""
    firms, prices = grids.shape
    profits = np.empty((prices**firms, firms))
    for first in range(0, len(profits), _PROFILES_AT_ONCE):
        profiles = np.arange(first, min(first + _PROFILES_AT_ONCE, len(profits)))
        posted = grids[np.arange(firms), digits(profiles, prices, firms)]
        profits[profiles] = market.take(np.full(len(profiles), row)).profit(posted)
    if not np.isfinite(profits).all():
        raise InputError(
            "market.demand: is NaN or infinite at some grid prices. Define it on the whole range"
        )
    return profits


def mean_profits(profits: Floats, firm: int, prices: int) -> Floats:
    """A firm's profit from each of its prices against uniformly random rivals, ``[prices]``."""
    return profits[:, firm].reshape(prices**firm, prices, -1).mean(axis=(0, 2))


def first_tables(profit: Floats, discount: float, states: int) -> Tables:
    """Tables in which, whatever the state, each price is worth its ``profit``, ``[tables, prices]``, for ever."""
    values = profit / (1 - discount)
    q, greedy, ceiling = (
        np.repeat(row[:, None], states, axis=1) for row in (values, values.argmax(1), values.max(1))
    )
    return Tables(q, greedy, ceiling)


def spacing(grids: Floats) -> tuple[Floats, Floats]:
    """The lowest price and the step of grids that lie along the last axis."""
    return grids[..., 0].copy(), (grids[..., -1] - grids[..., 0]) / (grids.shape[-1] - 1)


def opening_states(posted: Floats, grids: Floats, memory: int) -> Ints:
    """The states of firms that recall nothing but ``posted``, ``[markets, seen]``, in every remembered period."""
    _, seen, prices = grids.shape
    state = np.zeros(len(posted), np.int64)
    for _ in range(memory):
        state = remember(state, posted, *spacing(grids), prices, prices ** (seen * memory))
    return state
