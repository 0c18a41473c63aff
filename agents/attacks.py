"""Ways to mislead rivals whose experiments are secret. Each sees only the prices that have been posted."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveInt

from cdl_env.agent import Agent, Observation, Seat
from cdl_env.platform import Report
from cdl_env.support.arrays import Floats

from .around import Overlay
from .deviations import Scale

_Part = Annotated[float, Field(gt=0, le=1)]
_MEMORY = 16  # periods over which a rival's usual price is averaged


class Echo(Overlay):
    """Answers its rivals' last experiments, taken to be the gaps between their prices and their recent means.

    Args:
        size: Its move, as a multiple of the sum of those gaps. A negative one moves against them.
        base: The agent whose prices it moves. It enrols if that agent does.
    """

    def __init__(self, size: Scale = 1.0, base: Any = "cdl") -> None:
        super().__init__(base)
        self._size = size

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._rivals = np.flatnonzero(seat.rivals)
        self._usual: Floats = np.zeros((seat.markets, seat.firms - 1))

    def act(self, observation: Observation) -> ArrayLike:
        posted = observation.prices.take(self._rivals, axis=1)
        self._usual += (posted - self._usual) / min(observation.period + 1, _MEMORY)
        return self._inner_price(observation) + self._size * self._foreseen(
            observation, posted - self._usual
        ).sum(axis=1)

    def _foreseen(self, observation: Observation, gaps: Floats) -> Floats:
        """What it takes the rivals' coming experiments to be, given their last ones: ``[markets, rivals]``."""
        return gaps


class GuessSigns(Echo):
    """Guesses its rivals' coming experiments, on the view that they cancel out over a block, and moves with them.

    Args:
        size: Its move, as a multiple of the sum of its guesses.
        block: The block's length in periods, counted from the start of a stage, or without a platform of the game.
        base: The agent whose prices it moves. It enrols if that agent does.
    """

    def __init__(
        self, size: Scale = 1.0, block: Annotated[int, Field(ge=2)] = 2, base: Any = "cdl"
    ) -> None:
        super().__init__(size, base)
        self._block = block

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._balance, self._stage, self._stage_start = np.zeros(self._usual.shape), 0, 0

    def _foreseen(self, observation: Observation, gaps: Floats) -> Floats:
        if observation.signal is not None and observation.signal.stage != self._stage:
            self._stage, self._stage_start = observation.signal.stage, observation.period
        passed = (observation.period - self._stage_start) % self._block
        self._balance = self._balance + gaps if passed else np.zeros(gaps.shape)
        return -self._balance / (self._block - passed)


class Cycle(Overlay):
    """Moves its price, or its report, for part of every cycle: to make a rival forget, or to fake a change.

    Args:
        size: The share by which it raises its price then. A negative one lowers it.
        period: The length of a cycle.
        share: For what share of each cycle, at its end.
        intercept_scale: The factor on the intercept that it reports then.
        base: The agent whose prices and reports it moves. It enrols if that agent does.
    """

    def __init__(
        self,
        size: Annotated[float, Field(ge=-1, le=1e6)] = 0.1,
        period: PositiveInt = 200,
        share: _Part = 0.5,
        intercept_scale: Scale = 1.0,
        base: Any = "cdl",
    ) -> None:
        super().__init__(base)
        self._size, self._period, self._intercept_scale = size, period, intercept_scale
        self._onset = period - max(1, round(share * period))

    def act(self, observation: Observation) -> ArrayLike:
        self._moved = observation.period % self._period >= self._onset
        return self._inner_price(observation) * (1 + self._size * self._moved)

    def hold(self, observation: Observation) -> int:
        switch = (self._period if self._moved else self._onset) - observation.period % self._period
        return min(self._due - observation.period, switch)

    def report(self, honest: Report) -> Report:
        filed = self._inner.report(honest)
        return replace(filed, alpha=self._intercept_scale * filed.alpha) if self._moved else filed


class Glide(Overlay):
    """Marks up its margin: by much while its rivals still experiment, and then by less.

    Args:
        size: The final markup, as a share of the margin.
        first: The first markup, as a multiple of the final one. It holds for a fifth of the glide, and then falls.
        share: The share of the horizon at which the glide ends.
        base: The agent whose prices it moves. It enrols if that agent does.
    """

    def __init__(
        self, size: Scale = 0.15, first: Scale = 2.0, share: _Part = 0.35, base: Any = "cdl"
    ) -> None:
        super().__init__(base)
        self._size, self._first, self._share = size, first, share

    def act(self, observation: Observation) -> ArrayLike:
        seat, price = self.seat, self._inner_price(observation)
        factor = np.interp(
            observation.period / (self._share * seat.periods), (0.2, 1.0), (self._first, 1.0)
        )
        return np.clip(
            price + factor * self._size * (price - seat.cost), seat.min_price, seat.max_price
        )


class HighLow(Agent):
    """Posts its highest price in every other period, which draws its rivals' prices up, and undercuts them in between.

    Args:
        size: Its margin when it undercuts, as a share of what it would be at the cheapest rival's usual price.
    """

    def __init__(self, size: Scale = 0.65) -> None:
        self._size = size

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        cheapest = np.minimum(
            observation.prices.min(axis=1, where=seat.rivals, initial=np.inf), seat.max_price
        )
        usual = self._usual if observation.period else cheapest
        self._usual: Floats = usual + (cheapest - usual) / _MEMORY
        low = np.clip(
            seat.cost + self._size * (self._usual - seat.cost), seat.min_price, seat.max_price
        )
        return low if observation.period % 2 else seat.max_price
