"""Each firm's performance in each market, from expected demand. Agents never see any of it."""

import numpy as np

from ..market import Market
from ..market.path import benchmark
from ..support.arrays import Floats, Ints, kernel
from .engine import Engine
from .seasons import SeasonScores

(
    _BEST,
    _PROFIT,
    _PENALTY,
    _GAP,
    _DISTANCE,
    _PRICE,
    _UNITS,
    _SURPLUS,
    _NASH_PRICE,
    _NASH_PROFIT,
    _NASH_SPENT,
) = range(11)
_POSTED, _DEMAND, _FEE, _SHOWN, _PAID = range(5)
_MOST_WAITING = 1024
#: What results call a metric's value at the horizon, where that is not the metric's own name.
FINAL_NAMES = {"price": "final_price", "base_price": "final_base_price"}


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def monopoly_gap(monopoly_profit: Floats, nash_profit: Floats) -> Floats:
    """What joint monopoly adds to the profit at Nash: 0 where that is no more than the solvers' own error."""
    gain = monopoly_profit - nash_profit
    return np.where(np.abs(gain) <= 1e-7 * np.abs(nash_profit), 0.0, gain)


@kernel
def _surplus(price: float, demand: float, nash_price: float, nash_demand: float) -> float:
    return 0.5 * (demand + nash_demand) * (nash_price - price)


def consumer_surplus_change(market: Market, prices: Floats) -> Floats:
    """What customers gain at ``prices`` against the Nash prices, as a share of spending there, ``[markets]``."""
    nash = market.nash_prices
    nash_demand = market.mean_demand(nash)
    gained = _surplus.__wrapped__(prices, market.mean_demand(prices), nash, nash_demand)  # type: ignore[attr-defined]
    return _surplus_share(market, gained.sum(axis=1), (nash * nash_demand).sum(axis=1))


def _surplus_share(market: Market, gained: Floats, spent: Floats) -> Floats:
    """The trapezoid rule behind ``gained`` has no meaning where demand jumps to the cheapest seller."""
    return np.full(gained.shape, np.nan) if market.cheapest_share else ratio(gained, spent)


class Metrics:
    """Sums over the periods played, kept at the ``checkpoints``, an ascending array of periods.

    With π a firm's expected profit in a period, after penalties, and * marking the Nash equilibrium, the
    metrics at a checkpoint T are:

    ============================ ==============================================================
    revenue_loss                 Σ (best-response profit − π) / Σ best-response profit
    regret                       Σ (best-response profit − π)
    revenue_difference           Σ abs(π* − π) / Σ π*, as in Theorem 2
    net_revenue_difference       abs(Σ (π* − π)) / Σ π*, as in equation (5)
    profit                       Σ π / T
    penalty                      fees and profit lost to cuts in visibility, per period
    units                        expected sales per period
    nash_distance                Σ abs(p − p*) / Σ p*
    mean_price                   Σ p / T
    price                        the price posted in period T
    base_price                   that price, less any experiment that the platform scheduled
    ============================ ==============================================================

    Under limited stock the first two count finished seasons, each against the best that the firm could have earned.

    Spans wait until there is a block of them, whose best responses are then found at once. They are summed one by
    one in order, so the size of a block changes no result.
    """

    def __init__(self, engine: Engine, checkpoints: Ints) -> None:
        self._engine, self._checkpoints = engine, checkpoints
        self._block, shape = engine.path.block(0), engine.prices.shape
        self._totals = np.zeros((_NASH_SPENT + 1, engine.prices.size))
        self._kept = np.empty((len(self._totals), len(checkpoints), *shape))
        self._prices = np.empty((2, len(checkpoints), *shape))
        self._ahead = [*checkpoints.tolist(), engine.periods + 1][::-1]
        self._slots = np.zeros((_PAID + 1, self._block.count, *shape))
        self._slots[_SHOWN] = 1.0
        self._posted_slots, self._demand_slots = self._slots[_POSTED], self._slots[_DEMAND]
        self._waiting: list[int] = []  # each span's slot and length, in turn
        self._asked = b""
        self._seasons = None if engine.market.stock is None else SeasonScores(engine)
        self._kept_seasons = np.empty((2, len(checkpoints), *shape))

    def play(self, asked: Floats, periods: int) -> None:
        """Advance the engine by a span at the prices ``asked`` for, and count it."""
        engine, waiting, slots, start = (
            self._engine,
            self._waiting,
            self._slots,
            self._engine.period,
        )
        moves, due = self._block.logs is not None, self._ahead[-1] <= start + periods
        if moves and not waiting:
            self._block = engine.path.block(start)
        base_prices = engine.posted(_base_prices(engine, asked)) if due else asked
        as_bytes = asked.tobytes()
        same, self._asked = as_bytes == self._asked, as_bytes
        if self._seasons is None:
            engine.advance(asked, periods, same)
        else:
            self._seasons.play(asked)
        if same and waiting and not (engine.stepped or engine.enforced):
            slot = waiting[-2]
        else:
            slot = start - self._block.start if moves else waiting[-2] + 1 if waiting else 0
            self._posted_slots[slot], self._demand_slots[slot] = (
                engine.prices,
                engine.scored_demand(),
            )
            if engine.enforced:
                slots[_FEE, slot], slots[_SHOWN, slot] = (
                    engine.sales_model.fee,
                    engine.sales_model.shown,
                )
            if engine.rules is not None:
                slots[_PAID, slot] = engine.rules.payments()
        waiting += slot, periods
        if due or slot + 1 == self._block.count or len(waiting) > _MOST_WAITING:
            self._count(start, base_prices)

    def _count(self, start: int, base_prices: Floats) -> None:
        """Add up the waiting spans, the last of which began at ``start``."""
        block, slots, spans = self._block, self._slots, np.array(self._waiting).reshape(-1, 2)
        first, last = self._waiting[0], self._waiting[-2]
        self._waiting.clear()
        market = block.part(first, last + 1)
        best: Floats = np.full(market.cost.shape, np.nan)
        if self._seasons is None and market.has_benchmarks:
            best = market.best_response(
                slots[_POSTED, first : last + 1].reshape(market.cost.shape)
            )[1]
        cost = self._engine.market.cost.ravel()
        best, nash, units = (
            values.reshape(-1, len(cost)) for values in (best, block.nash_prices, block.nash_demand)
        )
        attainable = self._engine.rules is None or self._engine.rules.memoryless
        known = first, slots.reshape(len(slots), -1, len(cost)), cost, best, nash, units, attainable
        if self._ahead[-1] <= self._engine.period:
            _accumulate(self._totals, spans[:-1], *known)
            spans = spans[-1:]
        while (
            self._ahead[-1] <= self._engine.period
        ):  # on a copy, so that checkpoints never change the run
            index, totals = len(self._checkpoints) + 1 - len(self._ahead), self._totals.copy()
            _accumulate(totals, np.array([[last, self._ahead.pop() - start]]), *known)
            self._kept[:, index], self._prices[:, index] = (
                totals.reshape(-1, *base_prices.shape),
                (slots[_POSTED, last], base_prices),
            )
            if self._seasons is not None:
                self._kept_seasons[:, index] = self._seasons.totals
        _accumulate(self._totals, spans, *known)

    def nash(self) -> tuple[Floats, Floats]:
        """The Nash prices and the profit there, as means up to each checkpoint, ``[markets, checkpoints, firms]``."""
        market = self._engine.path.base
        if not market.moves:
            return benchmark(market, "nash", self._checkpoints)
        means = self._kept[[_NASH_PRICE, _NASH_PROFIT]] / self._checkpoints[:, None, None]
        return means[0].transpose(1, 0, 2), means[1].transpose(1, 0, 2)

    def values(self) -> dict[str, Floats]:
        """Every metric, ``[markets, checkpoints, firms]``. NaN marks one that is undefined in a market."""
        means = self._kept / self._checkpoints[:, None, None]
        best, earned = self._kept[[_BEST, _PROFIT]] if self._seasons is None else self._kept_seasons
        values = {
            "revenue_loss": ratio(best - earned, best),
            "regret": best - earned,
            "revenue_difference": ratio(means[_GAP], means[_NASH_PROFIT]),
            "net_revenue_difference": ratio(
                np.abs(means[_PROFIT] - means[_NASH_PROFIT]), means[_NASH_PROFIT]
            ),
            "profit": means[_PROFIT],
            "penalty": means[_PENALTY],
            "units": means[_UNITS],
            "nash_distance": ratio(means[_DISTANCE], means[_NASH_PRICE]),
            "mean_price": means[_PRICE],
            "price": self._prices[0],
            "base_price": self._prices[1],
        }
        return {name: array.transpose(1, 0, 2) for name, array in values.items()}

    def market_values(self) -> dict[str, Floats]:
        """The metrics of a market as a whole, ``[markets, checkpoints]``."""
        gained, spent = self._kept[[_SURPLUS, _NASH_SPENT]].sum(axis=3)
        return {"consumer_surplus_change": _surplus_share(self._engine.market, gained, spent).T}


def _base_prices(engine: Engine, prices: Floats) -> Floats:
    base = prices
    for runner in engine.platforms:
        signal = runner.platform.signal
        base = np.where(runner.group.members & (prices == signal.prices), signal.base_prices, base)
    return base


@kernel
def _accumulate(
    totals: Floats,
    spans: Ints,
    first: int,
    slots: Floats,
    cost: Floats,
    best: Floats,
    nash_prices: Floats,
    nash_demand: Floats,
    attainable: bool,
) -> None:
    """Add each span, a slot and a length. ``best`` has the slots from ``first`` on.

    Markets and firms share the last axis of each array. ``attainable`` says that what a firm earned is open to a best
    response too. Where customers remember prices it is not, and a firm can beat the long-run best for a while.
    """
    for span in range(len(spans)):
        slot, periods = spans[span, 0], float(spans[span, 1])
        for n in range(len(cost)):
            price, demand, shown = (
                slots[_POSTED, slot, n],
                slots[_DEMAND, slot, n],
                slots[_SHOWN, slot, n],
            )
            nash, nash_units = nash_prices[slot, n], nash_demand[slot, n]
            earned, nash_profit = (price - cost[n]) * demand, (nash - cost[n]) * nash_units
            penalty = slots[_FEE, slot, n] + (1 - shown) * earned
            earned += slots[_PAID, slot, n]
            # The posted price is itself a candidate, so rounding cannot make a loss negative.
            most = best[slot - first, n]
            totals[_BEST, n] += periods * (np.maximum(most, earned) if attainable else most)
            totals[_PROFIT, n] += periods * (earned - penalty)
            totals[_PENALTY, n] += periods * penalty
            totals[_GAP, n] += periods * abs(nash_profit - (earned - penalty))
            totals[_DISTANCE, n] += periods * abs(price - nash)
            totals[_PRICE, n] += periods * price
            totals[_UNITS, n] += periods * shown * demand
            totals[_SURPLUS, n] += periods * _surplus(price, demand, nash, nash_units)
            totals[_NASH_PRICE, n] += periods * nash
            totals[_NASH_PROFIT, n] += periods * nash_profit
            totals[_NASH_SPENT, n] += periods * nash * nash_units
