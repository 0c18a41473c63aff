"""A scenario's market rules at work in one engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..market import Market, MarketRule
from ..market.rules.base import Curve, defines
from ..market.rules.checked import CheckedRule
from ..market.rules.customers import CheapestSeller, ReferencePrice
from ..market.rules.prices import PriceStep, Turns
from ..market.rules.stock import LimitedStock
from ..scenario import MarketSpec
from ..support.arrays import Floats
from ..support.streams import Stream

_CHECK_EVERY = 31  # periods


class Rules:
    """All the rules, in one order.

    That is the user's, the price step, turns, stock, the cheapest seller, and reference prices. So
    a posted price is always on the grid, no sale passes the stock, a sold-out firm is never the
    cheapest seller, and the cheapest seller is found by posted prices and not by felt ones.

    Attributes:
        stepped: Whether periods must be played one by one.
        limits_sales: Whether a rule can change sales, so that scores must use realised sales and
            not mean demand.
        memoryless: Whether a period's demand is surely that of the long-run curve.
        stock: The rule of limited stock, if there is one.
    """

    def __init__(
        self, spec: MarketSpec, market: Market, first_prices: Floats, random: Stream
    ) -> None:
        built_in = _built_in(spec, market)
        for rule in built_in:
            rule.start(replace(market, first_price=first_prices), random)
        own = market.start_own_rules(first_prices)
        rules: list[MarketRule] = [*own, *built_in]
        classes = [rule.cls for rule in own] + [type(rule) for rule in built_in]

        def having(method: str) -> Sequence[MarketRule]:
            return [rule for rule, cls in zip(rules, classes, strict=True) if defines(cls, method)]

        self._showing = having("observe")
        self._posting = having("posted")
        self._shaping = [rule.demand for rule in having("demand")]
        self._settling = having("settle")
        self._paying = having("payments")
        self.stepped = bool(self._settling) or any(cls.stepped for cls in classes)
        self.limits_sales = any(defines(cls, "settle") and not cls.keeps_sales for cls in classes)
        self.memoryless = not (market.rules or spec.reference)
        self.stock = next((rule for rule in built_in if isinstance(rule, LimitedStock)), None)

        self._settled = 0
        self._relied_on: list[tuple[CheckedRule, Floats]] = [
            (rule, rule.long_run_sample())
            for rule in own
            if defines(rule.cls, "long_run") and market.has_benchmarks
        ]

    def fields(self, firm: int) -> dict[str, Floats]:
        """What the rules show one firm."""
        fields: dict[str, Floats] = {}
        for rule in self._showing:
            shown = rule.observe(firm)
            if fields and (repeated := fields.keys() & shown):
                raise InputError(
                    f"market.rules: two rules show a field named {min(repeated)!r}. Rename yours"
                )
            fields.update(shown)
        return fields

    def posted(self, asked: Floats, last: Floats, period: int) -> Floats:
        """The prices that customers see."""
        for rule in self._posting:
            asked = rule.posted(asked, last, period)
        return asked

    def demand(self, market: Market, prices: Floats) -> Floats:
        """Mean demand in this period's ``market``."""
        return Curve(market, self._shaping)(prices)

    def settle(self, prices: Floats, sales: Floats) -> Floats:
        """What the firms sell, given what customers want to buy."""
        for rule in self._settling:
            sales = rule.settle(prices, sales)
        self._settled += 1
        if self._relied_on and self._settled % _CHECK_EVERY == 0:
            self._check_long_runs()
        return sales

    def payments(self) -> Floats | float:
        """What the firms earned in the last period besides their margins."""
        paid: Floats | float = 0.0
        for rule in self._paying:
            paid = paid + rule.payments()
        return paid

    def _check_long_runs(self) -> None:
        """Stop where a ``long_run`` changes that stayed in its trial, since regret is wrong."""
        for rule, at_start in self._relied_on:
            if not np.allclose(rule.long_run_sample(), at_start, rtol=1e-9, atol=0):
                raise InputError(
                    f"market.rules: {rule.cls.__name__}.long_run changed during play, so regret "
                    "would be wrong. Remove that method, or move demand with market.changes"
                )


def _built_in(spec: MarketSpec, market: Market) -> list[MarketRule]:
    rules: list[MarketRule] = []
    firms = market.cost.shape[1]
    if market.price_step is not None:
        rules.append(PriceStep())
    if spec.reprice_every is not None:
        every = np.full(firms, spec.reprice_every)
        offset = np.full(firms, spec.reprice_offset or 0)
        rules.append(Turns(every, offset))
    if market.stock is not None:
        rules.append(LimitedStock())
    if market.cheapest_share:
        rules.append(CheapestSeller(market.cheapest_share))
    if (reference := spec.reference) is not None:
        rules.append(ReferencePrice(reference.memory, reference.gain, reference.loss))
    return rules
