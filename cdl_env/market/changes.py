"""Factors by which a market's parameters move over time."""

from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Bools, Floats, Ints, Keys, kernel
from ..support.streams import normal_at


@dataclass(frozen=True, eq=False)
class Change:
    """A factor on one ``parameter`` of some ``firms``, ``[firms]``, as a function of the periods passed, t."""

    parameter: str
    firms: Bools

    def logs(self, start: int, count: int, before: Floats) -> Floats:
        """Its logarithm in ``count`` periods from ``start``, ``[count, markets]``, given it just ``before``."""
        raise NotImplementedError

    @property
    def repeats(self) -> bool:
        """Whether the factor takes few values, however long the horizon."""
        return True

    def take(self, rows: Ints | slice) -> "Change":
        """The change in some of the markets."""
        return self


@dataclass(frozen=True, eq=False)
class Season(Change):
    """1 + amplitude × sin(2πt / period)."""

    period: float
    amplitude: float

    def logs(self, start: int, count: int, before: Floats) -> Floats:
        phase = np.arange(start, start + count) % self.period / self.period
        return np.log1p(self.amplitude * np.sin(2 * np.pi * phase))[:, None].repeat(
            len(before), axis=1
        )

    @property
    def repeats(self) -> bool:
        return self.period == int(self.period) <= 1000


@dataclass(frozen=True, eq=False)
class Step(Change):
    """1 while t is below ``at``, and ``factor`` from then on."""

    at: int
    factor: float

    def logs(self, start: int, count: int, before: Floats) -> Floats:
        return (np.log(self.factor) * (np.arange(start, start + count) >= self.at))[:, None].repeat(
            len(before), axis=1
        )


@dataclass(frozen=True, eq=False)
class Walk(Change):
    """1 at t = 0; then its logarithm takes normal steps of size ``sd``, from the streams ``keys``, ``[markets]``."""

    sd: float
    keys: Keys

    def logs(self, start: int, count: int, before: Floats) -> Floats:
        return _walk(self.keys, self.sd, start, count, np.ascontiguousarray(before))

    @property
    def repeats(self) -> bool:
        return False

    def take(self, rows: Ints | slice) -> Change:
        return replace(self, keys=self.keys[rows])


@kernel
def _walk(keys: Keys, sd: float, start: int, count: int, before: Floats) -> Floats:
    logs = np.empty((count, len(keys)))
    for market in range(len(keys)):
        level = before[market]
        for period in range(start, start + count):
            if period:
                level += sd * normal_at(keys[market], period)
            logs[period - start, market] = level
    return logs
