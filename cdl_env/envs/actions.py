"""Actions: a price or an index into a grid of prices, and for a firm that chooses it, a report."""

import math
import numbers
import operator
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy import ndarray

from ..errors import InputError
from ..platform import Report
from ..scenario.values import number, whole_number
from ..support.arrays import Floats, kernel
from .options import PriceGrid

_LARGEST_GRID = 1_000_000
#: A report's intercept and slope can each be multiplied or divided by up to this.
_MOST_DISTORTION = 2.0
#: The factors on offer beside a price grid.
_DISTORTIONS = _MOST_DISTORTION ** np.linspace(-1, 1, 5)


class Actions:
    """Each firm's action space, and the price and report that an action stands for.

    Args:
        low, high: The prices that each firm's actions span, ``[firms]``.
        scaled: Whether a continuous action runs from -1 to 1. Otherwise it is the price.
        price_grid: A number of evenly spaced prices, the prices themselves, or ``None``.
        reporting: The firms whose action chooses their report too.
        continuous: The firms that choose any price, although the others have a grid.
    """

    def __init__(
        self,
        low: Floats,
        high: Floats,
        *,
        scaled: bool,
        price_grid: PriceGrid,
        reporting: Collection[int] = (),
        continuous: Collection[int] = (),
    ) -> None:
        firms = len(low)
        self._low, self._high = low, high
        self._scaled = scaled
        self._reporting = [firm in reporting for firm in range(firms)]
        # A continuous action a stands for the price centre + reach × a.
        self._centre: list[float] = ((low + high) / 2).tolist() if scaled else [0.0] * firms
        self._reach: list[float] = ((high - low) / 2).tolist() if scaled else [1.0] * firms
        self._grids: dict[int, Floats] = {}
        for firm in set(range(firms)) - set(continuous):
            if isinstance(price_grid, int):
                self._grids[firm] = np.linspace(low[firm], high[firm], price_grid)
            elif price_grid is not None:
                self._grids[firm] = np.array(price_grid)

    def space(self, firm: int) -> Box | Discrete:
        """A new action space for one firm."""
        if firm in self._grids:
            return Discrete(self._choices(firm))
        low, high = [self._low[firm]], [self._high[firm]]
        if self._reporting[firm]:
            low += [1 / _MOST_DISTORTION] * 2
            high += [_MOST_DISTORTION] * 2
        if self._scaled:
            return Box(-1.0, 1.0, (len(low),), np.float32)
        return Box(np.array(low, np.float32), np.array(high, np.float32))

    def decode(self, firm: int, actions: Any, markets: int) -> tuple[Floats, Floats | None]:
        """Read one firm's actions in a batch of markets.

        Returns:
            Its prices before clipping, ``[markets]``, and any factors for ``distorted``,
            ``[markets, 2]``.
        """
        values = self._numbers(firm, actions, markets)
        if firm in self._grids:
            indices = values[:, 0]
            whole = indices == np.floor(indices)
            if not (whole & (indices >= 0) & (indices < self._choices(firm))).all():
                self._refuse(firm, actions, markets)
            return self._on_grid(firm, indices.astype(int))
        prices = np.empty(markets)
        if not _to_prices(values, self._centre[firm], self._reach[firm], prices):
            self._refuse(firm, actions, markets)
        if not self._reporting[firm]:
            return prices, None
        if self._scaled:
            return prices, _MOST_DISTORTION ** values[:, 1:].clip(-1, 1)
        return prices, values[:, 1:].clip(1 / _MOST_DISTORTION, _MOST_DISTORTION)

    def decode_one(self, firm: int, action: Any) -> tuple[float, Floats | None]:
        """As ``decode``, for one market. A plain number takes a quicker path, without arrays."""
        try:
            value = action.item() if isinstance(action, ndarray) else action
            if math.isfinite(value) and not self._reporting[firm]:
                if firm not in self._grids:
                    return self._centre[firm] + self._reach[firm] * float(value), None
                if value >= 0:
                    index = operator.index(value)  # NumPy would read True as a mask
                    return self._grids[firm][index], None
        except (TypeError, ValueError, IndexError, OverflowError):
            pass
        prices, factors = self.decode(firm, action, 1)
        return prices[0], factors

    def _numbers(self, firm: int, actions: Any, markets: int) -> Floats:
        """The actions as numbers, ``[markets, 1]``, or ``[markets, 3]`` with a report."""
        width = 3 if self._reporting[firm] and firm not in self._grids else 1
        try:
            values = np.asarray(actions).astype(np.float64, order="C", casting="same_kind")
            if width == 1 or values.shape[-1:] == (width,):
                return values.reshape(markets, width)
        except (TypeError, ValueError):
            pass
        self._refuse(firm, actions, markets)

    def _on_grid(self, firm: int, indices: Any) -> tuple[Floats, Floats | None]:
        grid = self._grids[firm]
        if not self._reporting[firm]:
            return grid[indices], None
        shape = len(grid), len(_DISTORTIONS), len(_DISTORTIONS)
        price, intercept, slope = np.unravel_index(indices, shape)
        return grid[price], _DISTORTIONS[np.column_stack([intercept, slope])]

    def _choices(self, firm: int) -> int:
        reports = len(_DISTORTIONS) ** 2 if self._reporting[firm] else 1
        return len(self._grids[firm]) * reports

    def _refuse(self, firm: int, actions: Any, markets: int) -> NoReturn:
        if firm in self._grids:
            wanted = f"an index from 0 to {self._choices(firm) - 1}"
        elif self._reporting[firm]:
            wanted = "three finite numbers (price, intercept, slope)"
        else:
            wanted = "one finite number"
        if markets > 1:
            wanted += f" in each of the {markets:,} markets"
        raise InputError(f"firm_{firm}: the action must be {wanted}, not {actions!r:.60}")


@kernel
def _to_prices(values: Floats, centre: float, reach: float, prices: Floats) -> bool:
    """Turn the first column into ``prices``, and say whether all the ``values`` are finite."""
    for market in range(len(values)):
        prices[market] = centre + reach * values[market, 0]
    finite = True
    for value in values.ravel():
        finite &= math.isfinite(value)
    return finite


def share_actions(firms: int, price_grid: int | None) -> Actions:
    """Actions that stand for a share of the price range, from 0 to 1, and not for a price."""
    return Actions(np.zeros(firms), np.ones(firms), scaled=True, price_grid=price_grid)


def distorted(honest: Report, factors: Floats | None) -> Report:
    """A report with its intercept and own-price slope times ``factors``, ``[markets, 2]``."""
    if factors is None:
        return honest
    return replace(honest, alpha=honest.alpha * factors[:, 0], beta=honest.beta * factors[:, 1])


def read_grid(value: Any, limits: Sequence[float] | None = None) -> PriceGrid:
    """Read the option ``price_grid``.

    Args:
        limits: The lowest and the highest price that it may list. Without them it must be a count.
    """
    if value is None:
        return None
    if isinstance(value, numbers.Real | str):
        return whole_number(value, 2, _LARGEST_GRID)
    if limits is None:
        raise ValueError("a suite's price ranges vary. Give a number of evenly spaced prices")
    lowest, highest = limits
    prices = [number(price) for price in value]
    if not prices or min(prices) < lowest or max(prices) > highest:
        raise ValueError("must list prices between min_price and max_price")
    return prices
