"""The interface of a market rule."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...support.arrays import Bools, Floats
from ...support.streams import Stream
from ..primitives import Primitives


class Curve:
    """Mean demand as a function of all prices. A rule is handed the curve of the rules after it.

    Attributes:
        absent: The firms that customers cannot buy from, ``[markets, firms]``, or ``None`` if no
            rule hides any.
    """

    def __init__(
        self,
        market: Primitives,
        rules: Sequence[Callable[["Curve", Floats], Floats]],
        absent: Bools | None = None,
        alone: bool = False,
    ) -> None:
        self._market = market
        self._rules = rules
        self.absent = absent
        self._alone = alone

    def __call__(self, prices: Floats) -> Floats:
        """Each firm's mean demand at ``prices``; both are ``[markets, firms]``."""
        market = self._market
        absent = self.absent
        prices = market.shaped(prices)
        if self._rules:
            first, *later = self._rules
            return first(Curve(market, later, absent, self._alone), prices)
        if self._alone:
            demand = market.alone.at(prices)
        elif absent is None:
            demand = market.demand.mean(prices)
        else:
            demand = market.demand.residual(prices, absent, market.max_price).at(prices)
        return market.sold(demand if absent is None else np.where(absent, 0.0, demand))

    def without(self, absent: Bools) -> "Curve":
        """The curve where these firms are absent too, so that some customers go to their rivals."""
        if np.shape(absent) != self._market.cost.shape or absent.dtype != bool:
            raise ValueError("absent must be a boolean array of shape [markets, firms]")
        if self.absent is not None:
            absent = absent | self.absent
        return Curve(self._market, self._rules, absent, self._alone)

    def alone(self) -> "Curve":
        """The curve that gives each firm what it would sell if all the others were absent."""
        return Curve(self._market, self._rules, self.absent, alone=True)


class MarketRule:
    """A rule of the market, such as limited stock. Subclass it, and write the methods you need.

    One instance plays a whole batch of markets. Arrays are ``[markets, firms]``, and rows must be
    kept apart. Each period calls ``observe``, ``posted``, ``demand``, ``settle`` and ``payments``
    in that order. Only ``settle`` may change the rule's state, because the others can be called
    more than once in a period. The arguments of the constructor are the rule's options.

    Attributes:
        stepped: Whether the rule depends on the period or on the past, so that periods are played
            one by one.
        keeps_sales: Set this if ``settle`` only updates the state. Scores then use mean demand and
            not noisy sales.

    >>> import cdl_env
    >>> class Cap(cdl_env.MarketRule):
    ...     def __init__(self, most: float):
    ...         self.most = most
    ...
    ...     def posted(self, asked, last, period):
    ...         return asked.clip(max=self.most)
    >>> rules = [cdl_env.Firm(Cap, most=2)]
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):  # it has no long_run, so regret is null
    ...     result = cdl_env.run("linear", rules=rules, firms=["fixed:price=5"] * 2, periods=5)
    >>> result.firms[0].mean_price.mean
    2.0
    """

    stepped: ClassVar[bool] = True
    keeps_sales: ClassVar[bool] = False

    def start(self, market: Primitives, random: Stream) -> None:
        """Set up for a batch of markets.

        Args:
            market: It has ``cost``, ``min_price``, ``max_price`` and ``first_price``.
            random: Its ``uniform()`` and ``normal()`` give one draw for each market.
        """

    def observe(self, firm: int) -> Mapping[str, Floats]:
        """What a firm sees before it sets a price: named ``[markets]`` or ``[markets, n]``."""
        return {}

    def posted(self, asked: Floats, last: Floats, period: int) -> Floats:
        """The prices that customers see, given those ``asked`` for and the ``last`` posted ones."""
        return asked

    def demand(self, curve: Curve, prices: Floats) -> Floats:
        """Mean demand at the posted ``prices``. Without this rule it would be ``curve(prices)``."""
        return curve(prices)

    def settle(self, prices: Floats, sales: Floats) -> Floats:
        """Update the state with what customers want, noise included, and return what is sold."""
        return sales

    def payments(self) -> Floats | float:
        """What each firm earned in the settled period besides its margin. A charge is negative.

        Best responses cannot weigh these, so under a rule that has this method regret is null.
        """
        return 0.0

    def long_run(self, curve: Curve, prices: Floats) -> Floats:
        """Mean demand if ``prices`` were held for ever.

        Best responses, Nash and monopoly prices are found on this curve. The scores that need them
        are null if your rule changes the game without it, or if its answer changes during play.
        """
        return curve(prices)


def defines(rule: type[MarketRule], *methods: str) -> bool:
    """Whether a rule has its own version of any of these methods."""
    return any(getattr(rule, method) is not getattr(MarketRule, method) for method in methods)
