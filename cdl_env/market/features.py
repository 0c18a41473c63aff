"""Features: numbers that move over time, which sellers can see before they set a price."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..support.arrays import Bools, Floats, Ints, Keys, kernel
from ..support.streams import normal_at, uniform_at


@dataclass(frozen=True, eq=False, kw_only=True)
class Feature(ABC):
    """One number for each market and period.

    Attributes:
        name: What agents find it under.
        seen_by: The firms that are shown it, ``[firms]``.
        keys: Each market's stream of random numbers, ``[markets]``.
        low: Its least value, which may be minus infinity.
        high: Its greatest value.
        mean: Its mean over a long time.
        sd: Its standard deviation over a long time.
    """

    name: str
    seen_by: Bools
    keys: Keys
    low: float
    high: float
    mean: float
    sd: float

    @abstractmethod
    def values(self, start: int, count: int, before: Floats) -> Floats:
        """Its values in ``count`` periods from ``start``, ``[count, markets]``.

        Args:
            before: Its values in the period before those, ``[markets]``.
        """

    def take(self, rows: Ints | slice) -> Self:
        """The feature in some of the markets."""
        return replace(self, keys=np.ascontiguousarray(self.keys[rows]))


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalFeature(Feature):
    """A stationary normal series, whose correlation from period to period is ``memory``."""

    memory: float

    def values(self, start: int, count: int, before: Floats) -> Floats:
        return _autoregression(self.keys, self.sd, self.memory, start, count, before.copy())


class UniformFeature(Feature):
    """A new draw between ``low`` and ``high`` in each period."""

    def values(self, start: int, count: int, before: Floats) -> Floats:
        return self.low + (self.high - self.low) * _uniforms(self.keys, start, count)


class ChanceFeature(Feature):
    """1 with the chance ``mean``, and otherwise 0, afresh in each period."""

    def values(self, start: int, count: int, before: Floats) -> Floats:
        return (_uniforms(self.keys, start, count) < self.mean).astype(np.float64)


@dataclass(frozen=True, eq=False, kw_only=True)
class RepeatedFeature(Feature):
    """The numbers of ``cycle`` in turn, again and again, and alike in all markets."""

    cycle: Floats

    def values(self, start: int, count: int, before: Floats) -> Floats:
        places = np.arange(start, start + count) % len(self.cycle)
        return np.repeat(self.cycle[places, None], len(before), axis=1)


@kernel
def _autoregression(
    keys: Keys, sd: float, memory: float, start: int, count: int, before: Floats
) -> Floats:
    values = np.empty((count, len(keys)))
    surprise = sd * math.sqrt(1 - memory**2)
    for market in range(len(keys)):
        value = before[market]
        for period in range(start, start + count):
            draw = normal_at(keys[market], period)
            value = sd * draw if period == 0 else memory * value + surprise * draw
            values[period - start, market] = value
    return values


@kernel
def _uniforms(keys: Keys, start: int, count: int) -> Floats:
    draws = np.empty((count, len(keys)))
    for period in range(count):
        for market in range(len(keys)):
            draws[period, market] = uniform_at(keys[market], start + period)
    return draws
