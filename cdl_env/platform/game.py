"""The equilibrium of the reported game: system (3), or (10), of the paper.

Its KKT conditions say p = clip(b + B p), with b_i = α_i / 2β_i + c_i / 2 and B_ij = γ_ij / 2β_i.
Here b is the ``level``, and B the ``effect``. A solution always exists, but noisy reports can give
several, or best responses that circle around it.
"""

import itertools

import numpy as np

from ..support.arrays import Bools, Floats, Ints, kernel
from .reports import Reports

_SWEEPS = 500
_MOST_TO_ENUMERATE = 7
# Prices this close, as a share of their size, are one price.
_SAME = 1e-9
# A slope this small beside its report sends the price to a limit. A smaller one could overflow.
_FLATTEST = 1e-100
# Where a firm's price is in an equilibrium.
_AT_LOW, _BETWEEN, _AT_HIGH = -1, 0, 1


def solve_reported_game(
    reports: Reports, prices: Floats, cost: Floats, low: Floats, high: Floats, learners: Bools
) -> tuple[Floats, dict[str, Bools]]:
    """Solve the game among the ``learners``, ``[firms]``, from their current ``prices``.

    Returns:
        The new prices, and which learners met each special case. All are ``[markets, firms]``.

        * ``bad_slope``: its reported demand does not fall with its price, so it keeps its price.
        * ``several_equilibria``: best responses from the lowest, the highest and the current
          prices end apart. The equilibrium that is reached from the current prices is chosen.
        * ``no_equilibrium``: none was found, so all firms keep their prices.
    """
    moving = learners & (reports.beta > 0)
    level, effect = _responses(reports, prices, cost, learners, moving)
    low = np.where(moving, low, prices)
    high = np.where(moving, high, prices)

    found, solved = _respond(level, effect, low, high, np.array(prices), 1.0)
    tolerance = _tolerance(found, level, high - low)
    several = np.zeros(len(prices), bool)
    for corner in (low, high):
        other, reached = _respond(level, effect, low, high, corner, 1.0)
        several |= solved & reached & (np.abs(other - found) > tolerance).any(axis=1)
    for k in np.flatnonzero(~solved):
        equilibria = _search(level[k], effect[k], low[k], high[k], prices[k])
        solved[k] = len(equilibria) > 0
        found[k] = equilibria[0] if solved[k] else prices[k]
        gaps = np.abs(equilibria - found[k])
        several[k] = (gaps > _tolerance(found[k], level[k], high[k] - low[k])).any()
    cases = {
        "bad_slope": ~moving,
        "several_equilibria": several[:, None],
        "no_equilibrium": ~solved[:, None],
    }
    return found, {name: learners & met for name, met in cases.items()}


def _responses(
    reports: Reports, prices: Floats, cost: Floats, learners: Bools, moving: Bools
) -> tuple[Floats, Floats]:
    """The level and effect of the best responses. A firm that is not ``moving`` keeps its price."""
    others = learners & ~np.eye(len(learners), dtype=bool)
    gamma = np.where(moving[:, :, None] & others, reports.gamma, 0.0)
    alpha = np.where(moving, reports.alpha, 0.0)
    size = np.maximum(np.abs(alpha), np.abs(gamma).max(axis=2))
    beta = np.where(moving, np.maximum(reports.beta, _FLATTEST * size), 1.0)
    level = np.where(moving, (alpha / beta + cost) / 2, prices)
    return level, gamma / beta[:, :, None] / 2


def _tolerance(prices: Floats, level: Floats, width: Floats) -> Floats:
    """Rounding goes with the terms of a best response. The range caps that for flat reports."""
    return _SAME * np.minimum(np.abs(prices) + np.abs(level), width)


@kernel
def _respond(
    level: Floats, effect: Floats, low: Floats, high: Floats, start: Floats, step: float
) -> tuple[Floats, Bools]:
    """Let the firms best-respond in turn, each going this ``step`` of the way.

    Returns:
        The prices, and in which markets they came to rest.
    """
    prices = start.copy()
    markets, firms = prices.shape
    solved = np.zeros(markets, np.bool_)
    for market in range(markets):
        for _ in range(int(_SWEEPS / step)):
            solved[market] = True
            for firm in range(firms):
                lowest, highest = low[market, firm], high[market, firm]
                best = level[market, firm]
                for rival in range(firms):
                    best += effect[market, firm, rival] * prices[market, rival]
                best = min(max(best, lowest), highest)
                rounding = 1e-13 * (abs(best) + abs(level[market, firm]))
                if abs(best - prices[market, firm]) > rounding:
                    solved[market] = False
                    best = (1 - step) * prices[market, firm] + step * best
                prices[market, firm] = min(max(best, lowest), highest)
            if solved[market]:
                break
    return prices, solved


def _search(level: Floats, effect: Floats, low: Floats, high: Floats, prices: Floats) -> Floats:
    """The equilibria of one market where best responses did not settle, the nearest first.

    Each firm is at its lower limit, at its upper limit or between them, and each such pattern is a
    linear system.
    """
    patterns = _patterns(level, effect, low, high, prices)
    between = patterns == _BETWEEN
    limits = np.where(patterns == _AT_LOW, low, high)
    system = np.eye(len(prices)) - effect * between[:, :, None]
    target = np.where(between, level, limits)
    regular = np.linalg.slogdet(system)[0] != 0
    solutions = np.linalg.solve(system[regular], target[regular, :, None])[:, :, 0]
    candidates = np.where(between[regular], np.clip(solutions, low, high), limits[regular])

    residual = np.abs(np.clip(level + candidates @ effect.T, low, high) - candidates)
    equilibria = candidates[(residual <= _tolerance(candidates, level, high - low)).all(axis=1)]
    distances = np.abs(equilibria - prices).sum(axis=1)
    return equilibria[np.argsort(distances, kind="stable")]


def _patterns(level: Floats, effect: Floats, low: Floats, high: Floats, prices: Floats) -> Ints:
    """The patterns to try: all in a small game, and else those on which damped responses end."""
    free = np.flatnonzero(low < high)
    if len(free) <= _MOST_TO_ENUMERATE:
        patterns = np.full((3 ** len(free), len(prices)), _AT_LOW)
        patterns[:, free] = list(itertools.product((_AT_LOW, _BETWEEN, _AT_HIGH), repeat=len(free)))
        return patterns
    game = level[None], effect[None], low[None], high[None]
    ends = np.concatenate([_respond(*game, prices[None], step)[0] for step in (1.0, 0.3, 0.05)])
    best = level + ends @ effect.T
    return np.select([best <= low, best >= high], [_AT_LOW, _AT_HIGH], _BETWEEN)
