"""A batch of markets through time.

It is worked out a block of periods at once, so that solvers and metrics get wide arrays.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .changes import Periods
from .market import Market
from .moving_monopoly import MovingMonopoly, joint_monopoly
from .nash import quick_nash_prices

_BLOCK_VALUES = 8192  # markets × firms × periods: small enough to stay in the processor's cache
_BLOCK_EFFECTS = 2**20  # the same for the cross effects
_LONGEST_BLOCK = 256
_MOST_REMEMBERED = 1_000_000  # prices


class Block:
    """``count`` periods from ``start``, as one static market.

    Attributes:
        periods: The features and the changes in these periods, or ``None`` if nothing moves.
        market: The static market, which has the rows of each period in turn.
    """

    def __init__(self, path: "MarketPath", count: int, periods: Periods | None) -> None:
        self._path = path
        self._base = path.base
        self.periods = periods
        self.start = 0 if periods is None else periods.start
        self.count = count
        self.market = path.tiled(count)
        if periods is not None:
            self.market = self.market.moved(periods.shifts.reshape(-1, len(path.base.changes)))

    @property
    def logs(self) -> Floats | None:
        """The changes' shifts, ``[count, markets, changes]``, or ``None`` if nothing moves."""
        return None if self.periods is None else self.periods.shifts

    def part(self, first: int, last: int) -> Market:
        """The periods from ``first`` to just before ``last``, counted from the block's start."""
        if last - first == self.count:
            return self.market
        markets = len(self._base.cost)
        return self.market.take(slice(first * markets, last * markets))

    @cached_property
    def nash_prices(self) -> Floats:
        """The Nash prices that scores use, ``[count, markets, firms]``."""
        if not self._base.has_benchmarks:
            return np.full((self.count, *self._base.cost.shape), np.nan)
        return self.solved_nash_prices

    @cached_property
    def solved_nash_prices(self) -> Floats:
        """The Nash prices that a clairvoyant finds, even if they leave out a rule's payments.

        A market that has none before any change is given none in any period, because the search
        would be slow.
        """
        base = self._base
        unsolved = np.isnan(base.nash_prices)
        if self.periods is None or unsolved.all():
            return np.tile(base.nash_prices, (self.count, 1, 1))
        matters = _moves_prices(base, joint=base.multiproduct)
        return np.where(unsolved, np.nan, self._solved(quick_nash_prices, matters))

    @cached_property
    def nash_demand(self) -> Floats:
        """Mean demand at the Nash prices, ``[count, markets, firms]``."""
        prices = self.nash_prices
        demand = self.market.mean_demand(prices.reshape(self.market.cost.shape))
        return np.array(demand).reshape(prices.shape)

    @cached_property
    def monopoly_prices(self) -> Floats:
        """The joint-monopoly prices of a moving market, ``[count, markets, firms]``.

        They are costly, so each state of a market is solved once. Steps and seasons have few
        states. Other shifts are rounded to a grid, which loses joint profit only to second order.
        """
        base = self._base
        assert self.periods is not None
        if not base.solvable:
            return np.tile(base.monopoly_prices, (self.count, 1, 1))
        matters = _moves_prices(base, joint=True)
        if all(change.repeats for change in compress(base.changes, matters)):
            return self._solved(joint_monopoly, matters)
        return self._path.monopolies.near(self.periods.shifts, matters)

    def _solved(self, solve: Callable[[Market], Floats], matters: Bools) -> Floats:
        """Solve each period, unless it equals an earlier one in every change that ``matters``."""
        assert self.periods is not None
        base = self._base
        shifts = self.periods.shifts
        if not all(change.repeats for change in compress(base.changes, matters)):
            return solve(self.market).reshape(-1, *base.cost.shape)

        known = self._path.solved.setdefault(solve, {})
        if len(known) * base.cost.size > _MOST_REMEMBERED:
            known.clear()
        # A change that repeats is alike in all markets, so the first market gives the state.
        states = [state.tobytes() for state in shifts[:, 0, matters]]
        new = {state: period for period, state in enumerate(states) if state not in known}
        if new:
            new_shifts = (shifts[list(new.values())] * matters).reshape(-1, len(matters))
            solved = solve(self._path.tiled(len(new)).moved(new_shifts))
            known.update(zip(new, solved.reshape(-1, *base.cost.shape), strict=True))
        return np.array([known[state] for state in states])


def _moves_prices(market: Market, joint: bool) -> Bools:
    """Which changes can move the best prices, of single firms or of several ``joint`` ones.

    A factor on a firm's sales leaves its own best price alone. It moves the best prices of several
    firms unless it reaches them all.
    """
    return np.array(
        [
            change.parameter in market.parameters
            or bool(market.rules)
            or (joint and not change.firms.all())
            for change in market.changes
        ]
    )


class MarketPath:
    """The ``base`` markets over ``periods`` periods. Ask for periods in order.

    Attributes:
        solved: For each solver, its answers so far, by the state of the changes that repeat.
        monopolies: The joint-monopoly prices so far, under other changes.
    """

    def __init__(self, base: Market, periods: int, block_values: int = _BLOCK_VALUES) -> None:
        self.base = base
        self.periods = periods
        markets, firms = base.cost.shape
        fitting = min(block_values // (markets * firms), _BLOCK_EFFECTS // (markets * firms**2))
        self._count = max(1, min(fitting, _LONGEST_BLOCK, periods))
        self._constant = {
            field.name: getattr(base, field.name)
            for field in fields(base)
            if field.name not in ("parameters", "size", "changes")
        }
        self._block: Block | None = None
        self._tiled = base
        self.solved: dict[object, dict[bytes, Floats]] = {}
        self.monopolies = MovingMonopoly(base)

    def tiled(self, count: int) -> Market:
        """The base markets, ``count`` times over."""
        markets = len(self.base.cost)
        if len(self._tiled.cost) != count * markets:
            self._tiled = self.base.take(np.tile(np.arange(markets), count))
        return self._tiled

    def block(self, period: int) -> Block:
        """The block that holds a period. Where nothing moves, one block stands for all."""
        if self._block is None:
            first = self.base.periods_after(None, self._count) if self.base.moves else None
            self._block = Block(self, self._count, first)
        while (last := self._block.periods) is not None and period >= last.end:
            count = min(self._count, self.periods - last.end)
            self._block = Block(self, count, self.base.periods_after(last, count))
        return self._block

    def at(self, period: int) -> Market:
        """A static market with one period's parameters."""
        block = self.block(period)
        markets = len(self.base.cost)
        first = (period - block.start) * markets
        rows = slice(first, first + markets)
        moved = block.market
        parameters = {name: values[rows] for name, values in moved.parameters.items()}
        size = None if moved.size is None else moved.size[rows]
        return Market(parameters=parameters, size=size, **self._constant)

    def features_at(self, period: int) -> dict[str, Floats]:
        """Every feature's values in one period, ``[markets]``, by name.

        After the horizon they keep their last values. They are copies, because a view would carry
        later periods along.
        """
        if not self.base.features:
            return {}
        period = min(period, self.periods - 1)
        periods = self.block(period).periods
        assert periods is not None
        place = period - periods.start
        return {name: values[place].copy() for name, values in periods.features.items()}


def benchmark(
    market: Market, kind: Literal["nash", "monopoly"], checkpoints: Ints
) -> tuple[Floats, Floats]:
    """Those prices, and each firm's profit there.

    Both are means up to each checkpoint, ``[markets, checkpoints, firms]``.
    """
    if not market.has_benchmarks:
        markets, firms = market.cost.shape
        unknown = np.full((markets, len(checkpoints), firms), np.nan)
        return unknown, unknown.copy()
    if market.moves:
        return _moving_benchmark(market, kind, checkpoints)
    prices = market.nash_prices if kind == "nash" else market.monopoly_prices
    profit = market.profit(prices)
    return prices[:, None].repeat(len(checkpoints), 1), profit[:, None].repeat(len(checkpoints), 1)


def _moving_benchmark(market: Market, kind: str, checkpoints: Ints) -> tuple[Floats, Floats]:
    horizon = int(checkpoints[-1])
    path = MarketPath(market, horizon, 8 * _BLOCK_VALUES)  # solvers gain from wider blocks
    before = np.zeros((2, *market.cost.shape))
    kept = []
    start = 0
    while start < horizon:
        block = path.block(start)
        prices = block.nash_prices if kind == "nash" else block.monopoly_prices
        profit = block.market.profit(prices.reshape(block.market.cost.shape))
        sums = np.stack([prices, profit.reshape(prices.shape)], axis=1)
        sums[0] += before
        for later in range(1, block.count):  # faster than cumsum along the first axis
            sums[later] += sums[later - 1]
        inside = (start < checkpoints) & (checkpoints <= start + block.count)
        kept.append(sums[checkpoints[inside] - start - 1])
        before = sums[-1]
        start += block.count
    means = np.concatenate(kept) / checkpoints[:, None, None, None]
    mean_prices, mean_profit = means.transpose(1, 2, 0, 3)
    return mean_prices, mean_profit


class CurrentMarket:
    """A clairvoyant's truth: it stands for a moving market as it is in the coming ``period()``."""

    moves = True

    def __init__(self, path: MarketPath, period: Callable[[], int]) -> None:
        self._path = path
        self._period = period
        self._market: Market | None = None
        self._market_period = -1

    @property
    def nash_prices(self) -> Floats:
        block = self._path.block(self._period())
        return block.solved_nash_prices[self._period() - block.start].copy()

    @property
    def monopoly_prices(self) -> Floats:
        block = self._path.block(self._period())
        return block.monopoly_prices[self._period() - block.start].copy()

    def take(self, rows: Ints) -> "CurrentMarket":
        """Some of the markets, which go on moving with the others."""
        path = MarketPath(self._path.base.take(rows), self._path.periods)
        return CurrentMarket(path, self._period)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle asks before the attributes are there
            raise AttributeError(name)
        if self._market_period != self._period():
            self._market_period = self._period()
            self._market = self._path.at(self._market_period)
        return getattr(self._market, name)
