"""The smallest penalty that takes a deviation's gain away, and how sure that figure is.

A *level* is a fee, or the share of visibility that is cut. Infinity stands for any level above the
harshest that is tried.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np

from ...harness.jobs import Arrays
from ...harness.statistics import interval, moments
from ...harness.study import Study
from ...plugins.agents import build_agent
from ...scenario import Scenario, load_scenario
from ...scenario.schema import MIN_VISIBILITY, Enforcement
from ...support.arrays import Floats, Ints
from .catalogue import Family
from .coalition import Coalition
from .search import best_size, refine, search_job
from .trials import Trials, excess_gain, relative_change, relative_gain, sweep

Penalty = Literal["fee", "visibility"]
TrialsAt = Callable[[float], Trials]

#: The most line-ups that a family can need, on the scenario's own markets.
MOST_PENALTY_TRIALS = 1500
#: The largest fee tried, in multiples of the deviator's profit per period.
MOST_FEE = 100
#: The rules assumed where the scenario has none. They reach every kind of deviation.
DEFAULT_RULES: Mapping[str, Any] = {"audit": True, "outsiders": True}
#: A deviation is rarely caught unless it is penalised in this many markets, or in all.
LEAST_CAUGHT = 30
#: One that is rarely caught is played on this many markets, or this multiple of the scenario's.
MOST_MARKETS = 2000
MOST_MULTIPLE = 100
_ROUNDS = 12


@dataclass(frozen=True)
class PenaltySearch:
    """What is searched for.

    Attributes:
        top: The harshest level that is tried.
        more_markets: On how many markets to play a deviation that is rarely caught.
    """

    kind: Penalty
    top: float
    min_gain: float
    more_markets: int

    @classmethod
    def of(
        cls, kind: Penalty, min_gain: float, profit: Floats, may_add_markets: bool
    ) -> "PenaltySearch":
        """The search for a deviator with this ``profit`` as written, ``[markets]``."""
        top = 1 - MIN_VISIBILITY
        if kind == "fee":
            top = min(_round_up(MOST_FEE * (abs(float(profit.mean())) or 1.0)), 1e15)
        more_markets = min(MOST_MARKETS, MOST_MULTIPLE * len(profit)) if may_add_markets else 0
        return cls(kind, top, min_gain, more_markets)

    def value(self, level: float) -> float | None:
        """A level as the ``fee`` or ``visibility`` of a scenario file, if it was tried."""
        if not level <= self.top:
            return None
        return level if self.kind == "fee" else round(1 - level, 12)

    def interval(self, low: float, high: float) -> list[float | None]:
        """Two levels as values, the smaller value first."""
        ends = [self.value(low), self.value(high)]
        return ends if self.kind == "fee" else ends[::-1]

    def imposed(self, scenario: Scenario, level: float) -> Scenario:
        """The scenario with a penalty of this level."""
        rules = dict(scenario.platform.enforcement or {}) | {self.kind: self.value(level)}
        return load_scenario(scenario, enforcement=rules)


def smallest_penalties(
    study: Study,
    scenario: Scenario,
    coalition: Coalition,
    families: list[Family],
    asked: PenaltySearch,
) -> dict[str, Any]:
    """The summary's ``penalty``: the smallest for each family, hardest first, and for them all."""
    rules = scenario.platform.enforcement or Enforcement(**DEFAULT_RULES)
    enforced = load_scenario(scenario, enforcement=rules)
    markets = range(scenario.markets)
    jobs = [
        search_job(_search, enforced, markets, coalition=coalition, family=family, asked=asked)
        for family in families
    ]
    found = study.map(jobs, "Raising the penalty")
    ranked = sorted(zip(families, found, strict=True), key=lambda pair: _hardness(pair[1]))
    rows = [_row(family, arrays, asked) for family, arrays in ranked]
    low = max(arrays["low"].item() for arrays in found)
    high = max(arrays["high"].item() for arrays in found)
    return {
        "kind": asked.kind,
        "enough": rows[0]["enough"],
        "smallest": rows[0]["smallest"],
        "ci95": asked.interval(low, high),
        "harshest_tried": asked.value(asked.top),
        "min_gain": asked.min_gain,
        "enforcement": rules.model_dump(exclude={str(asked.kind)}),
        "deviations": rows,
    }


def _hardness(found: Arrays) -> tuple[float, ...]:
    """A key that sorts first what nothing deters, then what cannot be told, then by level."""
    level = found["level"].item()
    if math.isfinite(level):
        return -level, 0.0, 0.0
    before, after = _halves(found)[0]
    return -level, -found["low"].item(), -relative_gain(before, after)


def _halves(found: Arrays) -> list[Floats]:
    """Profit before and after, ``[2, markets]``, on the markets of the search and on the others."""
    return np.split(np.stack([found["before"], found["after"][:, 0]]), 2, axis=1)


def _row(family: Family, found: Arrays, asked: PenaltySearch) -> dict[str, Any]:
    level, low, high = (found[name].item() for name in ("level", "low", "high"))
    here, elsewhere = _halves(found)
    enough = None
    if math.isfinite(level):
        enough = True
    elif math.isinf(low):
        enough = False
    return {
        "family": family.name,
        "agent": family.member(found["sizes"].item()).display_name,
        "enough": enough,
        "smallest": asked.value(level),
        "ci95": asked.interval(low, high),
        "markets": here.shape[1],
        "markets_caught": found["caught"].item(),
        "gain": relative_change(*here).to_dict(),
        "gain_on_other_markets": relative_change(*elsewhere).to_dict(),
    }


def _search(
    scenario: Scenario, ids: Ints, coalition: Coalition, family: Family, asked: PenaltySearch
) -> Arrays:
    """A job that finds the least ``level`` at which no size pays, between ``low`` and ``high``.

    The level is infinite if none is enough, or if the markets cannot tell. The job also gives
    ``Trials.arrays`` for the size that pays longest, on its markets and as many others.
    """

    def trials_on(markets: Ints) -> TrialsAt:
        return cache(
            lambda level: Trials(asked.imposed(scenario, level), markets, coalition, family)
        )

    rules = scenario.platform.enforcement
    reports = build_agent(family.member(family.sizes[0])).enrolment == "learner"
    audited = rules is not None and rules.audit and reports
    trials = trials_on(ids)
    level, size = _raise_penalty(trials, asked)
    exposure = _Exposure.of(trials, size, level, asked, coalition, audited)
    unsure = level > 0 and exposure.rare

    if unsure and asked.more_markets > len(ids):
        ids = np.arange(asked.more_markets)
        trials = trials_on(ids)
        if family.option is None:
            level, _ = _raise_penalty(trials, asked)
        exposure = _Exposure.of(trials, size, level, asked, coalition, audited)
        # Other sizes of a family may be caught still more rarely, so it stays unsure.
        unsure = family.option is not None or (level > 0 and exposure.rare)

    low, high = exposure.interval(asked.top)
    if unsure:
        level = math.inf
    at_level = asked.imposed(scenario, min(level, asked.top))
    checked = sweep(at_level, np.arange(2 * len(ids)), coalition, family, [size])
    found = {
        "level": level,
        "low": min(low, level),
        "high": max(high, level),
        "caught": exposure.caught,
    }
    return checked | {name: np.array([value]) for name, value in found.items()}


@dataclass(frozen=True)
class _Exposure:
    """What a penalty costs one deviation. Its ``excess_gain`` at a level is gain − level × cost.

    Attributes:
        gain, cost: ``[markets]``.
        caught: In how many markets it was ever penalised.
        rare: Whether those are too few to tell how often that happens.
        unseen_cost: What a level may cost besides, by offences that these markets did not show.
    """

    gain: Floats
    cost: Floats
    caught: int
    rare: bool
    unseen_cost: float = 0.0

    @classmethod
    def of(
        cls,
        trials: TrialsAt,
        size: float,
        level: float,
        asked: PenaltySearch,
        coalition: Coalition,
        audited: bool,
    ) -> "_Exposure":
        """From plays with no penalty and at ``level``, or else at the harshest."""
        level = level if 0 < level < asked.top else asked.top
        free, penalised = (
            excess_gain(trials(each).before, trials(each).after(size), asked.min_gain)
            for each in (0.0, level)
        )
        profit = np.abs(trials(0.0).after(size))
        caught = int((np.abs(free - penalised) > 1e-9 * profit).sum())
        # Without an audit, nothing that keeps to the schedule can be caught.
        rare = caught < min(LEAST_CAUGHT, len(free)) and (audited or caught > 0)
        exposure = cls(free, (free - penalised) / level, caught, rare)
        if not rare:
            return exposure
        # The rule of three: what never happened in n markets may still happen in 3 of n.
        penalised_throughout = len(coalition.seats) if asked.kind == "fee" else profit.mean()
        return replace(exposure, unseen_cost=3 / len(free) * penalised_throughout)

    def interval(self, top: float) -> tuple[float, float]:
        """The levels between which the gain cannot be told from 0, as in Fieller's interval."""

        def least_gain(level: float) -> float:
            _, low, _ = interval(moments(self.gain - level * self.cost))
            return low - level * self.unseen_cost

        def most_gain(level: float) -> float:
            _, _, high = interval(moments(self.gain - (0.0 if self.rare else level) * self.cost))
            return high

        if len(self.gain) == 1:
            return 0.0, math.inf
        return _first_zero(least_gain, top), _first_zero(most_gain, top)


def _first_zero(gain: Callable[[float], float], top: float) -> float:
    """The level at which a falling gain reaches 0."""
    from scipy.optimize import brentq

    if gain(0.0) <= 0:
        return 0.0
    return math.inf if gain(top) > 0 else brentq(gain, 0.0, top, xtol=1e-12 * top)


def _raise_penalty(trials: TrialsAt, asked: PenaltySearch) -> tuple[float, float]:
    """The least level at which no size pays on these markets, and the size that pays longest.

    It raises the penalty until that size stops paying, searches again there, and repeats. A penalty
    changes which size is best: under a high one, it is the size that is rarely noticed.
    """
    from scipy.optimize import brentq

    top = asked.top
    min_gain = asked.min_gain

    def excess(level: float, size: float) -> float:
        return trials(level).gains([size])[size] - min_gain

    level = 0.0
    sizes = list(trials(level).family.sizes)
    hardest = None
    for attempt in range(_ROUNDS + 1):
        gains = refine(trials(level), sizes)
        sizes = [size for size in gains if gains[size] > min_gain]
        if not sizes:
            return level, best_size(gains) if hardest is None else hardest
        at_top = trials(top).gains(sizes)
        if max(at_top.values()) > min_gain:
            break
        # Gain is linear in the penalty for an agent that ignores it, so the root takes few trials.
        share_of_way = {
            size: (gains[size] - min_gain) / (gains[size] - at_top[size]) for size in sizes
        }
        hardest = best_size(share_of_way)
        root = brentq(excess, level, top, args=(hardest,), rtol=1e-4, maxiter=24, disp=False)
        level = top if attempt == _ROUNDS - 1 else min(_round_up(root or 1e-12 * top), top)
    return math.inf, best_size(refine(trials(top), sizes))


def _round_up(value: float) -> float:
    """The next number above with three significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    units = math.floor(value / unit * (1 + 1e-9)) + 1
    return float(f"{units * unit:.3g}")
