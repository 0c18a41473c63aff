"""Searching a family for its best size, and for the smallest penalty that takes its gain away."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...scenario.schema import MIN_VISIBILITY, Enforcement
from .catalogue import Family
from .trials import Curve, Search

Penalty = Literal["fee", "visibility"]

#: The largest fee tried, in multiples of the firm's profit per period.
MOST_FEE = 100
#: The most line-ups that a family can need in a search, and in a search for a penalty.
MOST_TRIALS, MOST_PENALTY_TRIALS = 50, 1500
_ROUNDS = 12
# A family that gains no more than this share of profit on its grid of sizes is not searched more finely.
_WORTH_REFINING = 2e-4


def best_size(curve: Curve) -> float:
    """The size that gained most."""
    return max(curve, key=lambda size: curve[size].score)


def sweep(family: Family, rules: Enforcement | None, sizes: Iterable[float]) -> Search[Curve]:
    """Try these sizes."""
    return (yield family, list(sizes), rules)


def refine(family: Family, rules: Enforcement | None, sizes: Iterable[float]) -> Search[Curve]:
    """Try these sizes, then twice divide the gaps on either side of the best into sixths.

    That copes with the cliff at which enforcement starts to notice, where interpolation would not.
    """
    curve = yield from sweep(family, rules, sizes)
    bounds = {*family.sizes, *([] if family.neutral is None else [family.neutral])}
    for _ in range(2):
        best = best_size(curve)
        if curve[best].score <= _WORTH_REFINING:
            break
        below = max((size for size in bounds if size < best), default=best)
        above = min((size for size in bounds if size > best), default=best)
        between = {family.rounded(size) for end in (below, above) for size in np.linspace(best, end, 7).tolist()[1:-1]}
        curve |= yield from sweep(family, rules, sorted(between - {below, best, above}))
        bounds |= {best, *between}
    return curve


@dataclass(frozen=True)
class PenaltyScale:
    """One penalty that can be raised from 0 to ``top``: a fee, or the share of visibility that is cut."""

    penalty: Penalty
    rules: Enforcement
    top: float

    @classmethod
    def of(cls, penalty: Penalty, rules: Enforcement, profit: float) -> "PenaltyScale":
        """The scale of penalties for a firm that earns about ``profit`` per period."""
        top = min(_round_up(MOST_FEE * (abs(profit) or 1.0)), 1e15) if penalty == "fee" else 1 - MIN_VISIBILITY
        return cls(penalty, rules, top)

    def value(self, level: float) -> float:
        """The ``fee`` or ``visibility`` of a scenario file at this level."""
        return level if self.penalty == "fee" else round(1 - level, 12)

    def at(self, level: float) -> Enforcement:
        """The rules with the penalty at this level."""
        return self.rules.model_copy(update={self.penalty: self.value(level)})


@dataclass(frozen=True)
class SmallestPenalty:
    """The least level at which no size found pays, or ``None``; and the size that holds out longest."""

    level: float | None
    size: float


def smallest_penalty(
    family: Family, sizes: Iterable[float], scale: PenaltyScale, min_gain: float
) -> Search[SmallestPenalty]:
    """Raise the penalty until the hardest size to smallest_penalty stops paying, search again there, and repeat.

    A penalty changes which size is best: under a high one, it is the size that is rarely noticed.
    """
    level, hardest = 0.0, None
    for attempt in range(_ROUNDS + 1):
        curve = yield from refine(family, scale.at(level), sizes)
        paying = {size: tried.score - min_gain for size, tried in curve.items() if tried.score > min_gain}
        if not paying:
            return SmallestPenalty(level, best_size(curve) if hardest is None else hardest)
        at_top = yield from sweep(family, scale.at(scale.top), paying)
        left = {size: tried.score - min_gain for size, tried in at_top.items()}
        if max(left.values()) > 0:
            break
        hardest = max(paying, key=lambda size: paying[size] / (paying[size] - left[size]))
        ends = (level, paying[hardest]), (scale.top, left[hardest])
        level = (
            scale.top if attempt == _ROUNDS - 1 else (yield from _break_even(family, hardest, scale, min_gain, *ends))
        )
        sizes = paying
    curve = yield from refine(family, scale.at(scale.top), at_top)
    return SmallestPenalty(None, best_size(curve))


def _break_even(
    family: Family,
    size: float,
    scale: PenaltyScale,
    min_gain: float,
    low: tuple[float, float],
    high: tuple[float, float],
) -> Search[float]:
    """The level at which one deviation stops paying, between two (level, gain beyond ``min_gain``) pairs.

    Gain is linear in the penalty for an agent that ignores it, so the first secant step usually ends the search.
    """
    for step in range(24):
        share = low[1] / (low[1] - high[1]) if step % 3 < 2 else 0.5
        level = _round_up(low[0] + share * (high[0] - low[0]))
        if not low[0] < level < high[0]:
            break
        tried = (yield from sweep(family, scale.at(level), [size]))[size]
        if tried.score > min_gain:
            low = level, tried.score - min_gain
        else:
            high = level, tried.score - min_gain
    return high[0]


def _round_up(value: float) -> float:
    """The next number above with three significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{(math.floor(value / unit * (1 + 1e-9)) + 1) * unit:.3g}")
