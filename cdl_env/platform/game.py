"""The equilibrium of the reported game: system (3), or (10), of the paper.

Its KKT conditions say p = clip(b + B p), with b_i = α_i / 2β_i + c_i / 2 and B_ij = γ_ij / 2β_i. A solution
always exists, but noisy reports can give several, or best responses that circle around it.
"""

import itertools

import numpy as np

from ..support.arrays import Bools, Floats, kernel
from .reports import Reports

_SWEEPS = 500
_MOST_TO_ENUMERATE = 7
_SAME = 1e-9  # prices this close, as a share of their size, are one price
_FLATTEST = 1e-100  # a slope this small beside its report sends the price to a limit; a smaller one could overflow


def solve_reported_game(
    reports: Reports, prices: Floats, cost: Floats, low: Floats, high: Floats, learners: Bools
) -> tuple[Floats, dict[str, Bools]]:
    """Solve the game among the ``learners``, ``[firms]``, from their current ``prices``.

    Returns:
        The new prices, and which learners met each special case. All are ``[markets, firms]``.

        * ``bad_slope``: its reported demand does not fall with its price, so it keeps its price.
        * ``several_equilibria``: best responses from the lowest, the highest and the current prices end apart. The
          equilibrium that is reached from the current prices is chosen.
        * ``no_equilibrium``: none was found, so all firms keep their prices.
    """
    moving = learners & (reports.beta > 0)
    others = learners & ~np.eye(len(learners), dtype=bool)
    gamma = np.where(moving[:, :, None] & others, reports.gamma, 0.0)
    alpha = np.where(moving, reports.alpha, 0.0)
    size = np.maximum(np.abs(alpha), np.abs(gamma).max(axis=2))
    beta = np.where(moving, np.maximum(reports.beta, _FLATTEST * size), 1.0)
    level = np.where(moving, (alpha / beta + cost) / 2, prices)
    effect = gamma / beta[:, :, None] / 2
    low, high = np.where(moving, low, prices), np.where(moving, high, prices)

    found, solved = _respond(level, effect, low, high, np.array(prices), 1.0)
    several = np.zeros(len(prices), bool)
    for corner in (low, high):
        other, reached = _respond(level, effect, low, high, corner, 1.0)
        several |= (
            solved
            & reached
            & (np.abs(other - found) > _tolerance(found, level, high - low)).any(axis=1)
        )
    for market in np.flatnonzero(~solved):
        equilibria = _search(
            level[market], effect[market], low[market], high[market], prices[market]
        )
        solved[market] = len(equilibria) > 0
        found[market] = equilibria[0] if solved[market] else prices[market]
        tolerance = _tolerance(found[market], level[market], (high - low)[market])
        several[market] = (np.abs(equilibria - found[market]) > tolerance).any()
    cases = {
        "bad_slope": ~moving,
        "several_equilibria": several[:, None],
        "no_equilibrium": ~solved[:, None],
    }
    return found, {name: learners & met for name, met in cases.items()}


def _tolerance(prices: Floats, level: Floats, width: Floats) -> Floats:
    """Rounding goes with the terms of a best response. The range only caps that, where a flat report inflates them."""
    return _SAME * np.minimum(np.abs(prices) + np.abs(level), width)


@kernel
def _respond(
    level: Floats, effect: Floats, low: Floats, high: Floats, start: Floats, step: float
) -> tuple[Floats, Bools]:
    """Let the firms best-respond in turn, each going this ``step`` of the way. Returns the prices, and if they rest."""
    prices, solved = start.copy(), np.zeros(len(start), np.bool_)
    for market in range(len(prices)):
        for _ in range(int(_SWEEPS / step)):
            solved[market] = True
            for firm in range(prices.shape[1]):
                best = level[market, firm]
                for rival in range(prices.shape[1]):
                    best += effect[market, firm, rival] * prices[market, rival]
                best = min(max(best, low[market, firm]), high[market, firm])
                if abs(best - prices[market, firm]) > 1e-13 * (
                    abs(best) + abs(level[market, firm])
                ):
                    solved[market] = False
                    best = (1 - step) * prices[market, firm] + step * best
                prices[market, firm] = min(max(best, low[market, firm]), high[market, firm])
            if solved[market]:
                break
    return prices, solved


def _search(level: Floats, effect: Floats, low: Floats, high: Floats, prices: Floats) -> Floats:
    """Equilibria of one market where plain best responses did not settle, nearest to ``prices`` first.

    Each firm is at its lower limit (-1), at its upper limit (1) or between them (0), and each such pattern
    is a linear system. Small games try every pattern; large ones try those that damped responses end on.
    """
    free = np.flatnonzero(low < high)
    if len(free) <= _MOST_TO_ENUMERATE:
        patterns = np.full((3 ** len(free), len(prices)), -1)
        patterns[:, free] = list(itertools.product((-1, 0, 1), repeat=len(free)))
    else:
        game = level[None], effect[None], low[None], high[None]
        ends = np.concatenate([_respond(*game, prices[None], step)[0] for step in (1.0, 0.3, 0.05)])
        best = level + ends @ effect.T
        patterns = np.where(best <= low, -1, np.where(best >= high, 1, 0))
    system = np.eye(len(prices)) - effect * (patterns == 0)[:, :, None]
    target = np.where(patterns == 0, level, np.where(patterns < 0, low, high))
    regular = np.linalg.slogdet(system)[0] != 0
    solutions = np.linalg.solve(system[regular], target[regular, :, None])[:, :, 0]
    candidates = np.where(patterns[regular] == 0, np.clip(solutions, low, high), target[regular])
    residual = np.abs(np.clip(level + candidates @ effect.T, low, high) - candidates)
    equilibria = candidates[(residual <= _tolerance(candidates, level, high - low)).all(axis=1)]
    return equilibria[np.argsort(np.abs(equilibria - prices).sum(axis=1), kind="stable")]
