"""How a market's parameters move over time. Below, t counts the periods that have passed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Bools, Floats, Ints, Keys, kernel
from ..support.streams import normal_at
from .features import Feature

_LONGEST_REPEATING_SEASON = 1000


@dataclass(frozen=True)
class Periods:
    """What moves, over a stretch of ``count`` periods from ``start``.

    Attributes:
        features: Each feature's values, ``[count, markets]``, by name.
        shifts: Each change's shift, ``[count, markets, changes]``.
    """

    start: int
    count: int
    features: dict[str, Floats]
    shifts: Floats

    @property
    def end(self) -> int:
        """The first period after these."""
        return self.start + self.count

    @property
    def times(self) -> Ints:
        """The value of t in each period."""
        return np.arange(self.start, self.end)


@dataclass(frozen=True, eq=False)
class Change(ABC):
    """A factor on one parameter. Its logarithm in a period is called the change's shift.

    Attributes:
        parameter: The name of a parameter of the demand curve, or ``size``.
        firms: The firms that the change reaches, ``[firms]``.
    """

    parameter: str
    firms: Bools

    @abstractmethod
    def shifts(self, periods: Periods, before: Floats) -> Floats:
        """The shift in those periods, ``[count, markets]``, given the one just ``before``."""

    @property
    def repeats(self) -> bool:
        """Whether the shift is alike in all markets and takes few values, however long they run."""
        return True

    def apply(self, values: Floats | float, shift: Floats) -> Floats:
        """The parameter's ``values``, ``[markets, firms]``, after a ``shift``, ``[markets]``."""
        factor = np.exp(np.ascontiguousarray(shift))
        return values * np.where(self.firms, factor[:, None], 1.0)

    def take(self, rows: Ints | slice) -> "Change":
        """The change in some of the markets."""
        return self


@dataclass(frozen=True, eq=False)
class Season(Change):
    """The factor 1 + amplitude × sin(2πt / period)."""

    period: float
    amplitude: float

    def shifts(self, periods: Periods, before: Floats) -> Floats:
        phase = periods.times % self.period / self.period
        shifts = np.log1p(self.amplitude * np.sin(2 * np.pi * phase))
        return np.repeat(shifts[:, None], len(before), axis=1)

    @property
    def repeats(self) -> bool:
        return self.period == int(self.period) <= _LONGEST_REPEATING_SEASON


@dataclass(frozen=True, eq=False)
class Step(Change):
    """The factor 1 while t is below ``at``, and ``factor`` from then on."""

    at: int
    factor: float

    def shifts(self, periods: Periods, before: Floats) -> Floats:
        shifts = np.log(self.factor) * (periods.times >= self.at)
        return np.repeat(shifts[:, None], len(before), axis=1)


@dataclass(frozen=True, eq=False)
class Walk(Change):
    """A factor that starts at 1, and whose logarithm takes normal steps of size ``sd``.

    Attributes:
        keys: Each market's stream of random numbers, ``[markets]``.
    """

    sd: float
    keys: Keys

    def shifts(self, periods: Periods, before: Floats) -> Floats:
        return _walk(self.keys, self.sd, periods.start, periods.count, before.copy())

    @property
    def repeats(self) -> bool:
        return False

    def take(self, rows: Ints | slice) -> Change:
        return replace(self, keys=self.keys[rows])


@dataclass(frozen=True, eq=False)
class FeatureEffect(Change):
    """The factor exp(effect × feature). With ``adds``, effect × feature is added in its place.

    Attributes:
        feature: The feature's name.
        effect: ``[markets]``.
    """

    feature: str
    effect: Floats
    adds: bool

    def shifts(self, periods: Periods, before: Floats) -> Floats:
        return self.effect * periods.features[self.feature]

    @property
    def repeats(self) -> bool:
        return False

    def apply(self, values: Floats | float, shift: Floats) -> Floats:
        if self.adds:
            return values + shift[:, None] * self.firms
        return super().apply(values, shift)

    def take(self, rows: Ints | slice) -> Change:
        return replace(self, effect=self.effect[rows])


@kernel
def _walk(keys: Keys, sd: float, start: int, count: int, before: Floats) -> Floats:
    shifts = np.empty((count, len(keys)))
    for market in range(len(keys)):
        level = before[market]
        for period in range(start, start + count):
            if period:
                level += sd * normal_at(keys[market], period)
            shifts[period - start, market] = level
    return shifts


def next_periods(
    features: Sequence[Feature],
    changes: Sequence[Change],
    markets: int,
    last: Periods | None,
    count: int,
) -> Periods:
    """The ``count`` periods that follow ``last``, or the first ones. Memory is that of these."""
    start = 0 if last is None else last.end
    periods = Periods(start, count, features={}, shifts=np.empty((count, markets, len(changes))))
    for feature in features:
        before = np.zeros(markets) if last is None else last.features[feature.name][-1]
        periods.features[feature.name] = feature.values(start, count, before)
    for place, change in enumerate(changes):
        before = np.zeros(markets) if last is None else last.shifts[-1, :, place]
        periods.shifts[:, :, place] = change.shifts(periods, before)
    return periods
