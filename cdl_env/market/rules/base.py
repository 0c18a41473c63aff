"""The interface of a market rule."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...support.arrays import Bools, Floats
from ...support.streams import Stream
from ..primitives import Primitives


class Curve:
    """Mean demand as a function of all prices, under the rules that come after the one which is handed it.

    Attributes:
        absent: The firms that customers cannot buy from, ``[markets, firms]``, or ``None`` if no rule hides any.
    """

    def __init__(
        self,
        game: Primitives,
        rules: Sequence[Callable[["Curve", Floats], Floats]],
        absent: Bools | None = None,
        alone: bool = False,
    ) -> None:
        self._game, self._rules, self.absent, self._alone = game, rules, absent, alone

    def __call__(self, prices: Floats) -> Floats:
        """Each firm's mean demand at ``prices``; both are ``[markets, firms]``."""
        game, absent = self._game, self.absent
        prices = game.shaped(prices)
        if self._rules:
            return self._rules[0](Curve(game, self._rules[1:], absent, self._alone), prices)
        if self._alone:
            demand = game.alone.at(prices)
        elif absent is None:
            demand = game.demand.mean(prices)
        else:
            demand = game.demand.residual(prices, absent, game.max_price).at(prices)
        return game.sold(demand if absent is None else np.where(absent, 0.0, demand))

    def without(self, absent: Bools) -> "Curve":
        """The curve where these firms are absent too: they sell nothing, and some customers go to their rivals."""
        if np.shape(absent) != self._game.cost.shape or absent.dtype != bool:
            raise ValueError("absent must be a boolean array of shape [markets, firms]")
        return Curve(
            self._game,
            self._rules,
            absent if self.absent is None else self.absent | absent,
            self._alone,
        )

    def alone(self) -> "Curve":
        """The curve that gives each firm what it would sell if all the others were absent."""
        return Curve(self._game, self._rules, self.absent, True)


class MarketRule:
    """A rule of the market, such as limited stock. Subclass it, and write the methods that your rule needs.

    One instance plays a whole batch of markets. Arrays are ``[markets, firms]``, and rows must be kept apart. Each
    period calls ``observe``, ``posted``, ``demand``, ``settle`` and ``payments`` in that order. Only ``settle`` may
    change the rule's state, because the others can be called more than once in a period.

    Attributes:
        stepped: Whether the rule depends on the period or on the past, so that periods are played one by one.
        keeps_sales: Set this if ``settle`` only updates the state. Scores then use mean demand and not noisy sales.
    """

    stepped: ClassVar[bool] = True
    keeps_sales: ClassVar[bool] = False

    def start(self, market: Primitives, random: Stream) -> None:
        """Set up for a batch of markets, which has ``cost``, ``min_price``, ``max_price`` and ``first_price``.

        ``random.uniform()`` and ``random.normal()`` give one draw for each market.
        """

    def observe(self, firm: int) -> Mapping[str, Floats]:
        """What one firm sees before it sets a price: named arrays of shape ``[markets]`` or ``[markets, n]``."""
        return {}

    def posted(self, asked: Floats, last: Floats, period: int) -> Floats:
        """The prices that customers see, given those that the firms ``asked`` for and the ``last`` posted ones."""
        return asked

    def demand(self, curve: Curve, prices: Floats) -> Floats:
        """Mean demand at the posted ``prices``. Without this rule it would be ``curve(prices)``."""
        return curve(prices)

    def settle(self, prices: Floats, sales: Floats) -> Floats:
        """Update the state with what customers want to buy, noise included, and return what the firms do sell."""
        return sales

    def payments(self) -> Floats | float:
        """What each firm earned in the settled period besides its margin on sales. A charge is negative."""
        return 0.0

    def long_run(self, curve: Curve, prices: Floats) -> Floats:
        """Mean demand if ``prices`` were held for ever.

        Best responses, Nash and monopoly prices are found on this curve. If your rule changes the game and does not
        define this method, the scores that need them are null.
        """
        return curve(prices)


def defines(rule: type[MarketRule], *methods: str) -> bool:
    """Whether a rule has its own version of any of these methods."""
    return any(getattr(rule, method) is not getattr(MarketRule, method) for method in methods)


def has_benchmarks(rule: type[MarketRule]) -> bool:
    """Whether best responses can be found under a user's rule."""
    return defines(rule, "long_run") or not defines(rule, "posted", "demand", "settle", "payments")
