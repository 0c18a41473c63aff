"""Searching a family for its best size."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...harness.jobs import Arrays, Job
from ...scenario import Scenario
from ...support.arrays import Ints
from .catalogue import Family
from .coalition import Coalition
from .trials import Gains, Trials, relative_gain

#: The most line-ups that a family can need in a search.
MOST_TRIALS = 50


def search_job(
    function: Callable[..., Arrays], scenario: Scenario, markets: range, **arguments: Any
) -> Job:
    """A search as one job. It decides by means over its markets, so it cannot be cut in shards."""
    one_play = sum(shard.seconds for shard in Job(function, scenario, markets=markets).shards())
    return Job(
        function,
        scenario,
        arguments,
        markets=markets,
        shard_size=len(markets),
        seconds=MOST_TRIALS * one_play,
    )


def search(scenario: Scenario, ids: Ints, coalition: Coalition, family: Family) -> Arrays:
    """A job that finds a family's best size. It gives ``Trials.arrays``."""
    trials = Trials(scenario, ids, coalition, family)
    refine(trials, family.sizes)
    return trials.arrays()


def gains_in(tried: Arrays) -> Gains:
    """The gain of each size in ``Trials.arrays``."""
    sizes = np.ravel(tried["sizes"][0]).tolist()
    gains = [relative_gain(tried["before"], after) for after in tried["after"].T]
    return dict(zip(sizes, gains, strict=True))


def best_size(gains: Gains) -> float:
    """The first size that gained most."""
    return max(gains, key=gains.__getitem__)


def refine(trials: Trials, sizes: Iterable[float]) -> Gains:
    """Try these sizes, then divide the gaps on either side of the best, again and again.

    That copes with the cliff at which enforcement starts to notice, where interpolation would not.
    """
    family = trials.family
    gains = trials.gains(sizes)
    known = set(family.sizes)
    if family.neutral is not None:
        known.add(family.neutral)
    rounds, parts = (2, 6) if family.batched else (5, 2)
    for _ in range(rounds):
        best = best_size(gains)
        if gains[best] <= family.least_gain:
            break
        below = max((size for size in known if size < best), default=best)
        above = min((size for size in known if size > best), default=best)
        between = {
            family.rounded(best + (end - best) * part / parts)
            for end in (below, above)
            for part in range(1, parts)
        }
        gains |= trials.gains(sorted(between - {below, best, above}))
        known |= {best, *between}
    return gains
