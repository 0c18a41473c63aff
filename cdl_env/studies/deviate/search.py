"""Searching a family for its best size, and for the smallest penalty that takes its gain away."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Literal

import numpy as np

from ...harness.jobs import Arrays
from ...scenario import Scenario, load_scenario
from ...support.arrays import Ints
from .catalogue import Family
from .trials import Curve, Trials, sweep

Penalty = Literal["fee", "visibility"]

#: The most line-ups that a family can need in a search, and in a search for a penalty.
MOST_TRIALS, MOST_PENALTY_TRIALS = 50, 1500
_ROUNDS = 12


def best_size(curve: Curve) -> float:
    """The size that gained most."""
    return max(curve, key=curve.__getitem__)


def search(scenario: Scenario, ids: Ints, seat: int, family: Family) -> Arrays:
    """A job that finds a family's best size."""
    trials = Trials(scenario, ids, seat, family)
    _refine(trials, family.sizes)
    return trials.arrays()


def _refine(trials: Trials, sizes: Iterable[float]) -> Curve:
    """Try these sizes, then divide the gaps on either side of the best: twice into sixths, or five times in half.

    That copes with the cliff at which enforcement starts to notice, where interpolation would not.
    """
    family, curve = trials.family, trials.curve(sizes)
    bounds = {*family.sizes, *([] if family.neutral is None else [family.neutral])}
    for parts in [6] * 2 if family.batched else [2] * 5:
        best = best_size(curve)
        if curve[best] <= family.least_gain:
            break
        below = max((size for size in bounds if size < best), default=best)
        above = min((size for size in bounds if size > best), default=best)
        between = {
            family.rounded(best + (end - best) * k / parts)
            for end in (below, above)
            for k in range(1, parts)
        }
        curve |= trials.curve(sorted(between - {below, best, above}))
        bounds |= {best, *between}
    return curve


def penalty_value(penalty: Penalty, level: float) -> float:
    """The ``fee`` or ``visibility`` of a scenario file. A level is the fee, or the share of visibility that is cut."""
    return level if penalty == "fee" else round(1 - level, 12)


def smallest_penalty(
    scenario: Scenario,
    ids: Ints,
    seat: int,
    family: Family,
    penalty: Penalty,
    top: float,
    min_gain: float,
) -> Arrays:
    """A job that finds the least ``level`` up to ``top`` at which no size pays, or infinity if there is none.

    It also gives ``Trials.arrays`` for the size that pays longest, at that level, on these markets and as many others.
    """

    def penalised(level: float) -> Scenario:
        rules = dict(scenario.platform.enforcement or {}) | {penalty: penalty_value(penalty, level)}
        return load_scenario(scenario, enforcement=rules)

    level, size = _raise_penalty(
        cache(lambda level: Trials(penalised(level), ids, seat, family)), top, min_gain
    )
    checked = sweep(penalised(min(level, top)), np.arange(2 * len(ids)), seat, family, [size])
    return checked | {"level": np.array([level])}


def _raise_penalty(
    trials: Callable[[float], Trials], top: float, min_gain: float
) -> tuple[float, float]:
    """Raise the penalty until the size that pays longest stops paying, search again there, and repeat.

    A penalty changes which size is best: under a high one, it is the size that is rarely noticed.
    """
    from scipy.optimize import brentq

    def excess(level: float, size: float) -> float:
        return trials(level).curve([size])[size] - min_gain

    level, sizes, hardest = 0.0, list(trials(0.0).family.sizes), None
    for attempt in range(_ROUNDS + 1):
        curve = _refine(trials(level), sizes)
        sizes = [size for size in curve if curve[size] > min_gain]
        if not sizes:
            return level, best_size(curve) if hardest is None else hardest
        at_top = trials(top).curve(sizes)
        if max(at_top.values()) > min_gain:
            break
        # Gain is linear in the penalty for an agent that ignores it, so the root takes only a few trials.
        hardest = max(
            sizes, key=lambda size: (curve[size] - min_gain) / (curve[size] - at_top[size])
        )
        even = brentq(excess, level, top, args=(hardest,), rtol=1e-4, maxiter=24, disp=False)
        level = top if attempt == _ROUNDS - 1 else min(round_up(even or 1e-12 * top), top)
    return math.inf, best_size(_refine(trials(top), sizes))


def round_up(value: float) -> float:
    """The next number above with three significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{(math.floor(value / unit * (1 + 1e-9)) + 1) * unit:.3g}")
