"""The interface of a demand curve, with numerical best responses where it has no closed form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..support.arrays import Bools, Floats
from .residual import Residual


class Demand(ABC):
    """Mean demand in a batch of markets. Subclass it and write ``mean``.

    The scenario's ``alpha``, ``beta``, ``gamma``, ``price``, ``units``, ``elasticity`` and
    ``diversion``, where given, and each entry of its ``parameters`` become attributes of shape
    ``[markets, firms]``. ``gamma`` is ``[markets, firms, firms]``, with a zero diagonal.

    ``mean`` must depend on the prices alone. For demand that depends on the past, write a
    ``MarketRule``.

    >>> import cdl_env
    >>> class Isoelastic(cdl_env.Demand):
    ...     def mean(self, prices):
    ...         return self.alpha * prices**-self.beta
    >>> market = dict(demand=Isoelastic, alpha=9, beta=2, cost=1, min_price=1, max_price=5)
    >>> result = cdl_env.run({"firms": ["nash"], "market": market}, markets=2, periods=1)
    >>> round(result.firms[0].mean_price.mean, 4)
    2.0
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

    def best_response(
        self, prices: Floats, cost: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        """Each firm's best price if the others keep theirs, and its mean demand there."""
        return Residual.of(self.mean, prices).best(cost, low, high)

    def absent_prices(self, max_price: Floats) -> Floats:
        """The prices that stand for absent firms, such as sold-out ones: infinity, for logit."""
        return max_price

    def residual(self, prices: Floats, absent: Bools, max_price: Floats) -> Residual:
        """Each firm's demand by its own price, where its rivals are absent or post ``prices``."""
        return Residual.of(self.mean, np.where(absent, self.absent_prices(max_price), prices))

    def along(self, prices: Floats, firm: int) -> Callable[[Floats], Floats]:
        """All firms' mean demand as a function of one firm's price, ``[markets]``."""

        def moved(price: Floats) -> Floats:
            trial = prices.copy()
            trial[:, firm] = price
            return self.mean(trial)

        return moved
