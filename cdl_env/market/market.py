"""A batch of markets with its solutions: best responses, and the Nash and joint-monopoly prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats
from .game import Game
from .monopoly import monopoly_prices
from .nash import SolverError, nash_prices
from .responses import best_response


@dataclass(frozen=True, eq=False)
class Market(Game):
    """A ``Game`` that can be solved. Solutions honour the price step and the long-run demand of all rules.

    Under limited stock the best price changes through the season, so there are no Nash or monopoly prices.
    """

    @property
    def nash_prices(self) -> Floats:
        """Prices from which no firm gains by moving alone. They are NaN in a market where none were found."""
        return (
            self._nash_prices.copy()
        )  # agents read these too, and must not move what they are scored against

    @property
    def monopoly_prices(self) -> Floats:
        """The prices that maximise the firms' joint profit, or NaN. Raises ``SolverError`` if the search fails."""
        return self._monopoly_prices.copy()

    @property
    def typical_prices(self) -> Floats:
        """Prices that always exist, to take a scale from: Nash without any rules, or else the middle of the range."""
        nash = self.plain.nash_prices
        return np.where(np.isnan(nash), (self.min_price + self.max_price) / 2, nash)

    def best_response(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        """Each firm's best price for one period if the others keep theirs, and its expected profit there."""
        return best_response(self, self.shaped(prices))

    def equilibrium(self, prices: ArrayLike, movers: Bools) -> Floats:
        """``prices``, with those of ``movers``, ``[firms]``, replaced by their equilibrium given the rest."""
        solved = nash_prices(self, self.shaped(prices), movers)
        if np.isnan(solved).any():
            raise SolverError(
                f"found no equilibrium among firms {np.flatnonzero(movers).tolist()}, which need one to set their "
                "prices. The game may have none in pure strategies. Seat other agents, such as myopic"
            )
        return solved

    @property
    def solvable(self) -> bool:
        """Whether it makes sense to look for Nash and monopoly prices."""
        return self.stock is None and self.has_benchmarks

    @cached_property
    def _nash_prices(self) -> Floats:
        if not self.solvable:
            return np.full(self.cost.shape, np.nan)
        return nash_prices(self, self.min_price, np.ones(self.cost.shape[1], bool))

    @cached_property
    def _monopoly_prices(self) -> Floats:
        return (
            monopoly_prices(self, self.typical_prices)
            if self.solvable
            else np.full(self.cost.shape, np.nan)
        )
