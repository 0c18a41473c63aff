"""A batch of markets with its solutions: best responses, and Nash and joint-monopoly prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats
from .game import Game
from .monopoly import monopoly_prices
from .nash import nash_prices
from .owners import best_response
from .responses import Responses, SolverError
from .seasons import dynamic_programme, fluid_optimum


@dataclass(frozen=True, eq=False)
class Market(Game):
    """The truth about a batch of markets, with its solutions. Arrays are ``[markets, firms]``.

    Solutions honour owners, the commission, the price step and the long-run demand of all rules.
    Under limited stock the best price changes through the season, so there are no Nash or monopoly
    prices.

    >>> from cdl_env import Market
    >>> from cdl_env.market import Linear
    >>> import numpy as np
    >>> ones = np.ones((1, 2))
    >>> parameters = {"alpha": 3 * ones, "beta": ones, "gamma": np.array([[[0, 0.5], [0.5, 0]]])}
    >>> market = Market(Linear, parameters, cost=0 * ones, min_price=0 * ones, max_price=9 * ones)
    >>> market.nash_prices.round(6), market.monopoly_prices.round(6)
    (array([[2., 2.]]), array([[3., 3.]]))
    """

    @property
    def nash_prices(self) -> Floats:
        """Prices that no owner gains by leaving. They are NaN where none were found."""
        # A copy, because agents read these too, and must not move what they are scored against.
        return self._nash_prices.copy()

    @property
    def monopoly_prices(self) -> Floats:
        """The prices that maximise joint profit, or NaN. A failed search raises ``SolverError``."""
        return self._monopoly_prices.copy()

    @property
    def typical_prices(self) -> Floats:
        """Prices to take a scale from: Nash without any rules, or else the middle of the range."""
        nash = self.plain.nash_prices
        return np.where(np.isnan(nash), (self.min_price + self.max_price) / 2, nash)

    def best_response(
        self, prices: ArrayLike, movers: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Each firm's best price if its rivals keep ``prices``, and its expected profit there.

        An owner of several products moves all their prices at once, for their total profit. If
        ``movers``, ``[firms]``, is given, it moves only those, and its other prices stay.
        """
        return best_response(self, self.shaped(prices), movers)

    def equilibrium(self, prices: ArrayLike, movers: Bools) -> Floats:
        """``prices``, where ``movers``, ``[firms]``, take their equilibrium given the rest."""
        solved = nash_prices(self, self.shaped(prices), movers)
        if np.isnan(solved).any():
            raise SolverError(
                f"found no equilibrium among firms {np.flatnonzero(movers).tolist()}, which need "
                "one to set their prices. The game may have none in pure strategies. "
                "Seat other agents, such as myopic"
            )
        return solved

    def season_prices(self) -> list[Floats]:
        """Where ``stock.exact``, each market's best prices, ``[periods left + 1, stock + 1]``."""
        _, prices = dynamic_programme(self)
        return prices

    def paced_best_response(self, prices: Floats, sold_out: Bools, pace: Floats) -> Floats:
        """Each firm's best price from a stock, if it may sell only ``pace`` units a period."""
        assert self.stock is not None
        _, unit_value = fluid_optimum(self, prices, sold_out, pace)
        responses = Responses(self, prices, sold_out)
        best, _ = responses.best(self.cost + self.stock.salvage + unit_value)
        return best

    @property
    def solvable(self) -> bool:
        """Whether it makes sense to look for Nash and monopoly prices."""
        return self.stock is None and self.unsolvable_reason is None

    @cached_property
    def _nash_prices(self) -> Floats:
        if not self.solvable:
            return np.full(self.cost.shape, np.nan)
        return nash_prices(self, self.min_price, np.ones(self.cost.shape[1], bool))

    @cached_property
    def _monopoly_prices(self) -> Floats:
        if not self.solvable:
            return np.full(self.cost.shape, np.nan)
        return monopoly_prices(self, self.typical_prices)
