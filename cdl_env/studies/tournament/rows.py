"""Showing an agent its own rows of several wide batches, and no others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ...agent import Observation, Outcome, Seat
from ...market import Market
from ...platform import Signal
from ...simulation.engine import Engine
from ...support.arrays import Floats, Ints
from ...support.streams import Stream

_SALES, _RECOMMENDED, _FEE, _VISIBILITY = range(4)


class Board:
    """What the firms of some engines see, gathered once a step. Its rows are those of each engine in turn.

    Attributes:
        rows: Each engine's rows.
        prices: The last prices, ``[rows, firms]``.
        before, after: What a firm sees before it acts and once a span is over, ``[firms, fields, rows]``.
    """

    def __init__(self, engines: Sequence[Engine]) -> None:
        self.engines, self.period, self.span = engines, 0, 0
        ends = np.cumsum([len(engine.ids) for engine in engines]).tolist()
        self.rows = list(map(slice, [0, *ends], ends))
        self.prices: Floats = np.concatenate([engine.prices for engine in engines])
        self.before = np.zeros((self.prices.shape[1], 4, ends[-1]))
        self.after = np.zeros((self.prices.shape[1], 2, ends[-1]))
        self.before[:, _VISIBILITY] = 1.0  # a tournament has no enforcement

    def before_acting(self) -> None:
        for engine, rows in zip(self.engines, self.rows, strict=True):
            self.before[:, _SALES, rows], self.before[:, _RECOMMENDED, rows] = engine.sales.T, engine.recommended().T

    def after_playing(self, prices: Floats, span: int) -> None:
        self.prices, self.period, self.span = prices, self.period + span, span
        for engine, rows in zip(self.engines, self.rows, strict=True):
            self.after[:, 0, rows], self.after[:, 1, rows] = engine.mean_sales.T, engine.profit().T


class Rows:
    """Some rows of one engine, with as much of an engine's interface as a ``Lineup`` uses.

    Args:
        rows: The rows' numbers on the board.
        local: Their numbers in the engine.

    Attributes:
        asked: Whether the agent has asked for something that has no one answer in these rows.
    """

    asked = False

    def __init__(self, board: Board, rows: Ints, engine: Engine, local: Ints) -> None:
        self._board, self.rows, self._engine, self._local = board, rows, engine, local
        self.market, self.learners = engine.market.take(local), engine.learners
        self._before, self._after = list(board.before), list(board.after)
        self._whole_signal: Signal | None = None
        self._signal: Signal | None = None

    @property
    def period(self) -> int:
        return self._board.period

    @property
    def periods_left(self) -> int:
        return self._engine.periods_left

    @property
    def prices(self) -> Floats:
        return self._board.prices.take(self.rows, 0)

    def recommended(self) -> Floats:
        return self._board.before[:, _RECOMMENDED].take(self.rows, 1).T

    def asked_of(self, firm: int) -> Floats:
        return self._before[firm][_RECOMMENDED].take(self.rows)

    def playable(self, prices: Floats, periods: int) -> int:
        """For how long the prices hold: all of it. The match cuts that into spans that its engines can play."""
        return periods

    @cached_property
    def _truth(self) -> Market:
        """One for all of an entry's seats, so that its benchmarks are solved once."""
        return self._engine.truth(self._local)

    def seat(self, firm: int, clairvoyant: bool) -> Seat:
        seat, local = self._engine.seat(firm), self._local
        own: Any = {name: values[local] for name, values in vars(seat).items() if isinstance(values, np.ndarray)}
        truth = self._truth if clairvoyant else None
        return replace(seat, markets=len(local), random=Stream(seat.random.keys[local]), truth=truth, **own)

    def observation(self, firm: int) -> Observation:
        engine, own = self._engine, self._before[firm].take(self.rows, 1)
        if (signal := engine.signal_for(firm)) is not self._whole_signal:
            self._whole_signal, self._signal = signal, signal and signal.take(self._local)
        return Observation(
            self.period, self.prices, own[0], own[1], self._signal, engine.holds_for(firm), own[2], own[3]
        )

    def outcome(self, firm: int) -> Outcome:
        board, own = self._board, self._after[firm].take(self.rows, 1)
        return Outcome(board.span, board.prices.take(self.rows, 0), own[0], own[1])


class PooledRows(Rows):
    """Rows of several engines, for an agent that takes no notice of their platforms.

    The engines have the same markets and differ only in their platforms, so one of them can describe every row.
    Reading ``seat.enrolments``, ``signal`` or ``periods_left`` raises an error, and sets ``asked``.

    Args:
        local: For each row, a row of ``engine`` that has the same market.
    """

    @property
    def periods_left(self) -> int:
        return self._engine.periods - self._board.period

    def seat(self, firm: int, clairvoyant: bool) -> Seat:
        known: Any = vars(super().seat(firm, clairvoyant)) | {"enrolments": self._refuse}
        return _PooledSeat(**known)

    def observation(self, firm: int) -> Observation:
        board, own = self._board, self._before[firm].take(self.rows, 1)
        return _PooledObservation(board.period, board.prices.take(self.rows, 0), own, self._refuse)

    def _refuse(self) -> NoReturn:
        self.asked = True
        raise LookupError("these rows have different platforms")


class _PooledSeat(Seat):
    @property
    def enrolments(self) -> Any:
        return vars(self)["enrolments"]()

    @enrolments.setter
    def enrolments(self, refuse: Any) -> None:
        vars(self)["enrolments"] = refuse


class _PooledObservation(Observation):
    """Its ``signal`` and ``periods_left`` are unset, so that reading one reaches ``__getattr__``."""

    __slots__ = ("_refuse",)

    def __init__(self, period: int, prices: Floats, own: Floats, refuse: Callable[[], NoReturn]) -> None:
        self.period, self.prices, self._refuse = period, prices, refuse
        self.sales, self.recommended, self.fee, self.visibility = own[0], own[1], own[2], own[3]

    def __getattr__(self, name: str) -> NoReturn:
        self._refuse()
