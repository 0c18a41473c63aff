"""Playing a user's rule so that a slip in it becomes a clear error, and never a wrong number."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import FAULTS, InputError, describe
from ...support.arrays import Floats
from ...support.streams import Stream
from ..primitives import Primitives
from .base import Curve, MarketRule, defines


@dataclass(frozen=True)
class OwnRule:
    """A user's rule, as a scenario names it.

    Attributes:
        options: The arguments of its constructor.
        steady: Whether its ``long_run`` gave the same answer throughout a trial of the rule.
    """

    cls: type[MarketRule]
    options: Mapping[str, Any] = field(default_factory=dict)
    steady: bool = True

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.cls.__name__

    @property
    def has_long_run(self) -> bool:
        """Whether it gives a long-run demand of its own."""
        return defines(self.cls, "long_run")

    @property
    def hides_long_run(self) -> bool:
        """Whether it changes the game without saying what demand is in the long run."""
        changes_game = defines(self.cls, "posted", "demand", "settle", "payments")
        return changes_game and not self.has_long_run


class CheckedRule(MarketRule):
    """An instance of a user's rule that is handed copies, and whose answers are checked."""

    def __init__(self, own: OwnRule) -> None:
        self.cls = own.cls
        self._rule: MarketRule = self._call(
            "its constructor", lambda: own.cls(**copy.deepcopy(own.options))
        )
        self._shapes_shown: dict[str, tuple[int, ...]] | None = None

    def start(self, market: Primitives, random: Stream) -> None:
        self._market = market
        own_copy = market.take(np.arange(len(market.cost)))
        self._call("start", self._rule.start, own_copy, random)

    def observe(self, firm: int) -> Mapping[str, Floats]:
        return self._call("observe", self._fields, firm)

    def posted(self, asked: Floats, last: Floats, period: int) -> Floats:
        prices = self._array("posted", asked.copy(), last.copy(), period)
        return np.clip(prices, self._market.min_price, self._market.max_price)

    def demand(self, curve: Curve, prices: Floats) -> Floats:
        return self._market.floor(self._array("demand", curve, prices.copy()))

    def settle(self, prices: Floats, sales: Floats) -> Floats:
        settled = self._array("settle", prices.copy(), sales.copy(), default=sales)
        if self.cls.keeps_sales and not np.array_equal(settled, sales):
            raise InputError(
                f"market.rules: {self.cls.__name__}.settle changed the sales. Remove keeps_sales"
            )
        return settled

    def payments(self) -> Floats:
        return self._array("payments")

    def long_run(self, curve: Curve, prices: Floats) -> Floats:
        return self._market.floor(self._array("long_run", curve, prices.copy()))

    def long_run_sample(self) -> Floats:
        """The long-run demand that the rule gives now, at two fixed sets of prices."""
        market = self._market
        curve = Curve(market, rules=[])
        width = market.max_price - market.min_price
        tried = (market.min_price + share * width for share in (0.2, 0.6))
        return np.array([self.long_run(curve, prices) for prices in tried])

    def _fields(self, firm: int) -> dict[str, Floats]:
        shown = self._rule.observe(firm)
        fields = {str(name): np.array(values, np.float64) for name, values in shown.items()}
        shapes = {name: values.shape for name, values in fields.items()}
        if self._shapes_shown is None:
            self._shapes_shown = shapes
        markets = len(self._market.cost)
        fit = all(len(shape) in (1, 2) and shape[0] == markets for shape in shapes.values())
        if shapes != self._shapes_shown or not fit:
            raise InputError(
                "give arrays of shape [markets] or [markets, n], with the same names every time"
            )
        return fields

    def _array(self, method: str, *arguments: Any, default: Floats | None = None) -> Floats:
        """The answer of one of the rule's methods, as a new array of ``[markets, firms]``."""
        shape = markets, _ = self._market.cost.shape

        def read() -> Floats:
            answer = getattr(self._rule, method)(*arguments)
            values = np.asarray(default if answer is None else answer, np.float64)
            if values.shape not in (shape, (), (markets, 1)) or not np.isfinite(values).all():
                raise InputError("return finite numbers in an array of shape [markets, firms]")
            return np.broadcast_to(values, shape).copy()

        return self._call(method, read)

    def _call(self, what: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except FAULTS as error:
            raise InputError(
                f"market.rules: {self.cls.__name__} failed in {what}: {describe(error)}"
            ) from error
