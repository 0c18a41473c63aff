"""A batch of markets through time, a block of periods at once, so that solvers and metrics work on wide arrays."""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from itertools import repeat
from typing import Any, Literal

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .families import Logit
from .market import Market
from .monopoly import monopoly_prices
from .nash import quick_nash_prices

_BLOCK_VALUES = 8192  # markets × firms × periods: small enough to stay in the processor's cache
_BLOCK_EFFECTS = 2**20  # the same for the cross effects
_LONGEST_BLOCK = 256
#: For each factor that never repeats, the spacing of its logarithm at which joint monopoly is solved.
_MONOPOLY_GRID = 0.02
_STEEP_LOGIT = 10.0  # the alpha above which that spacing would move a utility by more than 0.1
_MOST_REMEMBERED = 1_000_000  # prices


class Block:
    """``count`` periods from ``start`` as one static ``market``, which has the rows of each period in turn.

    Args:
        logs: The changes' ``log_factors``, or ``None`` if nothing moves.
        path: The path that it is part of, which remembers what earlier blocks have solved.
    """

    def __init__(self, path: "MarketPath", start: int, count: int, logs: Floats | None) -> None:
        self._path, self._base, self.start, self.count, self.logs = (
            path,
            path.base,
            start,
            count,
            logs,
        )
        base = path.base
        self._markets = len(base.cost)
        tiled = self._path.tiled(count)
        self.market = tiled if logs is None else tiled.moved(logs.reshape(-1, len(base.changes)))

    def part(self, first: int, last: int) -> Market:
        """The periods from ``first`` to just before ``last``, counted from the block's start."""
        whole = last - first == self.count
        return (
            self.market
            if whole
            else self.market.take(slice(first * self._markets, last * self._markets))
        )

    @cached_property
    def nash_prices(self) -> Floats:
        """``[count, markets, firms]``.

        A market that has no Nash price before any change is given none in any period, as the search would be slow.
        """
        base = self._base
        if self.logs is None or (unsolved := np.isnan(base.nash_prices)).all():
            return np.tile(base.nash_prices, (self.count, 1, 1))
        matters = np.array(
            [change.parameter in base.parameters or bool(base.rules) for change in base.changes]
        )
        return np.where(unsolved, np.nan, self._solved(quick_nash_prices, matters))

    @cached_property
    def nash_demand(self) -> Floats:
        """Mean demand at the Nash prices, ``[count, markets, firms]``."""
        prices = self.nash_prices
        return np.array(self.market.mean_demand(prices.reshape(self.market.cost.shape))).reshape(
            prices.shape
        )

    @cached_property
    def monopoly_prices(self) -> Floats:
        """The joint-monopoly prices of a moving market, ``[count, markets, firms]``.

        They are costly, so each state of a market is solved once. Steps and seasons have few states. Other factors
        are rounded to a grid, which loses joint profit only to second order.
        """
        base = self._base
        assert self.logs is not None
        if not base.solvable:
            return np.tile(base.monopoly_prices, (self.count, 1, 1))
        matters = np.array(
            [
                c.parameter in base.parameters or not c.firms.all() or bool(base.rules)
                for c in base.changes
            ]
        )
        rounded = matters & ~np.array([change.repeats for change in base.changes])
        if not rounded.any():
            return self._solved(_joint_monopoly, matters)
        grid = np.full((len(base.cost), 1), _MONOPOLY_GRID * int(rounded.sum()))
        if base.curve is Logit:
            grid /= np.maximum(
                np.abs(base.parameters["alpha"]).max(axis=1, keepdims=True) / _STEEP_LOGIT, 1.0
            )
        return self._path.monopoly_at(
            np.where(rounded, np.rint(self.logs / grid) * grid, self.logs) * matters + 0.0
        )

    def _solved(self, solve: Callable[[Market], Floats], matters: Bools) -> Floats:
        """Solve the periods, except those that equal an earlier one in all the changes that matter to the answer."""
        assert self.logs is not None
        base, known = self._base, self._path.solved.setdefault(solve, {})
        if not all(
            change.repeats for change, needed in zip(base.changes, matters, strict=True) if needed
        ):
            return solve(self.market).reshape(-1, *base.cost.shape)
        if len(known) * base.cost.size > _MOST_REMEMBERED:
            known.clear()
        states = [
            logs.tobytes() for logs in self.logs[:, 0, matters]
        ]  # a change that repeats is alike in all markets
        if new := {state: period for period, state in enumerate(states) if state not in known}:
            logs = (self.logs[list(new.values())] * matters).reshape(-1, len(matters))
            solved = solve(self._path.tiled(len(new)).moved(logs))
            known.update(zip(new, solved.reshape(-1, *base.cost.shape), strict=True))
        return np.array([known[state] for state in states])


def _joint_monopoly(market: Market) -> Floats:
    nash = quick_nash_prices(market.plain)
    return monopoly_prices(market, np.where(np.isnan(nash), market.max_price, nash))


class MarketPath:
    """The ``base`` markets over ``periods`` periods. Ask for periods in order.

    Attributes:
        solved: For each solver, its answers so far, by the state of the changes.
    """

    def __init__(self, base: Market, periods: int, block_values: int = _BLOCK_VALUES) -> None:
        self.base, self.periods = base, periods
        markets, firms = base.cost.shape
        fitting = min(block_values // (markets * firms), _BLOCK_EFFECTS // (markets * firms**2))
        self._count = max(1, min(fitting, _LONGEST_BLOCK, periods))
        moving = "parameters", "size", "changes"
        self._constant = {
            field.name: getattr(base, field.name)
            for field in fields(base)
            if field.name not in moving
        }
        self._block: Block | None = None
        self._tiled = base
        self.solved: dict[object, dict[bytes, Floats]] = {}
        self._monopolies = np.empty((0, firms))
        self._monopoly_rows: dict[bytes, int] = {}

    def tiled(self, count: int) -> Market:
        """The base markets, ``count`` times over."""
        markets = len(self.base.cost)
        if len(self._tiled.cost) != count * markets:
            self._tiled = self.base.take(np.tile(np.arange(markets), count))
        return self._tiled

    def block(self, period: int) -> Block:
        """The block that holds a period. Where nothing moves, one block stands for all."""
        base, block = self.base, self._block
        while block is None or (block.logs is not None and period >= block.start + block.count):
            start = 0 if block is None else block.start + block.count
            count = min(self._count, self.periods - start)
            before = (
                np.zeros((len(base.cost), len(base.changes))) if block is None else block.logs[-1]
            )  # type: ignore[index]
            logs = base.log_factors(start, count, before) if base.moves else None
            block = self._block = Block(self, start, count, logs)
        return block

    def at(self, period: int) -> Market:
        """A static market with one period's parameters."""
        block, markets = self.block(period), len(self.base.cost)
        moved, rows = (
            block.market,
            slice((period - block.start) * markets, (period - block.start + 1) * markets),
        )
        parameters = {name: values[rows] for name, values in moved.parameters.items()}
        return Market(
            parameters=parameters,
            size=None if moved.size is None else moved.size[rows],
            **self._constant,
        )

    def logs_at(self, period: int) -> Floats:
        """The logarithms of the changes' factors in one period, ``[markets, changes]``."""
        block = self.block(period)
        assert block.logs is not None
        return block.logs[period - block.start]

    def monopoly_at(self, logs: Floats) -> Floats:
        """Joint-monopoly prices where the changes stand at ``logs``, ``[periods, markets, changes]``, which recur."""
        known, changed = self._monopoly_rows, np.ones(logs.shape[:2], bool)
        changed[1:] = (logs[1:] != logs[:-1]).any(axis=2)
        states = np.column_stack(
            [np.nonzero(changed)[1], logs[changed]]
        )  # a market's row, and its changes
        keys = states.view(f"V{states[0].nbytes}").ravel().tolist()
        if len(known) * self.base.cost.shape[1] > _MOST_REMEMBERED:
            known.clear()
        found = np.fromiter(map(known.get, keys, repeat(-1)), np.int64, len(keys))
        if missing := np.flatnonzero(found < 0).tolist():
            new = {keys[place]: place for place in missing}
            unsolved = states[list(new.values())]
            solved = _joint_monopoly(
                self.base.take(unsolved[:, 0].astype(np.int64)).moved(unsolved[:, 1:])
            )
            self._monopolies = np.concatenate([self._monopolies[: len(known)], solved])
            known.update(zip(new, range(len(known), len(self._monopolies)), strict=True))
            found[missing] = [known[keys[place]] for place in missing]
        latest = np.maximum.accumulate(
            np.where(changed, changed.cumsum().reshape(changed.shape) - 1, 0)
        )
        return self._monopolies.take(found[latest], axis=0)


def benchmark(
    market: Market, kind: Literal["nash", "monopoly"], checkpoints: Ints
) -> tuple[Floats, Floats]:
    """Those prices and each firm's profit there, as means up to each checkpoint, ``[markets, checkpoints, firms]``."""
    if not market.moves:
        prices = market.nash_prices if kind == "nash" else market.monopoly_prices
        return prices[:, None].repeat(len(checkpoints), 1), market.profit(prices)[:, None].repeat(
            len(checkpoints), 1
        )
    path, period = (
        MarketPath(market, int(checkpoints[-1]), 8 * _BLOCK_VALUES),
        0,
    )  # solvers gain from wider blocks
    sums, kept = np.zeros((1, 2, *market.cost.shape)), []
    while period < checkpoints[-1]:
        block = path.block(period)
        prices = block.nash_prices if kind == "nash" else block.monopoly_prices
        profit = block.market.profit(prices.reshape(block.market.cost.shape)).reshape(prices.shape)
        values = np.stack([prices, profit], axis=1)
        values[0] += sums[-1]
        for later in range(1, block.count):  # faster than cumsum along the first axis
            values[later] += values[later - 1]
        sums = values
        kept.append(
            sums[
                checkpoints[(period < checkpoints) & (checkpoints <= period + block.count)]
                - period
                - 1
            ]
        )
        period += block.count
    means = np.concatenate(kept) / checkpoints[:, None, None, None]
    return means[:, 0].transpose(1, 0, 2), means[:, 1].transpose(1, 0, 2)


class CurrentMarket:
    """Stands for a moving market as it is in the coming ``period()``: a clairvoyant's truth."""

    moves = True

    def __init__(self, path: MarketPath, period: Callable[[], int]) -> None:
        self._path, self._period = path, period
        self._now: tuple[int, Market] | None = None

    @property
    def nash_prices(self) -> Floats:
        block = self._path.block(self._period())
        return block.nash_prices[self._period() - block.start].copy()

    @property
    def monopoly_prices(self) -> Floats:
        block = self._path.block(self._period())
        return block.monopoly_prices[self._period() - block.start].copy()

    def take(self, rows: Ints) -> "CurrentMarket":
        """Some of the markets, which go on moving with the others."""
        return CurrentMarket(
            MarketPath(self._path.base.take(rows), self._path.periods), self._period
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle asks before the attributes are there
            raise AttributeError(name)
        if self._now is None or self._now[0] != self._period():
            self._now = self._period(), self._path.at(self._period())
        return getattr(self._now[1], name)
