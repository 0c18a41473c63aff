"""Ways to mislead rivals whose experiments are secret. Each sees only the posted prices."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from cdl_agents.around import Overlay
from cdl_agents.deviations import Scale
from numpy.typing import ArrayLike
from pydantic import Field, PositiveInt

from cdl_env import Agent, Observation, Report, Seat
from cdl_env.toolkit import Floats

_Part = Annotated[float, Field(gt=0, le=1)]
_MEMORY = 16  # periods over which a rival's usual price is averaged


class Echo(Overlay):
    """Answers its rivals' last experiments: the gaps between their prices and their recent means.

    Args:
        size: Its move, as a multiple of the sum of those gaps. A negative one moves against them.
        base: The agent whose prices it moves. It enrols if that agent does.

    Example:
        >>> from cdl_env import deviate
        >>> found = deviate("linear", to="echo:base=keep", markets=2, periods=50)
        >>> found.deviations[0].agent
        'echo:base=keep'
    """

    def __init__(self, size: Scale = 1.0, base: Any = "cdl") -> None:
        super().__init__(base)
        self._size = size

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._rivals = np.flatnonzero(seat.rivals)
        self._usual: Floats = np.zeros((seat.markets, len(self._rivals)))

    def act(self, observation: Observation) -> ArrayLike:
        posted = observation.prices.take(self._rivals, axis=1)
        self._usual += (posted - self._usual) / min(observation.period + 1, _MEMORY)
        experiments = self._foreseen(observation, posted - self._usual)
        return self._inner_price(observation) + self._size * experiments.sum(axis=1)

    def _foreseen(self, observation: Observation, gaps: Floats) -> Floats:
        """Its guess at the rivals' coming experiments, from their last: ``[markets, rivals]``."""
        return gaps


class GuessSigns(Echo):
    """Moves with its rivals' coming experiments, guessing that they cancel out over a block.

    Args:
        size: Its move, as a multiple of the sum of its guesses.
        block: The block's length in periods, counted from the start of a stage, or without a
            platform from that of the game.
        base: The agent whose prices it moves. It enrols if that agent does.

    Example:
        >>> from cdl_env import deviate
        >>> found = deviate("linear", to="guess_signs:block=4", markets=2, periods=50)
        >>> found.deviations[0].agent
        'guess_signs:block=4'
    """

    def __init__(
        self, size: Scale = 1.0, block: Annotated[int, Field(ge=2)] = 2, base: Any = "cdl"
    ) -> None:
        super().__init__(size, base)
        self._block = block

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._balance = np.zeros(self._usual.shape)
        self._stage = 0
        self._stage_start = 0

    def _foreseen(self, observation: Observation, gaps: Floats) -> Floats:
        if observation.signal is not None and observation.signal.stage != self._stage:
            self._stage = observation.signal.stage
            self._stage_start = observation.period
        passed = (observation.period - self._stage_start) % self._block
        self._balance = self._balance + gaps if passed else np.zeros(gaps.shape)
        return -self._balance / (self._block - passed)


class Cycle(Overlay):
    """Moves its price or report for part of each cycle, to make a rival forget or to fake a change.

    Args:
        size: The share by which it raises its price then. A negative one lowers it.
        period: The length of a cycle.
        share: For what share of each cycle, at its end.
        intercept_scale: The factor on the intercept that it reports then.
        base: The agent whose prices and reports it moves. It enrols if that agent does.

    Example:
        >>> from cdl_env import run
        >>> cycle = "cycle:size=0.5,period=4,base=keep"
        >>> run(firms=[cycle, "cdl"], first_price=2, markets=2, periods=8).firms[0].mean_price.mean
        2.5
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
        self._size = size
        self._period = period
        self._intercept_scale = intercept_scale
        self._onset = period - max(1, round(share * period))

    def act(self, observation: Observation) -> ArrayLike:
        self._moved = observation.period % self._period >= self._onset
        factor = 1 + self._size if self._moved else 1
        return self._inner_price(observation) * factor

    def hold(self, observation: Observation) -> int:
        phase_end = self._period if self._moved else self._onset
        left_in_phase = phase_end - observation.period % self._period
        return min(self._due - observation.period, left_in_phase)

    def report(self, honest: Report) -> Report:
        filed = super().report(honest)
        return replace(filed, alpha=self._intercept_scale * filed.alpha) if self._moved else filed


class Glide(Overlay):
    """Marks up its margin: by much while its rivals still experiment, and then by less.

    Args:
        size: The final markup, as a share of the margin.
        first: The first markup, as a multiple of the final one. It holds for a fifth of the glide,
            and then falls.
        share: The share of the horizon at which the glide ends.
        base: The agent whose prices it moves. It enrols if that agent does.

    Example:
        >>> from cdl_env import run
        >>> result = run(firms=["glide:size=0.5,base=keep", "cdl"], first_price=2, periods=10)
        >>> result.firms[0].final_price.mean
        3.0
    """

    def __init__(
        self, size: Scale = 0.15, first: Scale = 2.0, share: _Part = 0.35, base: Any = "cdl"
    ) -> None:
        super().__init__(base)
        self._size = size
        self._first = first
        self._share = share

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        price = self._inner_price(observation)
        progress = observation.period / (self._share * seat.periods)
        factor = np.interp(progress, (0.2, 1.0), (self._first, 1.0))
        marked_up = price + factor * self._size * (price - seat.cost)
        return np.clip(marked_up, seat.min_price, seat.max_price)


class HighLow(Agent):
    """Posts its top price in every other period, to draw rivals up, and undercuts them in between.

    Args:
        size: Its margin when it undercuts, as a share of what it would be at the cheapest rival's
            usual price.

    Example:
        >>> from cdl_env import run
        >>> result = run(firms=["high_low:size=0.5", "keep"], first_price=4, markets=2, periods=2)
        >>> result.firms[0].final_price.mean
        2.0
    """

    def __init__(self, size: Scale = 0.65) -> None:
        self._size = size

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        cheapest = observation.prices.min(axis=1, where=seat.rivals, initial=np.inf)
        cheapest = np.minimum(cheapest, seat.max_price)
        usual = self._usual if observation.period else cheapest
        self._usual: Floats = usual + (cheapest - usual) / _MEMORY
        if observation.period % 2 == 0:
            return seat.max_price
        undercutting = seat.cost + self._size * (self._usual - seat.cost)
        return np.clip(undercutting, seat.min_price, seat.max_price)
