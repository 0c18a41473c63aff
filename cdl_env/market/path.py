"""A batch of markets through time, a block of periods at once, so that solvers and metrics work on wide arrays."""

from collections.abc import Callable
from functools import cached_property
from itertools import compress, repeat
from typing import Any, Literal

import numpy as np

from ..support.arrays import Floats, Ints
from .families import Logit
from .market import Market

_BLOCK_VALUES = 8192  # markets × firms × periods: small enough to stay in the processor's cache
_BLOCK_EFFECTS = 2**20  # the same for the cross effects
_LONGEST_BLOCK = 256
#: For each factor that never repeats, the spacing of its logarithm at which joint monopoly is solved.
_MONOPOLY_GRID = 0.02
_STEEP_LOGIT = 10.0  # the alpha above which that spacing would move a utility by more than 0.1
_MOST_REMEMBERED = 1_000_000  # prices


class Block:
    """``count`` periods from ``start`` as one ``market`` that stands still, with the rows of each period in turn.

    Args:
        logs: The changes' ``log_factors``, or ``None`` if nothing moves.
        known: Nash prices that earlier blocks have solved, to which this one adds.
    """

    def __init__(
        self, base: Market, start: int, count: int, logs: Floats | None, known: dict[bytes, Floats] | None = None
    ) -> None:
        self._base, self.start, self.count, self.logs = base, start, count, logs
        self._known = {} if known is None else known
        self._markets = len(base.cost)
        tiled = base.take(np.tile(np.arange(self._markets), count)) if count > 1 else base
        self.market = tiled if logs is None else tiled.moved(logs.reshape(-1, len(base.changes)))

    def part(self, first: int, last: int) -> Market:
        """The periods from ``first`` to just before ``last``, counted from the block's start."""
        whole = last - first == self.count
        return self.market if whole else self.market.take(slice(first * self._markets, last * self._markets))

    @cached_property
    def nash_prices(self) -> Floats:
        """``[count, markets, firms]``. A period is not solved if an earlier one differed from it in size alone.

        A market that has no Nash price before any change is given none in any period, as the search would be slow.
        """
        base, known = self._base, self._known
        if self.logs is None or (unsolved := np.isnan(base.nash_prices)).all():
            return np.tile(base.nash_prices, (self.count, 1, 1))
        moving = [change.parameter in base.parameters or bool(base.rules) for change in base.changes]
        states = [logs.tobytes() for logs in self.logs[:, :, moving]]
        repeats = all(change.repeats for change in compress(base.changes, moving))
        if len(known) * base.cost.size > _MOST_REMEMBERED or not repeats:
            known.clear()
        if new := {state: period for period, state in enumerate(states) if state not in known}:
            rows = np.array(list(new.values()))[:, None] * self._markets + np.arange(self._markets)
            solved = (self.market if len(new) == self.count else self.market.take(rows.ravel())).nash_prices
            known.update(zip(new, solved.reshape(-1, *base.cost.shape), strict=True))
        return np.where(unsolved, np.nan, [known[state] for state in states])

    @cached_property
    def nash_demand(self) -> Floats:
        """Mean demand at the Nash prices, ``[count, markets, firms]``."""
        prices = self.nash_prices
        return np.array(self.market.mean_demand(prices.reshape(self.market.cost.shape))).reshape(prices.shape)


class MarketPath:
    """The ``base`` markets over ``periods`` periods. Ask for periods in order."""

    def __init__(self, base: Market, periods: int) -> None:
        self.base, self.periods = base, periods
        markets, firms = base.cost.shape
        fitting = min(_BLOCK_VALUES // (markets * firms), _BLOCK_EFFECTS // (markets * firms**2))
        self._count = max(1, min(fitting, _LONGEST_BLOCK, periods))
        self._block: Block | None = None
        self._equilibria: dict[bytes, Floats] = {}
        self._monopolies = np.empty((0, firms))
        self._monopoly_rows: dict[bytes, int] = {}
        self._monopoly: tuple[Block, Floats] | None = None

    def block(self, period: int) -> Block:
        """The block that holds a period. Where nothing moves, one block stands for all."""
        base, block = self.base, self._block
        while block is None or (block.logs is not None and period >= block.start + block.count):
            start = 0 if block is None else block.start + block.count
            count = min(self._count, self.periods - start)
            before = np.zeros((len(base.cost), len(base.changes))) if block is None else block.logs[-1]  # type: ignore[index]
            logs = base.log_factors(start, count, before) if base.moves else None
            block = self._block = Block(base, start, count, logs, self._equilibria)
        return block

    def at(self, period: int) -> Market:
        """The moving market of one period."""
        block = self.block(period)
        return block.part(period - block.start, period - block.start + 1)

    def logs_at(self, period: int) -> Floats:
        """The logarithms of the changes' factors in one period, ``[markets, changes]``."""
        block = self.block(period)
        assert block.logs is not None
        return block.logs[period - block.start]

    def monopoly_prices(self, block: Block) -> Floats:
        """The joint-monopoly prices in a block of a moving market, ``[count, markets, firms]``.

        They are costly, so each state of a market is solved once. Steps and seasons have few states. Other factors
        are rounded to a grid, which loses joint profit only to second order.
        """
        if self._monopoly is not None and self._monopoly[0] is block:
            return self._monopoly[1]
        assert block.logs is not None
        base, known = self.base, self._monopoly_rows
        moving = np.array(
            [c.parameter in base.parameters or not c.firms.all() or bool(base.rules) for c in base.changes]
        )
        rounded = moving & ~np.array([change.repeats for change in base.changes])
        grid = np.full((len(base.cost), 1), _MONOPOLY_GRID * max(1, int(rounded.sum())))
        if base.curve is Logit:
            grid /= np.maximum(np.abs(base.parameters["alpha"]).max(axis=1, keepdims=True) / _STEEP_LOGIT, 1.0)
        logs = np.where(rounded, np.rint(block.logs / grid) * grid, block.logs) * moving + 0.0
        rows = np.broadcast_to(np.arange(len(base.cost), dtype=np.float64)[:, None], (*logs.shape[:2], 1))
        states = np.concatenate([rows, logs], axis=2).reshape(-1, 1 + len(moving))
        keys = states.view(f"V{states[0].nbytes}").ravel().tolist()
        if len(known) * base.cost.shape[1] > _MOST_REMEMBERED:
            known.clear()
        found = np.fromiter(map(known.get, keys, repeat(-1)), np.int64, len(keys))
        if missing := np.flatnonzero(found < 0).tolist():
            new = {keys[place]: place for place in missing}
            unsolved = states[list(new.values())]
            solved = base.take(unsolved[:, 0].astype(np.int64)).moved(unsolved[:, 1:]).monopoly_prices
            self._monopolies = np.concatenate([self._monopolies[: len(known)], solved])
            known.update(zip(new, range(len(known), len(self._monopolies)), strict=True))
            found[missing] = [known[keys[place]] for place in missing]
        self._monopoly = block, self._monopolies.take(found, axis=0).reshape(block.count, *base.cost.shape)
        return self._monopoly[1]


def benchmark(market: Market, kind: Literal["nash", "monopoly"], checkpoints: Ints) -> tuple[Floats, Floats]:
    """Those prices and each firm's profit there, as means up to each checkpoint, ``[markets, checkpoints, firms]``."""
    if not market.moves:
        prices = market.nash_prices if kind == "nash" else market.monopoly_prices
        return prices[:, None].repeat(len(checkpoints), 1), market.profit(prices)[:, None].repeat(len(checkpoints), 1)
    path, period = MarketPath(market, int(checkpoints[-1])), 0
    sums, kept = np.zeros((1, 2, *market.cost.shape)), []
    while period < checkpoints[-1]:
        block = path.block(period)
        prices = block.nash_prices if kind == "nash" else path.monopoly_prices(block)
        profit = block.market.profit(prices.reshape(block.market.cost.shape)).reshape(prices.shape)
        sums = np.cumsum(np.concatenate([sums[-1:], np.stack([prices, profit], axis=1)]), axis=0)
        kept.append(sums[checkpoints[(period < checkpoints) & (checkpoints <= period + block.count)] - period])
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
        return self._path.monopoly_prices(block)[self._period() - block.start].copy()

    def take(self, rows: Ints) -> "CurrentMarket":
        """Some of the markets, which go on moving with the others."""
        return CurrentMarket(MarketPath(self._path.base.take(rows), self._path.periods), self._period)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle asks before the attributes are there
            raise AttributeError(name)
        if self._now is None or self._now[0] != self._period():
            self._now = self._period(), self._path.at(self._period())
        return getattr(self._now[1], name)
