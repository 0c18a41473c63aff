"""The interface of a demand curve, with numerical best responses for curves that have no closed form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..support.arrays import Floats
from .search import maximise


class Demand(ABC):
    """Mean demand in a batch of markets. Subclass it and write ``mean``.

    The scenario's ``alpha``, ``beta`` and ``gamma``, where given, and each entry of its ``parameters`` table
    become attributes of shape ``[markets, firms]``; ``gamma`` is ``[markets, firms, firms]`` with a zero
    diagonal::

        class Isoelastic(Demand):
            def mean(self, prices):
                return self.alpha * prices**-self.beta
    """

    #: How near to the truth, relative to its size, a best response is.
    precision: ClassVar[float] = 1e-7

    def __init__(self, **parameters: Floats) -> None:
        vars(self).update(parameters)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @abstractmethod
    def mean(self, prices: Floats) -> Floats:
        """Each firm's mean demand at ``prices``; both are ``[markets, firms]``."""

    def best_response(self, prices: Floats, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Each firm's most profitable price if the others keep theirs, and its mean demand there."""
        best, demand = np.empty_like(prices), np.empty_like(prices)
        for firm in range(prices.shape[1]):
            moved = self.along(prices, firm)
            profit = partial(_own_profit, moved, firm, cost[:, firm])
            best[:, firm] = maximise(profit, low[:, firm], high[:, firm])
            demand[:, firm] = moved(best[:, firm])[:, firm]
        return best, demand

    def along(self, prices: Floats, firm: int) -> Callable[[Floats], Floats]:
        """All firms' mean demand as a function of one firm's price, ``[markets]``."""

        def moved(price: Floats) -> Floats:
            trial = prices.copy()
            trial[:, firm] = price
            return self.mean(trial)

        return moved


def _own_profit(moved: Callable[[Floats], Floats], firm: int, cost: Floats, price: Floats) -> Floats:
    return (price - cost) * moved(price)[:, firm]
