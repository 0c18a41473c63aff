"""Showing an agent its own rows of a wide batch, and no others."""

from dataclasses import replace

import numpy as np

from ...agent import Observation, Outcome, Seat
from ...platform import Signal
from ...simulation.engine import Engine
from ...support.arrays import Floats, Ints
from ...support.streams import Stream


class Seen:
    """What the firms of an engine see, gathered once a step: ``[firms, fields, rows]``."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        rows, firms = engine.prices.shape
        self.before, self.after = np.empty((firms, 4, rows)), np.empty((firms, 2, rows))

    def before_acting(self) -> None:
        engine = self.engine
        for field, values in enumerate((engine.sales, engine.recommended(), engine.fee, engine.visibility)):
            self.before[:, field] = values.T

    def after_playing(self, span: int) -> None:
        self.span, self.after[:, 0], self.after[:, 1] = span, self.engine.mean_sales.T, self.engine.profit().T


class Rows:
    """Some rows of an engine, with as much of an engine's interface as a ``Lineup`` uses."""

    def __init__(self, seen: Seen, rows: Ints) -> None:
        self._seen, self._engine, self._rows = seen, seen.engine, rows
        self.market, self.learners = seen.engine.market.take(rows), seen.engine.learners
        self._whole_signal: Signal | None = None
        self._signal: Signal | None = None

    @property
    def period(self) -> int:
        return self._engine.period

    @property
    def periods_left(self) -> int:
        return self._engine.periods_left

    @property
    def prices(self) -> Floats:
        return self._engine.prices.take(self._rows, axis=0)

    def recommended(self) -> Floats:
        return self._engine.recommended().take(self._rows, axis=0)

    def playable(self, prices: Floats, periods: int) -> int:
        """No penalty ends a span, since a tournament has no enforcement."""
        return periods

    def seat(self, firm: int, clairvoyant: bool) -> Seat:
        seat, rows = self._engine.seat(firm), self._rows
        own = {name: getattr(seat, name)[rows] for name in ("cost", "min_price", "max_price")}
        truth = self.market if clairvoyant else None
        return replace(seat, markets=len(rows), random=Stream(seat.random.keys[rows]), truth=truth, **own)

    def observation(self, firm: int) -> Observation:
        engine, rows = self._engine, self._rows
        if (signal := engine.signal_for(firm)) is not self._whole_signal:
            self._whole_signal, self._signal = signal, signal and signal.take(rows)
        own = self._seen.before[firm].take(rows, axis=1)
        return Observation(
            engine.period, self.prices, own[0], own[1], self._signal, engine.holds_for(firm), own[2], own[3]
        )

    def outcome(self, firm: int) -> Outcome:
        own = self._seen.after[firm].take(self._rows, axis=1)
        return Outcome(self._seen.span, self.prices, own[0], own[1])
