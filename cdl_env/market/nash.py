"""The Nash equilibrium of the true game, verified by its best-response residual."""

from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Bools, Floats

if TYPE_CHECKING:
    from .market import Market

# (step size, rounds). Full steps converge where prices are complements; shorter ones damp a cycle.
_SCHEDULE = ((1.0, 200), (0.5, 100))


class SolverError(ValueError):
    """A solver could not verify its answer, so it gave none."""


def nash_prices(market: "Market", start: Floats, movers: Bools) -> Floats:
    """Solve p_i = best response to p for the ``movers``, ``[firms]``, while the others keep ``start``.

    Iterates best responses, which from the lowest prices reach the lowest equilibrium where prices are
    complements, and hands any market that is left to a root finder. A market stops as soon as it is solved,
    so its answer does not depend on the batch.
    """
    prices, current = start.copy(), start
    rows, batch, everyone = np.arange(len(prices)), market, movers.all()
    for step, rounds in _SCHEDULE:
        for _ in range(rounds):
            best = batch.demand.best_response(current.copy(), batch.cost, batch.min_price, batch.max_price)[0]
            best = np.ascontiguousarray(best if everyone else np.where(movers, best, current), np.float64)
            solved = _settled(batch, current, best, slack=10)
            current = best if step == 1 else (1 - step) * current + step * best
            if solved.any():
                prices[rows[solved]], left = best[solved], np.flatnonzero(~solved)
                if not len(left):
                    return prices
                rows, current, batch = rows[left], current.take(left, axis=0), batch.take(left)
    prices[rows] = current
    for row in rows:
        prices[row] = _find_root(market.take(np.array([row])), prices[row], movers)
    return prices


def _settled(market: "Market", prices: Floats, best: Floats, slack: float) -> Bools:
    # Firms first, because NumPy reduces a short last axis slowly.
    size, gap = np.abs(best.T, order="C"), np.abs((best - prices).T, order="C")
    size = np.maximum(size, 1e-6 * size.max(axis=0))
    return np.all(gap <= slack * market.demand.precision * size, axis=0)


def _find_root(market: "Market", start: Floats, movers: Bools) -> Floats:
    from scipy.optimize import root

    low, high = market.min_price[0], market.max_price[0]

    def respond(prices: Floats) -> Floats:
        return np.where(movers, market.best_response(np.clip(prices, low, high))[0][0], start)

    for guess in (start, (low + high) / 2, high):
        found = root(lambda prices: respond(prices) - prices, guess, tol=1e-14).x
        found = np.where(movers, np.clip(found, low, high), start)
        if _settled(market, found[None], respond(found)[None], slack=100)[0]:
            return found
    raise SolverError(
        f"found no Nash equilibrium: near prices {np.round(start, 4).tolist()} the best responses are "
        f"{np.round(respond(start), 4).tolist()}. The game may have none in pure strategies; check that "
        "demand is finite and that each firm's profit has a single peak in its own price."
    )
