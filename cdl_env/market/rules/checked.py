"""Playing a user's rule so that a slip in it becomes a clear error, and never a wrong number."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import FAULTS, InputError, describe
from ...support.arrays import Floats
from ...support.streams import Stream
from ..primitives import Primitives
from .base import Curve, MarketRule


class CheckedRule(MarketRule):
    """An instance of ``cls`` that is handed copies, and whose answers are checked."""

    def __init__(self, cls: type[MarketRule]) -> None:
        self.cls = cls
        self._rule: MarketRule = self._call("its constructor", cls)
        self._shown: dict[str, tuple[int, ...]] | None = None

    def start(self, market: Primitives, random: Stream) -> None:
        self._market = market
        self._call("start", self._rule.start, market.take(np.arange(len(market.cost))), random)

    def observe(self, firm: int) -> Mapping[str, Floats]:
        def read() -> dict[str, Floats]:
            fields = {
                str(name): np.array(values, np.float64)
                for name, values in self._rule.observe(firm).items()
            }
            shapes, markets = (
                {name: values.shape for name, values in fields.items()},
                self._market.cost.shape[:1],
            )
            self._shown = shapes if self._shown is None else self._shown
            if shapes != self._shown or any(
                shape[:1] != markets or len(shape) > 2 for shape in shapes.values()
            ):
                raise InputError(
                    "give arrays of shape [markets] or [markets, n], with the same names every time"
                )
            return fields

        return self._call("observe", read)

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

    def _array(self, method: str, *arguments: Any, default: Floats | None = None) -> Floats:
        def read() -> Floats:
            answer, shape = getattr(self._rule, method)(*arguments), self._market.cost.shape
            values = np.asarray(default if answer is None else answer, np.float64)
            if values.shape not in (shape, (), (shape[0], 1)) or not np.isfinite(values).all():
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
