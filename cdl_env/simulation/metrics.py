"""Each firm's performance in each market, from expected demand. Agents never see any of it."""

import numpy as np

from ..market.path import benchmark
from ..support.arrays import Floats, Ints, kernel
from .match import Match, Span
from .scores import ratio, surplus_gained, surplus_share
from .seasons import SeasonScores

# The sums over periods, by their place on the first axis of one array.
_BEST = 0
_PROFIT = 1
_PENALTY = 2
_PROFIT_GAP = 3
_PRICE_GAP = 4
_PRICE = 5
_UNITS = 6
_SURPLUS = 7
_NASH_PRICE = 8
_NASH_PROFIT = 9
_NASH_SPENT = 10
_PLATFORM_REVENUE = 11
_SUMS = 12

# What is stored about a span until it is counted, likewise.
_POSTED = 0
_DEMAND = 1
_FEE = 2
_SHOWN = 3
_PAID = 4
_STORED = 5

_MOST_WAITING = 512  # spans


class Metrics:
    """Listens to a match, and keeps sums over the periods played at each of its checkpoints.

    With π a firm's expected profit in a period, after penalties, and * marking the Nash
    equilibrium, the metrics at a checkpoint T are:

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

    Under limited stock the first two count finished seasons, each against the best that the firm
    could have earned. Where an owner has several products, its best response moves all their
    prices, and each of its seats has the owner's ``revenue_loss`` and ``regret``.

    Each span's prices and demand are stored in a slot, and wait until a block of slots is full.
    Their best responses are then found at once. The spans are summed one by one in order, so the
    size of a block changes no result.
    """

    def __init__(self, match: Match) -> None:
        self._engine = engine = match.engine
        self._checkpoints = np.array(match.checkpoints)
        shape = engine.prices.shape
        kept_shape = len(self._checkpoints), *shape
        self._totals = np.zeros((_SUMS, engine.prices.size))
        self._kept = np.empty((_SUMS, *kept_shape))
        self._kept_prices = np.empty(kept_shape)
        self._kept_base_prices = np.empty(kept_shape)
        self._kept_seasons = np.empty((2, *kept_shape))
        self._checkpoints_passed = 0

        self._moves = engine.path.base.moves
        self._slots = np.zeros((_STORED, engine.block.count, *shape))
        self._slots[_SHOWN] = 1.0
        self._posted_slots = self._slots[_POSTED]
        self._demand_slots = self._slots[_DEMAND]
        self._waiting_slots: list[int] = []
        self._waiting_lengths: list[int] = []
        # Otherwise the same prices can bring another demand or another penalty.
        self._can_share_slots = not (engine.stepped or engine.enforced)
        self._attainable = engine.rules is None or engine.rules.memoryless
        self._seasons = None if engine.market.stock is None else SeasonScores(engine)

    def add(self, span: Span) -> None:
        """Count the span that the match has just played."""
        waiting = self._waiting_slots
        if self._seasons is not None:
            self._seasons.add(span)
        if span.repeats and waiting and self._can_share_slots:
            slot = waiting[-1]
        else:
            slot = self._store(span)
        waiting.append(slot)
        self._waiting_lengths.append(span.periods)
        holds_checkpoint = span.base_prices is not None
        if holds_checkpoint or slot + 1 == span.block.count or len(waiting) > _MOST_WAITING:
            self._count_waiting(span)

    def _store(self, span: Span) -> int:
        """Put a span in the next slot, and return that slot."""
        engine = self._engine
        if self._moves:  # each slot stands for one period of the block
            slot = span.start - span.block.start
        elif self._waiting_slots:
            slot = self._waiting_slots[-1] + 1
        else:
            slot = 0
        self._posted_slots[slot] = span.prices
        self._demand_slots[slot] = engine.scored_demand()
        if engine.enforced:
            self._slots[_FEE, slot] = engine.sales_model.fee
            self._slots[_SHOWN, slot] = engine.sales_model.shown
        if engine.rules is not None:
            self._slots[_PAID, slot] = engine.rules.payments()
        return slot

    def _count_waiting(self, last: Span) -> None:
        """Add the waiting spans to the totals, and keep those at any checkpoint in the ``last``."""
        engine = self._engine
        spans = np.column_stack([self._waiting_slots, self._waiting_lengths])
        first_slot, last_slot = self._waiting_slots[0], self._waiting_slots[-1]
        self._waiting_slots.clear()
        self._waiting_lengths.clear()
        cost = engine.market.cost.ravel()
        best = self._best_profits(last, first_slot, last_slot).reshape(-1, len(cost))
        slots = self._slots.reshape(_STORED, -1, len(cost))
        nash_prices = last.block.nash_prices.reshape(-1, len(cost))
        nash_demand = last.block.nash_demand.reshape(-1, len(cost))
        benchmarks = best, nash_prices, nash_demand
        attainable = self._attainable and not engine.market.multiproduct
        commission = engine.market.commission

        def add_to(totals: Floats, spans: Ints) -> None:
            _accumulate(totals, spans, first_slot, slots, cost, commission, benchmarks, attainable)

        if last.base_prices is None:
            add_to(self._totals, spans)
            return
        add_to(self._totals, spans[:-1])
        for checkpoint in self._checkpoints[self._checkpoints_passed :]:
            if checkpoint > engine.period:
                break
            totals = self._totals.copy()  # so that checkpoints never change the later sums
            add_to(totals, np.array([[last_slot, checkpoint - last.start]]))
            self._keep(totals, last.prices, last.base_prices)
        add_to(self._totals, spans[-1:])

    def _best_profits(self, span: Span, first_slot: int, last_slot: int) -> Floats:
        """What best responses earn against these slots' prices, ``[slots × markets, firms]``."""
        market = span.block.part(first_slot, last_slot + 1)
        if self._seasons is not None or not market.has_benchmarks:
            return np.full(market.cost.shape, np.nan)
        stored = self._slots[:, first_slot : last_slot + 1].reshape(_STORED, *market.cost.shape)
        _, best = market.best_response(stored[_POSTED])
        if not (market.multiproduct and self._attainable):
            return best
        # An owner's posted prices are candidates too, but only all of them together.
        earned = market.margin(stored[_POSTED]) * stored[_DEMAND] + stored[_PAID]
        return np.where(self._owners_total(earned) > self._owners_total(best), earned, best)

    def _owners_total(self, values: Floats) -> Floats:
        """For each seat on the last axis, the sum over all the seats of its owner."""
        market = self._engine.market
        if market.owners is None:
            return values
        return market.by_owner(values)[..., list(market.owners)]

    def _best_and_earned(self) -> Floats:
        """The sums that regret compares, ``[2, checkpoints, markets, firms]``."""
        return self._kept[[_BEST, _PROFIT]] if self._seasons is None else self._kept_seasons

    def _keep(self, totals: Floats, prices: Floats, base_prices: Floats) -> None:
        """Record the next checkpoint."""
        index = self._checkpoints_passed
        self._kept[:, index] = totals.reshape(_SUMS, *prices.shape)
        self._kept_prices[index] = prices
        self._kept_base_prices[index] = base_prices
        if self._seasons is not None:
            self._kept_seasons[:, index] = self._seasons.totals
        self._checkpoints_passed += 1

    def nash(self) -> tuple[Floats, Floats]:
        """The Nash prices and the profit there, as means, ``[markets, checkpoints, firms]``."""
        market = self._engine.path.base
        if not market.moves:
            return benchmark(market, "nash", self._checkpoints)
        prices, profit = self._kept[[_NASH_PRICE, _NASH_PROFIT]] / self._checkpoints[:, None, None]
        return prices.transpose(1, 0, 2), profit.transpose(1, 0, 2)

    def values(self) -> dict[str, Floats]:
        """Every metric, ``[markets, checkpoints, firms]``. NaN marks one that is undefined."""
        means = self._kept / self._checkpoints[:, None, None]
        best, earned = self._owners_total(self._best_and_earned())
        nash_profit = means[_NASH_PROFIT]
        values = {
            "revenue_loss": ratio(best - earned, best),
            "regret": best - earned,
            "revenue_difference": ratio(means[_PROFIT_GAP], nash_profit),
            "net_revenue_difference": ratio(np.abs(means[_PROFIT] - nash_profit), nash_profit),
            "profit": means[_PROFIT],
            "penalty": means[_PENALTY],
            "units": means[_UNITS],
            "nash_distance": ratio(means[_PRICE_GAP], means[_NASH_PRICE]),
            "mean_price": means[_PRICE],
            "price": self._kept_prices,
            "base_price": self._kept_base_prices,
        }
        return {name: array.transpose(1, 0, 2) for name, array in values.items()}

    def owner_values(self) -> dict[str, Floats]:
        """Each owner's metrics, ``[markets, checkpoints, owners]``; none if no owners are given."""
        market = self._engine.market
        if market.owners is None:
            return {}
        best, earned = market.by_owner(self._best_and_earned())
        values = {
            "profit": market.by_owner(self._kept[_PROFIT]) / self._checkpoints[:, None, None],
            "regret": best - earned,
            "revenue_loss": ratio(best - earned, best),
        }
        return {name: array.transpose(1, 0, 2) for name, array in values.items()}

    def market_values(self) -> dict[str, Floats]:
        """The metrics of a market as a whole, ``[markets, checkpoints]``."""
        gained, spent = self._kept[[_SURPLUS, _NASH_SPENT]].sum(axis=3)
        platform_revenue = self._kept[_PLATFORM_REVENUE].sum(axis=2) / self._checkpoints[:, None]
        return {
            "consumer_surplus_change": surplus_share(self._engine.market, gained, spent).T,
            "platform_revenue": platform_revenue.T,
        }


@kernel
def _accumulate(
    totals: Floats,
    spans: Ints,
    first_slot: int,
    slots: Floats,
    cost: Floats,
    commission: float,
    benchmarks: tuple[Floats, Floats, Floats],
    attainable: bool,
) -> None:
    """Add each span, which is a slot and a length. Markets and firms share each array's last axis.

    Args:
        benchmarks: The best response's profit in the slots from ``first_slot`` on, and the Nash
            prices and the demand there in all slots.
        attainable: Whether what a firm earned is open to a best response too. Where customers
            remember prices it is not, and a firm can beat the long-run best for a while.
    """
    best, nash_prices, nash_demand = benchmarks
    retained = 1.0 - commission
    for span in range(len(spans)):
        slot = spans[span, 0]
        periods = float(spans[span, 1])
        for n in range(len(cost)):
            price = slots[_POSTED, slot, n]
            demand = slots[_DEMAND, slot, n]
            shown = slots[_SHOWN, slot, n]
            nash_price = nash_prices[slot, n]
            nash_units = nash_demand[slot, n]
            nash_profit = retained * (nash_price - cost[n]) * nash_units
            fee = slots[_FEE, slot, n]
            earned = retained * (price - cost[n]) * demand
            penalty = fee + (1 - shown) * earned
            earned += slots[_PAID, slot, n]
            most = best[slot - first_slot, n]
            if attainable:  # the posted price is a candidate, so rounding makes no loss negative
                most = np.maximum(most, earned)
            totals[_BEST, n] += periods * most
            totals[_PROFIT, n] += periods * (earned - penalty)
            totals[_PENALTY, n] += periods * penalty
            totals[_PROFIT_GAP, n] += periods * abs(nash_profit - (earned - penalty))
            totals[_PRICE_GAP, n] += periods * abs(price - nash_price)
            totals[_PRICE, n] += periods * price
            totals[_UNITS, n] += periods * shown * demand
            totals[_SURPLUS, n] += periods * surplus_gained(price, demand, nash_price, nash_units)
            totals[_NASH_PRICE, n] += periods * nash_price
            totals[_NASH_PROFIT, n] += periods * nash_profit
            totals[_NASH_SPENT, n] += periods * nash_price * nash_units
            totals[_PLATFORM_REVENUE, n] += periods * (commission * price * shown * demand + fee)
